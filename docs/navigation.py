"""A MkDocs hook that gives the site the sections and the order of index.md."""

import re
from pathlib import Path


def on_config(config):
    _, *sections = (Path(config.docs_dir) / "index.md").read_text("utf-8").split("\n## ")
    pages = [{section.partition("\n")[0]: re.findall(r"\]\((.+?\.md)\)", section)} for section in sections]
    config.nav = [{"Contents": "index.md"}, *pages]
