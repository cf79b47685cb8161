"""This package reads settings from flags, our variables, and dataone-indexer's own configuration."""
