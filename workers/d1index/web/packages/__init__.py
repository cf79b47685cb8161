"""This package serves packages over HTTP: bags, members, annotations, WebDAV and the page to browse them."""
