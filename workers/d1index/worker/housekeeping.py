"""This module does the upkeep of the index that no task asks for."""

import logging
import threading
import time
from collections.abc import Callable

from d1index.broker.parked import restore_withdrawals
from d1index.indexing.pipeline import Pipeline
from d1index.indexing.withdrawn import read_withdrawn
from d1index.logs import log
from d1index.model.errors import D1IndexError
from d1index.settings.groups import BrokerSettings

_SECONDS_BETWEEN_RUNS = 5.0
_SECONDS_BETWEEN_RECHECKS = 60.0
_SECONDS_BETWEEN_READS_OF_PARKED = 600.0


class Housekeeping:
    """A thread that keeps withdrawn objects out of a fresh core, and undoes the late writes of lost workers.

    `is_ready` and `is_idle` tell it whether the worker can index, and whether it has nothing else to do.
    """

    def __init__(
        self, broker: BrokerSettings, is_ready: Callable[[], bool], is_idle: Callable[[], bool]
    ) -> None:
        self._broker = broker
        self._is_ready = is_ready
        self._is_idle = is_idle
        self._withdrawn: set[str] = set()
        self._next_read_of_parked = 0.0
        self._next_recheck = time.monotonic() + _SECONDS_BETWEEN_RECHECKS

    def start(self, pipeline: Pipeline) -> None:
        """Restore the withdrawals now, before the worker's first task, and then go on in the background."""
        self._attempt(self._restore_withdrawals, pipeline)
        threading.Thread(target=self._run, args=(pipeline,), name="housekeeping", daemon=True).start()

    def _run(self, pipeline: Pipeline) -> None:
        while True:
            time.sleep(_SECONDS_BETWEEN_RUNS)
            if self._is_ready():
                self._attempt(self._restore_withdrawals, pipeline)
                self._attempt(self._recheck_recent_writes, pipeline)

    def _attempt(self, chore: Callable[[Pipeline], None], pipeline: Pipeline) -> None:
        try:
            chore(pipeline)
        except D1IndexError as error:
            # The worker reports outages itself, and the chore is tried again in a few seconds.
            log(logging.DEBUG, "housekeeping_postponed", cause=error)
        except Exception as error:
            log(logging.ERROR, "housekeeping_failed", cause=f"{type(error).__name__}: {error}")

    def _restore_withdrawals(self, pipeline: Pipeline) -> None:
        # Reading the parked queue disturbs those who measure it. So it is read only now and then, and when
        # the index has forgotten a withdrawal, as it does when its core is swapped.
        withdrawn = set(read_withdrawn(pipeline.index))
        if self._withdrawn - withdrawn or time.monotonic() >= self._next_read_of_parked:
            restore_withdrawals(self._broker, pipeline.restore_withdrawals)
            self._next_read_of_parked = time.monotonic() + _SECONDS_BETWEEN_READS_OF_PARKED
            withdrawn = set(read_withdrawn(pipeline.index))
        self._withdrawn = withdrawn

    def _recheck_recent_writes(self, pipeline: Pipeline) -> None:
        while self._is_idle() and time.monotonic() >= self._next_recheck:
            if not pipeline.recheck_recent_writes():
                self._next_recheck = time.monotonic() + _SECONDS_BETWEEN_RECHECKS
