"""This package reads JSON-LD 1.1, and fetches nothing.

A JSON-LD library would fetch contexts, lose the order of values, and give up on a whole document for one
faulty term or IRI. Published markup needs the opposite of all three. So `context` and `expansion` follow the
W3C's algorithms, except that what those call an error costs only the term or entry that has it.
"""
