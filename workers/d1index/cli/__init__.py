"""This package has the subcommands of `d1index`, each a thin layer over the other packages."""
