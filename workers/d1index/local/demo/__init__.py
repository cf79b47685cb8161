"""This package is what `d1index demo` is made of: a temporary site, and what is stored in it."""
