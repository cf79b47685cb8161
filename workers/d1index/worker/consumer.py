"""A worker's work on one connection to the broker. When that is lost, the broker takes everything back."""

import logging
import time
from dataclasses import asdict

from d1index.broker import messages
from d1index.broker.consumer import Consumer
from d1index.broker.status import measure_depths
from d1index.broker.subscription import Delivery
from d1index.logs import log
from d1index.worker import retry
from d1index.worker.acknowledger import Acknowledger
from d1index.worker.batching import Backlog
from d1index.worker.executor import BatchExecutor, BatchJob
from d1index.worker.health import DependencyMonitor
from d1index.worker.settings import WorkerSettings
from d1index.worker.stats import STOPPING, WorkerStats

_TICK = 0.25
_MEASURE_EVERY = 5.0
_SECONDS_TO_FINISH = 12.0

# While there are suspects, a worker takes turns between them and its other work.
_LOOK_FOR_SUSPECTS_EVERY = 2.0
_SUSPECTS_TURN = 1.0
_OTHERS_TURN = 0.25

# After an outage, a worker is ready again once a batch succeeds, or it has had none for this long.
_RECOVERY_SECONDS = 0.5


class ConsumerLoop:
    def __init__(
        self,
        consumer: Consumer,
        executor: BatchExecutor,
        health: DependencyMonitor,
        stats: WorkerStats,
        settings: WorkerSettings,
    ) -> None:
        self._consumer = consumer
        self._executor = executor
        self._health = health
        self._stats = stats
        self._settings = settings
        self._acknowledger = Acknowledger(consumer, stats)
        self._backlog = Backlog(settings.batch_size, settings.batch_seconds)
        self._solo_tasks: list[Delivery] = []
        self._stopping = False
        self._last_outage: str | None = None
        self._last_active = 0.0
        self._healthy_since = time.monotonic()
        self._next_measure = 0.0
        self._next_look = 0.0
        self._suspects_wait = False
        self._suspects_turn_ends: float | None = None

    def step(self) -> None:
        """Wait for a delivery, a finished job or a tick, and do what follows."""
        self._admit(self._consumer.receive(_TICK))
        for job in self._executor.take_finished():
            self._finish_job(job)
        pause_reason = self._pause_reason()
        if pause_reason:
            self._pause()
        else:
            self._subscribe()
            self._dispatch()
        self._report(pause_reason)

    def hung_job(self) -> BatchJob | None:
        """Return a job that has run out of time although the store and Solr are well."""
        if self._health.trouble:
            self._healthy_since = time.monotonic()
        healthy_for = time.monotonic() - self._healthy_since
        late = (
            job for job in self._executor.running if min(job.age, healthy_for) > self._settings.task_timeout
        )
        return next(late, None)

    def end(self, blame: BatchJob | None = None) -> None:
        """Finish what is running, if that is quick, and give back the rest.

        The tasks of the job to `blame` stay unacknowledged, so that they get a strike.
        """
        self._stopping = True
        if blame:
            blame.deliveries = []
        deadline = time.monotonic() + _SECONDS_TO_FINISH
        self.step()
        while time.monotonic() < deadline and any(
            job.deliveries and job not in self._stalled() for job in self._executor.running
        ):
            self.step()
        self._admit(self._consumer.receive(0))
        self._pause()
        for job in self._executor.running:
            self._return_tasks(job)
        self._consumer.wait_for_confirms()

    def _admit(self, deliveries: list[Delivery]) -> None:
        redelivered = 0
        for delivery in deliveries:
            if delivery.message.fault:
                self._acknowledger.apply(delivery, retry.on_malformed(delivery.message))
            elif delivery.redelivered:
                redelivered += 1
                disposition = retry.on_redelivered(
                    delivery.message, messages.now(), self._consumer.broker_up_since
                )
                self._acknowledger.apply(delivery, disposition)
                self._suspects_wait |= disposition.destination is retry.Destination.SUSPECTS
            elif delivery.subscription is self._consumer.light:
                self._backlog.add(delivery)
            elif delivery.subscription is self._consumer.doubtful:
                self._backlog.add(delivery, first=True)
            else:
                self._solo_tasks.append(delivery)
        if redelivered:
            self._stats.redelivered += redelivered
            # If a copy killed this worker before the original was acknowledged, there would be two killers.
            self._consumer.wait_for_confirms()

    def _finish_job(self, job: BatchJob) -> None:
        if job.outage:
            self._last_outage = job.outage
            self._health.report_outage(job.outage)
            self._return_tasks(job)
            if job.light:
                self._backlog.shrink(len(job.tasks))
            return
        self._last_outage = None
        self._health.report_success()
        self._stats.count_batch(len(job.deliveries), job.age)
        if job.light:
            self._backlog.adapt_size(len(job.tasks), job.age)
        for delivery in job.deliveries:
            if result := job.results.get(delivery.message.pid):
                disposition = retry.on_result(delivery.message, result, self._settings, light=job.light)
                self._acknowledger.apply(delivery, disposition)
            else:
                self._acknowledger.finish(delivery)

    def _stalled(self) -> list[BatchJob]:
        return [job for job in self._executor.running if job.light and job.age > self._settings.stall_timeout]

    def _pause_reason(self) -> str | None:
        """Return why the worker should take no tasks now."""
        if self._stopping:
            return STOPPING
        all_stalled = len(self._stalled()) == self._settings.lanes
        return self._health.trouble or (self._stall() if all_stalled else None)

    def _stall(self) -> str:
        return (
            f"A batch has run for over {self._settings.stall_timeout:g} s. The store or Solr is slow or hung."
        )

    def _pause(self) -> None:
        """Take nothing and hold nothing, so that other workers can have it and no consumer timeout runs."""
        self._consumer.stop_light()
        self._consumer.heavy.stop()
        self._last_active = time.monotonic()
        solo_tasks, self._solo_tasks = self._solo_tasks, []
        for delivery in (*self._backlog.take_all(), *solo_tasks):
            self._acknowledger.apply(delivery, retry.on_returned(delivery.message, started=False))
        if self._health.trouble:
            for job in self._executor.running:
                if job.age > self._settings.stall_timeout:
                    self._return_tasks(job)

    def _return_tasks(self, job: BatchJob) -> None:
        deliveries, job.deliveries = job.deliveries, []
        for delivery in deliveries:
            self._acknowledger.apply(delivery, retry.on_returned(delivery.message, started=True))

    def _subscribe(self) -> None:
        consumer, now = self._consumer, time.monotonic()
        if not self._suspects_wait and now >= self._next_look:
            self._suspects_wait = consumer.inspector.depth(consumer.topology.suspects) > 0
            self._next_look = now + _LOOK_FOR_SUSPECTS_EVERY
        if self._suspects_wait and not consumer.blocked and not self._stalled():
            self._try_suspects(now)
        else:
            self._subscribe_to_all()

    def _subscribe_to_all(self) -> None:
        self._consumer.start_light()
        # A lane may still be busy with a task of an earlier connection.
        if self._executor.has_room(light=False):
            self._consumer.heavy.start()

    def _try_suspects(self, now: float) -> None:
        """Run down to nothing, then take suspects one at a time, so that a death has one possible cause."""
        consumer = self._consumer
        consumer.heavy.stop()
        if not consumer.suspects.unacked and (
            consumer.heavy.unacked or not self._executor.has_room(light=False)
        ):
            consumer.start_light()
            return
        consumer.stop_light()
        if consumer.unacked or self._executor.running:
            return
        self._suspects_turn_ends = self._suspects_turn_ends or now + _SUSPECTS_TURN
        if now > self._suspects_turn_ends or not consumer.suspects.fetch_one():
            self._suspects_wait, self._suspects_turn_ends = False, None
            self._next_look = now + _OTHERS_TURN
            self._subscribe_to_all()

    def _dispatch(self) -> None:
        executor = self._executor
        if self._solo_tasks and executor.has_room(light=False):
            self._start([self._solo_tasks.pop()], light=False)
        while self._backlog and executor.has_room(light=True):
            if not (batch := self._backlog.take_batch(executor.light_pids())):
                break
            self._start(batch, light=True)

    def _start(self, deliveries: list[Delivery], *, light: bool) -> None:
        assert self._health.pipeline
        tasks = [retry.task_of(delivery.message, self._settings, len(deliveries)) for delivery in deliveries]
        if deliveries[0].message.redeliveries > retry.REDELIVERIES_TO_SUSPECT:
            # If this is the worker's last line, it names the killer.
            log(
                logging.WARNING,
                "task_suspected",
                pid=tasks[0].pid,
                strikes=deliveries[0].message.redeliveries,
            )
        self._executor.start(BatchJob(self._health.pipeline, deliveries, tasks, light))

    def _report(self, pause_reason: str | None) -> None:
        consumer, stats, now = self._consumer, self._stats, time.monotonic()
        if self._executor.running:
            self._last_active = now
        elif now - self._last_active > _RECOVERY_SECONDS:
            self._last_outage = None
        blocked = consumer.blocked and f"RabbitMQ takes no messages while it is {consumer.blocked}."
        stats.record_state(
            pause_reason or blocked or self._last_outage or (self._stall() if self._stalled() else None)
        )
        stats.unacked, stats.delayed = consumer.unacked, consumer.delayed
        if self._health.pipeline:
            stats.documents = self._health.pipeline.counters
        consumer.answer_status_requests(lambda: asdict(stats.report(consumer.received)))
        if self._settings.http_port is not None and now >= self._next_measure and not self._stopping:
            stats.depths = measure_depths(consumer.inspector, consumer.topology)
            self._next_measure = now + _MEASURE_EVERY
