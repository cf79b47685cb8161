"""This package holds the Solr client, what we know of the schema, and our configset."""
