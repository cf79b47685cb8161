"""This package has the values that every other layer shares.

Nothing here does I/O beyond reading shipped data.
"""
