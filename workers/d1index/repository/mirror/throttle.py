"""This module limits the rate of work that several threads share."""

import threading
import time


class Throttle:
    """This class holds callers to `rate` units a second. Without a rate it never waits."""

    def __init__(self, rate: float | None) -> None:
        self._rate = rate
        self._free_at = 0.0
        self._taking = threading.Lock()

    def take(self, amount: float) -> None:
        """Wait until the work so far, with this much more, is within the rate."""
        if not self._rate:
            return
        with self._taking:
            now = time.monotonic()
            self._free_at = max(self._free_at, now) + amount / self._rate
            delay = self._free_at - now
        time.sleep(delay)
