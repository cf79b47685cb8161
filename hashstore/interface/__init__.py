"""This is what d1index uses of `hashstore`, beyond the public modules. It may change with d1index.

This module has the store and the tools for bytes. `files` has the layout and the back ends, for the
code that reads or repairs a store's own files, and `s3` has the bucket. import-linter keeps d1index
from importing any other module that is not public.
"""

from hashstore.algorithms import (
    DEFAULT_ALGORITHMS as DEFAULT_ALGORITHMS,
    STANDARD_NAMES as STANDARD_NAMES,
    normalize_algorithm as normalize_algorithm,
)
from hashstore.backoff import Backoff as Backoff
from hashstore.batch import Batch as Batch
from hashstore.digests import digest_chunks as digest_chunks
from hashstore.store import Store as Store
from hashstore.streams import chunks_of as chunks_of
from hashstore.threads import map_in_threads as map_in_threads, stream_in_threads as stream_in_threads
