"""This package turns an object's bytes into Solr fields and claims. It does no I/O while it does so.

Start at `extractor` for fields, `resource_map` for claims, and `standards` for where each field comes from.
"""
