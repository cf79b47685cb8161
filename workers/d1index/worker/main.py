"""This module runs the worker as a process: start-up, reconnection, signals and exit."""

import logging
import os
import signal
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from d1index import __version__
from d1index.broker import messages
from d1index.broker.consumer import Consumer, open_consumer
from d1index.logs import log
from d1index.model.errors import D1IndexError, SettingsError
from d1index.settings.groups import BrokerSettings
from d1index.worker.consumer import ConsumerLoop
from d1index.worker.executor import BatchExecutor
from d1index.worker.health import DependencyMonitor
from d1index.worker.housekeeping import Housekeeping
from d1index.worker.probes import keep_probe_files
from d1index.worker.settings import WorkerSettings
from d1index.worker.stats import WorkerStats
from hashstore.interface import Backoff

if TYPE_CHECKING:
    from d1index.indexing.pipeline import Pipeline

_SECONDS_TO_EXIT = 18
_FIRST_RECONNECT = 0.1
_SLOWEST_RECONNECT = 2.0


class Worker:
    """A process that consumes tasks until SIGTERM or SIGINT. It must run on the main thread."""

    def __init__(
        self, broker: BrokerSettings, settings: WorkerSettings, open_pipeline: Callable[[], "Pipeline"]
    ) -> None:
        self._broker = broker
        self._settings = settings
        self._stats = WorkerStats()
        self._consumer: Consumer | None = None
        self._broker_is_down = False
        self._broker_recovered_at = 0
        self._stopping = False
        self._executor = BatchExecutor(settings.lanes, self._wake)
        housekeeping = Housekeeping(broker, lambda: self._stats.ready, lambda: not self._executor.running)
        self._health = DependencyMonitor(
            open_pipeline, settings.stall_timeout, self._wake, housekeeping.start
        )

    def run(self) -> int:
        """Return the exit status, or raise `SettingsError` before any task is consumed."""
        signal.signal(signal.SIGTERM, self._on_signal)
        signal.signal(signal.SIGINT, self._on_signal)
        signal.signal(signal.SIGALRM, lambda *_: os._exit(0))
        log(
            logging.INFO,
            "worker_starting",
            worker=self._stats.name,
            release=__version__,
            queue=self._broker.queue,
        )
        if self._settings.probe_directory:
            keep_probe_files(self._settings.probe_directory, self._stats)
        if self._settings.http_port is not None:
            from d1index.worker.endpoints import serve_endpoints

            serve_endpoints(self._settings.http_host, self._settings.http_port, self._stats)
        self._health.start()
        status = self._work()
        log(logging.INFO, "worker_stopped", **self._stats.outcomes)
        return status

    def _work(self) -> int:
        """Consume, and connect again whenever the broker is lost. Return the exit status."""
        backoff = Backoff(_FIRST_RECONNECT, _SLOWEST_RECONNECT)
        while self._should_continue():
            began = time.monotonic()
            try:
                return self._consume()
            except D1IndexError as error:
                has_wrong_settings = isinstance(error, SettingsError) and self._consumer is None
                if has_wrong_settings or error is self._health.fatal:
                    raise
                self._stats.unacked, self._stats.delayed, self._stats.depths = 0, 0, None
                self._stats.record_state(str(error))
            # The broker has taken these tasks back, so their results must not be acknowledged.
            for job in self._executor.running:
                job.deliveries = []
            if time.monotonic() - began > _SLOWEST_RECONNECT:
                backoff.reset()
            backoff.sleep()
        return 0

    def _consume(self) -> int:
        name = f"worker {self._stats.name}"
        was_down, self._broker_is_down = self._broker_is_down, True
        with open_consumer(self._broker, name, self._settings.prefetch) as consumer:
            has_lost_a_node = self._consumer and consumer.unreachable - self._consumer.unreachable
            if was_down or has_lost_a_node:
                self._broker_recovered_at = messages.now()
            self._consumer, self._broker_is_down = consumer, False
            loop = ConsumerLoop(
                consumer, self._executor, self._health, self._stats, self._settings, self._broker_recovered_at
            )
            while self._should_continue():
                loop.step()
                if job := loop.readiness.hung_job():
                    # A thread cannot be killed, so the worker exits, as if the tasks had crashed it.
                    log(
                        logging.ERROR,
                        "task_hung",
                        pid=job.tasks[0].pid,
                        tasks=len(job.tasks),
                        seconds=round(job.age),
                    )
                    loop.shut_down(hung_job=job)
                    return 1
            loop.shut_down()
        return 0

    def _should_continue(self) -> bool:
        if self._health.fatal:
            raise self._health.fatal
        return not self._stopping

    def _wake(self) -> None:
        if self._consumer:
            self._consumer.wake()

    def _on_signal(self, *_: object) -> None:
        if not self._stopping:
            self._stopping = True
            # Even if the broker hangs too. It requeues whatever was not acknowledged.
            signal.alarm(_SECONDS_TO_EXIT)
