"""This package takes submissions from a folder that uploaders write to, for `d1index ingest --watch`."""
