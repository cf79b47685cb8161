"""This package answers the calls that MetacatUI and the R client make to a Coordinating Node.

The answers describe this one node. They stand in for DataONE's network on a site that is no part of it.
"""
