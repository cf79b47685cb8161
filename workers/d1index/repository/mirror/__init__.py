"""This package keeps a store as a copy of a node. Start at `run.Mirror`, and see docs/how-to/mirror.md."""
