"""This package handles uploads that go from a client straight to a store's bucket."""
