"""This module is the thread in which a server's repository recovers, logs reads and publishes."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from d1index.logs import log
from d1index.model.errors import D1IndexError
from d1index.repository.catalog.lifecycle import Catalog
from d1index.repository.outbox import Outbox

_SECONDS_BETWEEN_ROUNDS = 2


class Upkeep:
    """The work that a server does between requests: a round every few seconds, and publishing at once.

    Args:
        write_pending: What each round writes to the store. None means that the store is read-only.
    """

    def __init__(self, catalog: Catalog, outbox: Outbox, write_pending: Callable[[], None] | None) -> None:
        self._catalog, self._outbox, self._write_pending = catalog, outbox, write_pending
        self._wake, self._stop = threading.Event(), threading.Event()

    @contextmanager
    def running(self) -> Iterator[None]:
        """Run the thread while the block does. It ends with a last round."""
        thread = threading.Thread(target=self._run, name="repository", daemon=True)
        self._outbox.wake, self._catalog.never_waits = self._wake, True
        thread.start()
        try:
            yield
        finally:
            self._stop.set()
            self._wake.set()
            thread.join()
            self._outbox.wake, self._catalog.never_waits = None, False

    def _run(self) -> None:
        next_round, last = 0.0, False
        while not last:
            self._wake.clear()
            last = self._stop.is_set()
            is_round = last or time.monotonic() >= next_round
            try:
                if is_round:
                    next_round = time.monotonic() + _SECONDS_BETWEEN_ROUNDS
                if is_round and not last:
                    self._catalog.keep_up()
                if self._write_pending:
                    if is_round:
                        self._write_pending()
                    self._outbox.try_to_send()
            except (OSError, D1IndexError) as error:
                log(logging.ERROR, "tending_failed", cause=error)
            if not self._stop.is_set():
                self._wake.wait(_SECONDS_BETWEEN_ROUNDS)
