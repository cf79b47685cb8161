"""This package takes resumable uploads, and a whole package as one zip."""
