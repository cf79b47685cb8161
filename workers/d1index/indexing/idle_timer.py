"""This module has a timer that runs a function once some activity has paused."""

import threading
import time
from collections.abc import Callable


class IdleTimer:
    """This timer calls `on_idle` in a thread of its own, `seconds` after the latest `restart`."""

    def __init__(self, seconds: float, on_idle: Callable[[], None]) -> None:
        self._seconds, self._on_idle = seconds, on_idle
        self._lock = threading.Lock()
        self._due: float | None = None

    def restart(self) -> None:
        """Start the timer, or put it back if it is running."""
        with self._lock:
            if self._due is None:
                threading.Thread(target=self._wait, name="idle-timer", daemon=True).start()
            self._due = time.monotonic() + self._seconds

    def _wait(self) -> None:
        while True:
            with self._lock:
                left = (self._due or 0) - time.monotonic()
                if left <= 0:
                    self._due = None
                    break
            time.sleep(left)
        self._on_idle()
