"""This package is a Member Node's part in DataONE's replication, apart from its HTTP routes."""
