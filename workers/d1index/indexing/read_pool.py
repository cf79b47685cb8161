"""This module overlaps the store's reads where latency is the cost."""

import threading
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from time import perf_counter
from typing import TypeVar

from d1index.indexing.best_effort_lock import BestEffortLock
from hashstore.interface import map_in_threads

Item = TypeVar("Item")
Result = TypeVar("Result")

# A cached file takes about 0.02 ms, and a cold one on CephFS 6 ms.
_SLOW_SECONDS = 0.0005
_SLOW_READS = 3


class ReadPool:
    """This class decides whether a batch's reads run in threads.

    One pool serves all the batches of a process.

    Threads cost more than a cached read does, so a local disk is read in turn while that is quick.
    A remote store is always read in threads, at most `threads` reads at a time.
    """

    def __init__(self, threads: int, remote: bool) -> None:
        self.threads = threads
        self._remote = remote
        self._slots = threading.BoundedSemaphore(threads)
        # Quick reads and parses each let go of the interpreter lock, and two threads at them fight for it.
        self.turns = BestEffortLock()

    def _in_threads(self, read: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        def read_in_a_slot(item: Item) -> Result:
            with self._slots:
                return read(item)

        return map_in_threads(read_in_a_slot, items, self.threads, min_items=2)

    def map(self, read: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        if self._remote and self.threads > 1 and len(items) > 1:
            return self._in_threads(read, items)
        results: list[Result] = []
        slow = 0
        with self.turns.take(len(items)):
            for item in items:
                started = perf_counter()
                results.append(read(item))
                # One slow read may only have waited for the interpreter lock; a run of them has not.
                slow = slow + 1 if perf_counter() - started > _SLOW_SECONDS else 0
                if slow == _SLOW_READS and self.threads > 1:
                    break
        if len(results) < len(items):
            results += self._in_threads(read, items[len(results) :])
        return results

    def scan(
        self, scan: Callable[[str], Iterator[Result]], whole: str, parts: Sequence[str]
    ) -> Iterator[Result]:
        """Yield what `scan(whole)` yields. On a slow store, scan its `parts` side by side instead."""
        if self.threads == 1:
            return scan(whole)
        if not self._remote and (results := _unless_slow(scan(whole))):
            return results
        return chain.from_iterable(self._in_threads(lambda part: list(scan(part)), parts))


def _unless_slow(results: Iterator[Result]) -> Iterator[Result] | None:
    """Return the same results, or None if the first few are all slow in coming."""
    first: list[Result] = []
    started = perf_counter()
    for result in results:
        first.append(result)
        if perf_counter() - started <= _SLOW_SECONDS:
            break
        if len(first) > _SLOW_READS:
            return None
        started = perf_counter()
    return chain(first, results)
