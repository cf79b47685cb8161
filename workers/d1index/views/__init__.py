"""This package shows packages as trees of files, and those trees as bags, mounts and Python paths."""
