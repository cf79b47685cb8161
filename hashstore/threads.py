"""This module runs blocking calls in threads, for stores whose every read or write waits for a server."""

import queue
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_WAITING_RESULTS = 1000


def map_in_threads(
    function: Callable[[Item], Result], items: Sequence[Item], threads: int, *, min_items: int | None = None
) -> list[Result]:
    """Call the function on every item, and return the results in order.

    Fewer than `min_items` items, by default one for each thread, are done in this thread. If a call
    raises, no further item is begun, and the error is raised here once the other calls have ended.
    """
    if threads == 1 or len(items) < (min_items or threads):
        return [function(item) for item in items]
    results: dict[int, Result] = {}
    errors: dict[int, BaseException] = {}
    # Taking from a range's iterator is atomic, so the threads need no lock.
    positions = iter(range(len(items)))

    def run() -> None:
        while not errors and (position := next(positions, None)) is not None:
            try:
                results[position] = function(items[position])
            except BaseException as error:
                errors[position] = error

    running = [threading.Thread(target=run, daemon=True) for _ in range(min(threads, len(items)))]
    for thread in running:
        thread.start()
    try:
        for thread in running:
            thread.join()
    except BaseException as interruption:
        # The caller may hold locks that cover these calls, so they must end before it unwinds.
        errors[-1] = interruption
        for thread in running:
            thread.join()
    if errors:
        raise errors[min(errors)]
    return [results[position] for position in range(len(items))]


def stream_in_threads(
    work: Callable[[str], Iterable[Result]],
    parts: Iterator[str],
    jobs: int,
    advance: Callable[[float], None] = lambda _: None,
) -> Iterator[Result]:
    """Yield the parts' results as they come. Threads that get ahead of the caller wait for it."""
    results: queue.Queue[tuple[Result] | BaseException | None] = queue.Queue(_WAITING_RESULTS)
    taking, stopping = threading.Lock(), threading.Event()

    def take() -> str | None:
        with taking:
            return None if stopping.is_set() else next(parts, None)

    def run() -> None:
        try:
            for part in iter(take, None):
                for result in work(part):
                    if stopping.is_set():
                        return
                    results.put((result,))
                advance(1)
            results.put(None)
        except BaseException as error:
            results.put(error)

    for _ in range(jobs):
        # Daemons, so that Ctrl-C need not wait for the end of a terabyte. Every repair survives a kill.
        threading.Thread(target=run, daemon=True).start()
    try:
        while jobs:
            if (message := results.get()) is None:
                jobs -= 1
            elif isinstance(message, BaseException):
                raise message
            else:
                yield message[0]
    finally:
        stopping.set()
        while not results.empty():
            results.get()
