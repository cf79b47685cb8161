"""This module holds what a worker knows of itself.

The main thread writes it; probes, metrics and reports read it.
"""

import logging
import os
import socket
import threading
import time
from collections import Counter, deque
from collections.abc import Mapping

from d1index import __version__
from d1index.broker.messages import shorten
from d1index.broker.receipts import Outcome
from d1index.broker.status import Depths, WorkerReport
from d1index.logs import log, redact
from d1index.worker.health import STARTING

STOPPING = "The worker is stopping."

_RATE_SECONDS = 10.0
_MOST_CAUSES = 50
_OTHER_CAUSES = "Other causes"

# The main loop waits at most 15 s for the broker, a few times in a row.
_LONGEST_SILENCE = 90.0


class WorkerStats:
    """A worker's counters, and its state. `trouble` says why it is not ready, and is None while it is."""

    def __init__(self) -> None:
        self.name = f"{socket.gethostname()}-{os.getpid()}"
        self.trouble: str | None = STARTING
        self.has_wrong_store = False
        self.changed = threading.Event()
        self.outcomes = {outcome.value: 0 for outcome in Outcome if outcome is not Outcome.WAITING}
        self.documents: Mapping[str, int] = {}
        self.rules_digest: str | None = None
        self.depths: Depths | None = None
        self.unacked = 0
        self.delayed = 0
        self.redelivered = 0
        self.batches = 0
        self.batch_seconds = 0.0
        self._problems: Counter[str] = Counter()
        self._started = self._last_step = time.monotonic()
        self._recent: deque[tuple[float, float, int]] = deque()

    @property
    def alive(self) -> bool:
        return time.monotonic() - self._last_step < _LONGEST_SILENCE

    @property
    def ready(self) -> bool:
        return self.trouble is None and self.alive

    def record_state(self, trouble: str | None) -> None:
        """Note that the main loop is still running, and log any change of readiness."""
        self._last_step = time.monotonic()
        if trouble != self.trouble:
            self.trouble = trouble
            self.changed.set()
            if trouble is None:
                log(logging.INFO, "worker_ready", worker=self.name)
            elif trouble not in (STARTING, STOPPING):
                log(logging.WARNING, "worker_not_ready", cause=trouble)

    def count_batch(self, tasks: int, seconds: float) -> None:
        now = time.monotonic()
        self.batches += 1
        self.batch_seconds += seconds
        self._recent.append((now - seconds, now, tasks))
        self._forget_before(now - _RATE_SECONDS)

    def count_problem(self, pid: str, cause: str) -> None:
        """Count by cause, with the pid taken out so that like goes with like."""
        kind = shorten(redact(cause.replace(pid, "PID") if len(pid) > 3 else cause))
        self._problems[
            kind if kind in self._problems or len(self._problems) < _MOST_CAUSES else _OTHER_CAUSES
        ] += 1

    def report(self, received: int) -> WorkerReport:
        now = time.monotonic()
        self._forget_before(now - _RATE_SECONDS)
        rate = (
            sum(tasks for *_, tasks in self._recent) / max(now - self._recent[0][0], 1) if self._recent else 0
        )
        return WorkerReport(
            name=self.name,
            release=__version__,
            ready=self.ready,
            trouble=self.trouble and redact(self.trouble),
            uptime=round(now - self._started, 1),
            held=self.unacked,
            delayed=self.delayed,
            received=received,
            done=self.outcomes[Outcome.DONE],
            rate=round(rate, 1),
            outcomes=dict(self.outcomes),
            documents=dict(self.documents),
            problems=dict(self._problems),
            rules=self.rules_digest,
        )

    def _forget_before(self, moment: float) -> None:
        while self._recent and self._recent[0][1] < moment:
            self._recent.popleft()
