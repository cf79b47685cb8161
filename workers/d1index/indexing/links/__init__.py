"""This package keeps the links that take a search to find: of series, retractions and missing members."""
