"""This package is the fsspec file system `d1://`, which reads packages from a server or from a store."""
