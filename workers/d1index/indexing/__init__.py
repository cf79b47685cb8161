"""This package holds the pipeline that makes the index agree with the store, and what feeds it."""
