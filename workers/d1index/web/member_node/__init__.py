"""This package is the wire form of DataONE's Member Node API, version 2. The rules are the repository's."""
