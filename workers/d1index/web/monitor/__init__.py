"""This package is the administrators' monitor of queues, workers and indexing problems."""
