"""This module tells whether the store and Solr can be used. A thread finds out, because either may hang."""

import logging
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from d1index.extract.extractor import NO_CLOSURE
from d1index.logs import log
from d1index.model.errors import D1IndexError, NotThere, StoreMismatch, Unavailable
from hashstore.interface import Backoff

if TYPE_CHECKING:
    from d1index.indexing.pipeline import Pipeline

STARTING = "The worker is starting."

_CHECK_INTERVAL_WHILE_UP = 5.0
_CHECK_INTERVAL_WHILE_DOWN = 1.0
_FIRST_PAUSE = 0.25
_LONGEST_PAUSE = 10.0
# A Solr that is starting answers 404 for a moment.
_CORE_APPEARS_WITHIN = 10.0


class DependencyMonitor:
    """A thread that opens the pipeline, and then checks the store and Solr every few seconds.

    Until the first check has passed, any failure but an outage is `fatal`. Afterwards even refused
    credentials or a changed schema only pause the worker, since whoever broke them can mend them.
    `on_first_pass` is called on this thread before the worker may take its first task.
    """

    def __init__(
        self,
        open_pipeline: Callable[[], "Pipeline"],
        timeout: float,
        wake: Callable[[], None],
        on_first_pass: Callable[["Pipeline"], None],
    ) -> None:
        self.pipeline: Pipeline | None = None
        self.fatal: Exception | None = None
        self.has_wrong_store = False
        self._on_first_pass = on_first_pass
        self._open_pipeline = open_pipeline
        self._timeout = timeout
        self._wake = wake
        self._trouble: str | None = STARTING
        self._has_passed = False
        self._not_there_since: float | None = None
        self._checking_since: float | None = None
        self._paused_until = 0.0
        self._backoff = Backoff(_FIRST_PAUSE, _LONGEST_PAUSE)
        self._lock = threading.Lock()
        self._check_now = threading.Event()

    def start(self) -> None:
        threading.Thread(target=self._watch, name="health", daemon=True).start()

    @property
    def trouble(self) -> str | None:
        """Why no task should be started now."""
        since = self._checking_since
        if since is not None and time.monotonic() - since > self._timeout:
            return f"The store or Solr has not answered for {self._timeout:g} s."
        return self._trouble

    def report_outage(self, cause: str) -> None:
        """Note that a batch met an outage. Each pause is longer, as checks may pass while writes fail."""
        with self._lock:
            if self._trouble is None:
                self._paused_until = time.monotonic() + self._backoff.next_delay()
            self._trouble = cause
        self._check_now.set()

    def report_success(self) -> None:
        self._backoff.reset()

    def _watch(self) -> None:
        while self.fatal is None:
            self._check_now.clear()
            time.sleep(max(0, self._paused_until - time.monotonic()))
            began = self._checking_since = time.monotonic()
            trouble = self._check()
            with self._lock:
                if trouble or began >= self._paused_until:
                    self._trouble = trouble
            self._checking_since = None
            self._wake()
            self._check_now.wait(_CHECK_INTERVAL_WHILE_DOWN if self._trouble else _CHECK_INTERVAL_WHILE_UP)

    def _check(self) -> str | None:
        try:
            self.pipeline = self.pipeline or self._open_pipeline()
            self.pipeline.check()
        except Exception as error:
            self.has_wrong_store = isinstance(error, StoreMismatch)
            if not (self._has_passed or self._may_pass(error)):
                self.fatal = error
            return str(error) if isinstance(error, D1IndexError) else f"{type(error).__name__}: {error}"
        self.has_wrong_store = False
        if not self._has_passed:
            if not self.pipeline.extractor.expands_annotations:
                log(logging.WARNING, "no_ontologies", cause=NO_CLOSURE)
            self._on_first_pass(self.pipeline)
        self._has_passed = True
        return None

    def _may_pass(self, error: Exception) -> bool:
        now = time.monotonic()
        self._not_there_since = (self._not_there_since or now) if isinstance(error, NotThere) else None
        return isinstance(error, Unavailable) and now - (self._not_there_since or now) < _CORE_APPEARS_WITHIN
