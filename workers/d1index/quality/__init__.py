"""This package compares a package's files with its EML, for `d1index check`."""
