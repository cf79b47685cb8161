"""This is a content-addressed store for DataONE objects, with the format and API of HashStore 1.1.0."""

from hashstore.hashstore import HashStore, HashStoreFactory

__version__ = HashStore.version()

__all__ = ["HashStore", "HashStoreFactory", "__version__"]
