"""This package opens a site's stores, and reads objects from them or from Metacat's legacy folders."""
