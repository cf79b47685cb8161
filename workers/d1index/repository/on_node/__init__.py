"""This package makes the repository's batch changes on a running node, through the node's own API."""
