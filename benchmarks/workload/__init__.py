"""The reference workload: a HashStore as Metacat leaves it, with its reindex tasks and right links.

It shares no code with d1index, so that it checks the product and not itself.
"""
