"""Uploads that go from a client straight to a store's bucket."""
