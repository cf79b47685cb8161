"""This package is the one client for other DataONE nodes. Start at `client.NodeClient`."""
