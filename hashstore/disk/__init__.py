"""This package is the back end for file systems: local disks, CephFS and NFS."""
