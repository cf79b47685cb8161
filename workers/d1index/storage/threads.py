"""Walking the parts of a store side by side, in bounded memory."""

import queue
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

Result = TypeVar("Result")

_WAITING_RESULTS = 1000


def in_threads(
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
