"""This package turns science metadata into a description for people, for the view service and our pages.

A record becomes `blocks`, and the template `description.html` writes those as HTML.
"""
