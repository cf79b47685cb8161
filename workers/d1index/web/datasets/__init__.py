"""This package has the pages about one dataset: its description, its files and their previews."""
