"""This package serves NetCDF and HDF5 members by OPeNDAP's protocol DAP2.

`routes` and `pool` run in the server. The other modules run only in reader processes, because the
libraries that parse such files can crash or hang on a damaged one.
"""
