"""This package is the worker, which takes tasks from the broker and runs them through the pipeline."""
