"""This package is `ingest --node`: it makes a package on a running node. Start at `run.NodeIngestion`."""
