"""This module has a timer that runs a function once some activity has paused."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class IdleTimer:
    """This timer calls `on_idle` in a thread of its own, once there has been no activity for `seconds`."""

    def __init__(self, seconds: float, on_idle: Callable[[], None]) -> None:
        self._seconds, self._on_idle = seconds, on_idle
        self._lock = threading.Lock()
        self._active = 0
        self._due: float | None = None

    @contextmanager
    def activity(self) -> Iterator[None]:
        """Count the whole block as activity, however long it takes. Threads may overlap their blocks."""
        with self._lock:
            self._active += 1
        try:
            yield
        finally:
            with self._lock:
                self._active -= 1
                if self._due is None:
                    threading.Thread(target=self._wait, name="idle-timer", daemon=True).start()
                self._due = time.monotonic() + self._seconds

    def _wait(self) -> None:
        while True:
            with self._lock:
                left = self._seconds if self._active else (self._due or 0) - time.monotonic()
                if left <= 0:
                    self._due = None
                    break
            time.sleep(left)
        self._on_idle()
