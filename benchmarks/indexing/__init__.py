"""Indexing against Solr's own limit, on real services. See docs/reference/performance.md."""
