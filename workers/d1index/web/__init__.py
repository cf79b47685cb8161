"""This package is the HTTP server: the Member Node API, package views, uploads and the pages."""
