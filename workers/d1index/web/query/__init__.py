"""This package makes callers' Solr queries safe. Solr enforces nothing, so everything rests on `guard`."""
