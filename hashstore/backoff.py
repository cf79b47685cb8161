"""This module gives growing pauses between the tries of something that may work later."""

import random
import time


class Backoff:
    """This is a sequence of pauses that starts at `first` seconds and grows by `factor` up to `longest`.

    Each pause is shortened at random by up to the share `jitter`, so that rivals who failed together
    do not all try again together. An instance is for one thread.

    Example:
        backoff = Backoff(0.5, 30)
        while not connect():
            backoff.sleep()
    """

    def __init__(self, first: float, longest: float, *, factor: float = 2, jitter: float = 0) -> None:
        self._first, self._longest, self._factor, self._jitter = first, longest, factor, jitter
        self._next = first

    def next_delay(self) -> float:
        """Return the next pause in seconds, for a caller that does its own waiting."""
        delay = self._next
        self._next = min(delay * self._factor, self._longest)
        return delay * (1 - self._jitter * random.random())

    def sleep(self) -> None:
        """Wait for the next pause."""
        time.sleep(self.next_delay())

    def reset(self) -> None:
        """Start again from the shortest pause, as after a success."""
        self._next = self._first
