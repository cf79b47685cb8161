"""This package speaks to Metacat's queue: its topology, publishing, consuming, retries and parking."""
