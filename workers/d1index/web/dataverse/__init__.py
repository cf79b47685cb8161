"""This package offers Dataverse's calls for direct upload, so that its uploaders work unchanged.

See docs/how-to/direct-upload.md.
"""
