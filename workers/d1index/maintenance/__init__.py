"""This package looks after a store: it lists, checks, repairs, sweeps and checksums it."""
