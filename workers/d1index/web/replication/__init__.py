"""This package has the Member Node calls that DataONE's other nodes make for replication."""
