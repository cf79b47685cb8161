"""The consumer loop receives tasks, batches them, runs them, and acknowledges them.

Start reading at `ConsumerLoop.step`. docs/explanation/worker.md follows one task through it.
"""

import logging
import time

from d1index.broker import messages
from d1index.broker.consumer import Consumer
from d1index.broker.subscription import Delivery
from d1index.logs import log
from d1index.model.tasks import ResultKind, TaskResult
from d1index.worker import poison
from d1index.worker.acknowledger import Acknowledger
from d1index.worker.batching import Backlog
from d1index.worker.executor import BatchExecutor, BatchJob
from d1index.worker.health import DependencyMonitor
from d1index.worker.readiness import Readiness
from d1index.worker.retry import RetryPolicy
from d1index.worker.settings import WorkerSettings
from d1index.worker.stats import WorkerStats

_LONGEST_WAIT = 0.25
_SECONDS_TO_FINISH = 12.0
_DONE = TaskResult(ResultKind.DONE)


class ConsumerLoop:
    """A worker's work on one connection to the broker. It runs on the main thread.

    If the connection is lost, `step` raises, the broker takes back every unacknowledged task, and the
    worker starts a new loop.
    """

    def __init__(
        self,
        consumer: Consumer,
        executor: BatchExecutor,
        health: DependencyMonitor,
        stats: WorkerStats,
        settings: WorkerSettings,
        broker_recovered_at: int,
    ) -> None:
        self.readiness = Readiness(consumer, executor, health, stats, settings)
        self._consumer = consumer
        self._executor = executor
        self._health = health
        self._stats = stats
        self._broker_recovered_at = broker_recovered_at
        self._policy = RetryPolicy(consumer.topology, settings)
        self._acknowledger = Acknowledger(consumer, self._policy, stats)
        self._scheduler = poison.SuspectScheduler(consumer, executor)
        self._backlog = Backlog(settings.batch_size, settings.batch_seconds)
        self._solo_tasks: list[Delivery] = []

    def step(self) -> None:
        """Wait for a delivery or a finished batch, for a quarter of a second at most, and act on it."""
        self._admit(self._consumer.receive(_LONGEST_WAIT))
        for job in self._executor.take_finished():
            self._finish(job)
        if self.readiness.pause_reason():
            self._pause()
        else:
            self._scheduler.subscribe(
                can_isolate=not (self._consumer.blocked or self.readiness.stalled_jobs())
            )
            self._start_jobs()
        self.readiness.report()

    def _admit(self, deliveries: list[Delivery]) -> None:
        """Put each new task in line to run."""
        redelivered = []
        for delivery in deliveries:
            if fault := delivery.message.fault:
                self._acknowledger.apply(delivery, TaskResult(ResultKind.MALFORMED, fault))
            elif delivery.redelivered:
                redelivered.append(delivery)
            elif self._policy.needs_own_batch(delivery.message, delivery.queue):
                self._solo_tasks.append(delivery)
            else:
                self._backlog.add(delivery, first=delivery.queue == self._consumer.topology.doubtful)
        if redelivered:
            self._count_redeliveries(redelivered)

    def _start_jobs(self) -> None:
        if self._solo_tasks and self._executor.has_room(light=False):
            self._start([self._solo_tasks.pop(0)], light=False)
        while self._backlog and self._executor.has_room(light=True):
            batch = self._backlog.take_batch(
                self._executor.pids_in_batches(), with_bulk=self._executor.has_room_for_bulk_work()
            )
            if not batch:
                break
            self._start(batch, light=True)

    def _finish(self, job: BatchJob) -> None:
        """Acknowledge, retry or park each task of a job that the pipeline has returned from."""
        self.readiness.note_finished(job)
        self._backlog.note_finished(job)
        if job.outage:
            self._return_tasks(job)
            return
        self._stats.count_batch(len(job.deliveries), job.age)
        for delivery in job.deliveries:
            self._acknowledger.apply(delivery, job.results.get(delivery.message.pid, _DONE))

    def _start(self, deliveries: list[Delivery], *, light: bool) -> None:
        assert self._health.pipeline
        tasks = [self._policy.task_for(delivery.message, len(deliveries)) for delivery in deliveries]
        first = deliveries[0].message
        if first.redeliveries > poison.REDELIVERIES_TO_SUSPECT:
            # If the task crashes this worker too, the last line of the log names it.
            log(logging.WARNING, "task_suspected", pid=first.pid, strikes=first.redeliveries)
        elif first.redeliveries == poison.REDELIVERIES_TO_SUSPECT:
            log(logging.DEBUG, "task_isolated", pid=first.pid)
        self._executor.start(BatchJob(self._health.pipeline, deliveries, tasks, light))

    def _count_redeliveries(self, deliveries: list[Delivery]) -> None:
        """Store each task's new count on the broker before it runs, since it may crash this worker too."""
        now = messages.now()
        for delivery in deliveries:
            delivery.message = poison.count_redelivery(delivery.message, now, self._broker_recovered_at)
            self._acknowledger.apply(delivery, TaskResult(ResultKind.REDELIVERED))
            if delivery.message.redeliveries >= poison.REDELIVERIES_TO_SUSPECT:
                self._scheduler.expect_suspects()
        self._stats.redelivered += len(deliveries)
        # If a copy crashed this worker before its original was acknowledged, the poison would be doubled.
        self._consumer.wait_for_confirms()

    def _pause(self) -> None:
        """Take nothing and hold nothing, so that other workers get the tasks and no consumer timeout runs."""
        self._consumer.stop_batches()
        self._consumer.heavy.stop()
        solo_tasks, self._solo_tasks = self._solo_tasks, []
        for delivery in (*self._backlog.take_all(), *solo_tasks):
            self._acknowledger.apply(delivery, TaskResult(ResultKind.NOT_STARTED))
        for job in self.readiness.jobs_stuck_in_outage():
            self._return_tasks(job)

    def _return_tasks(self, job: BatchJob) -> None:
        deliveries, job.deliveries = job.deliveries, []
        for delivery in deliveries:
            self._acknowledger.apply(delivery, TaskResult(ResultKind.INTERRUPTED))

    def shut_down(self, hung_job: BatchJob | None = None) -> None:
        """Finish the running jobs, if that is quick, and return all other tasks to the broker.

        The tasks of `hung_job` stay unacknowledged, so that they count as having crashed this worker.
        """
        self.readiness.is_stopping = True
        if hung_job:
            hung_job.deliveries = []
        deadline = time.monotonic() + _SECONDS_TO_FINISH
        self.step()
        while time.monotonic() < deadline and self._has_job_worth_waiting_for():
            self.step()
        self._admit(self._consumer.receive(0))
        self._pause()
        for job in self._executor.running:
            self._return_tasks(job)
        self._consumer.wait_for_confirms()

    def _has_job_worth_waiting_for(self) -> bool:
        stalled = self.readiness.stalled_jobs()
        return any(job.deliveries and job not in stalled for job in self._executor.running)
