"""This package has reindex and audit, which work on the whole store and divide it among processes."""
