"""This module holds a lock for work that is faster on one thread at a time, but is safe on several."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

SHORT_WAIT = 0.2


class BestEffortLock:
    """A lock that is given up on after a wait, so that a hung thread holds nobody up."""

    def __init__(self) -> None:
        self._lock = threading.RLock()

    @contextmanager
    def take(self, items: int, seconds: float = SHORT_WAIT) -> Iterator[None]:
        """Run the block alone if possible. A lone item does not wait, and nothing waits for a hung thread."""
        has_turn = items > 1 and self._lock.acquire(timeout=seconds)
        try:
            yield
        finally:
            if has_turn:
                self._lock.release()
