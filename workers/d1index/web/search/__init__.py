"""This package is the search page: what a person typed, the request to Solr, and the results."""
