# The manual as a site: `mkdocs serve`. CI builds it, and any warning fails the build.
site_name: d1index
strict: true
theme:
  name: readthedocs
  # The highlighter would be loaded from another host.
  highlightjs: false
hooks:
  - docs/navigation.py
exclude_docs: /navigation.py
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
