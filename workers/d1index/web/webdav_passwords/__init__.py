"""A WebDAV password is a short credential that only reads, and that can be revoked.

A token is too long for many WebDAV clients, and cannot be taken back.
"""
