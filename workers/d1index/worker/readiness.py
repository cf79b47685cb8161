"""This module decides whether a worker should take tasks now, and what it tells probes and `status`."""

import time
from dataclasses import asdict

from d1index.broker.consumer import Consumer
from d1index.broker.status import measure_depths
from d1index.worker.executor import BatchExecutor, BatchJob
from d1index.worker.health import DependencyMonitor
from d1index.worker.settings import WorkerSettings
from d1index.worker.stats import STOPPING, WorkerStats

_SECONDS_BETWEEN_DEPTHS = 5.0

# After an outage, a worker is ready again once a batch succeeds, or it has had none for this long.
_RECOVERY_SECONDS = 0.5


class Readiness:
    """This class judges from the dependencies, the running jobs and the broker if the worker can index."""

    def __init__(
        self,
        consumer: Consumer,
        executor: BatchExecutor,
        health: DependencyMonitor,
        stats: WorkerStats,
        settings: WorkerSettings,
    ) -> None:
        self.is_stopping = False
        self._consumer = consumer
        self._executor = executor
        self._health = health
        self._stats = stats
        self._settings = settings
        self._last_outage: str | None = None
        self._last_busy_or_paused = 0.0
        self._healthy_since = time.monotonic()
        self._next_depths = 0.0

    def pause_reason(self) -> str | None:
        """Return why the worker should take no tasks now, or None if it should take them."""
        if self.is_stopping:
            return STOPPING
        all_are_stalled = len(self.stalled_jobs()) == self._settings.lanes
        return self._health.trouble or (self._stall_message() if all_are_stalled else None)

    def stalled_jobs(self) -> list[BatchJob]:
        """Return the batches that have outrun `--stall-timeout`. A task that runs alone may take longer."""
        return [job for job in self._executor.running if job.light and job.age > self._settings.stall_timeout]

    def jobs_stuck_in_outage(self) -> list[BatchJob]:
        """Return the jobs that seem to hang because the store or Solr does."""
        if not self._health.trouble:
            return []
        return [job for job in self._executor.running if job.age > self._settings.stall_timeout]

    def hung_job(self) -> BatchJob | None:
        """Return a job that has outrun `--task-timeout` while the store and Solr passed their checks."""
        if self._health.trouble:
            self._healthy_since = time.monotonic()
        healthy_for = time.monotonic() - self._healthy_since
        timeout = self._settings.task_timeout
        return next((job for job in self._executor.running if min(job.age, healthy_for) > timeout), None)

    def note_finished(self, job: BatchJob) -> None:
        self._last_outage = job.outage
        if job.outage:
            self._health.report_outage(job.outage)
        else:
            self._health.report_success()

    def report(self) -> None:
        """Bring the worker's statistics up to date, and answer any `d1index status` that is asking."""
        consumer, stats, now = self._consumer, self._stats, time.monotonic()
        stats.record_state(self._why_not_ready(now))
        stats.unacked, stats.delayed = consumer.unacked, consumer.delayed
        stats.has_wrong_store = self._health.has_wrong_store
        if self._health.pipeline:
            stats.documents = self._health.pipeline.counters
            stats.rules_digest = self._health.pipeline.rules_digest
        consumer.answer_status_requests(lambda: asdict(stats.report(consumer.received)))
        serves_metrics = self._settings.http_port is not None
        if serves_metrics and now >= self._next_depths and not self.is_stopping:
            depths = measure_depths(consumer.inspector, consumer.topology)
            if not depths.parked_is_in_use:
                stats.depths = depths
            self._next_depths = now + _SECONDS_BETWEEN_DEPTHS

    def _why_not_ready(self, now: float) -> str | None:
        pause_reason = self.pause_reason()
        if pause_reason or self._executor.running:
            self._last_busy_or_paused = now
        elif now - self._last_busy_or_paused > _RECOVERY_SECONDS:
            self._last_outage = None
        if pause_reason:
            return pause_reason
        if self._consumer.blocked:
            return f"RabbitMQ takes no messages while it is {self._consumer.blocked}."
        return self._last_outage or (self._stall_message() if self.stalled_jobs() else None)

    def _stall_message(self) -> str:
        seconds = self._settings.stall_timeout
        return f"A batch has run for over {seconds:g} s. The store or Solr is slow or hung."
