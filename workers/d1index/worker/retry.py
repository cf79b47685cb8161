"""This module decides what follows each delivery of a task: acknowledge it, queue it again, or park it.

This module does no I/O. `acknowledger` carries the decision out.
"""

from dataclasses import dataclass, replace

from d1index.broker.generator import BULK_PRIORITY
from d1index.broker.messages import Message
from d1index.broker.receipts import Outcome
from d1index.broker.topology import Topology
from d1index.model.tasks import ResultKind, Task, TaskResult, TaskType
from d1index.worker import poison
from d1index.worker.settings import WorkerSettings

# The public word for why a task is parked, by the result of its last delivery.
PARK_REASONS = {
    ResultKind.MALFORMED: "malformed",
    ResultKind.FAILED: "failed",
    ResultKind.PERMANENT_FAILURE: "hopeless",
    ResultKind.DELETE_PENDING: "lingering",
    ResultKind.REDELIVERED: "fatal",
}

# A batch this large shows that other tasks are waiting, so that deferring one behind them can help.
_BACKLOG_BATCH_SIZE = 50
# Below all others, so that a deferred task also waits for the maps that have yet to be published.
_DEFERRED_PRIORITY = 0


@dataclass(frozen=True, slots=True)
class Disposition:
    """What to do with a delivery.

    Without a `queue`, the delivery is acknowledged at once. Otherwise `message` is published to that queue,
    and the delivery is acknowledged when the broker has confirmed the copy.
    """

    message: Message
    queue: str | None = None
    outcome: Outcome | None = None
    """What logs, metrics and `submit --wait` are told. None if the task only changes queues."""
    delay: float = 0
    """Seconds that the task waits, if `queue` is a delay queue."""
    priority: int | None = None
    """Its priority in `queue`, if that is not the task's own."""


@dataclass(frozen=True)
class RetryPolicy:
    """This class turns a message into a task, and the task's result into a disposition."""

    queues: Topology
    settings: WorkerSettings

    def decide(self, message: Message, came_from: str, result: TaskResult) -> Disposition:
        """Return what follows from `result`, for a message that the queue `came_from` delivered."""
        match result.kind:
            case ResultKind.DONE:
                return Disposition(message, outcome=Outcome.DONE)
            case ResultKind.NOT_FOUND:
                return Disposition(replace(message, cause=result.cause), outcome=Outcome.UNKNOWN)
            case ResultKind.MALFORMED:
                return self._park(replace(message, cause=result.cause), result.kind)
            case ResultKind.PERMANENT_FAILURE:
                return self._park(_after_failure(message, result), result.kind)
            case ResultKind.HEAVY if not self.needs_own_batch(message, came_from):
                return Disposition(message, self.queues.heavy)
            case ResultKind.FAILED | ResultKind.HEAVY:
                return self._retry_or_park(message, result)
            case ResultKind.DELETE_PENDING:
                return self._check_again_or_park(message, result)
            case ResultKind.DEFERRED:
                return Disposition(replace(message, deferred=True), came_from, priority=_DEFERRED_PRIORITY)
            case ResultKind.NOT_STARTED:
                # A nack would mark the message as redelivered, which looks like a worker's death.
                return _requeue(message, came_from)
            case ResultKind.INTERRUPTED:
                return _requeue(replace(message, interrupted=True), came_from)
            case ResultKind.REDELIVERED:
                return self._isolate_or_park(message, came_from)

    def needs_own_batch(self, message: Message, came_from: str) -> bool:
        """Tell whether the task must not share a batch."""
        return (
            came_from in (self.queues.heavy, self.queues.suspects) or message.bound_for == self.queues.heavy
        )

    def task_for(self, message: Message, batch_size: int = 1) -> Task:
        """Return the pipeline's task for a message that runs in a batch of this size."""
        kind = TaskType(message.type)
        is_bulk_work = message.priority <= BULK_PRIORITY
        return Task(
            message.pid,
            kind,
            interrupted=message.interrupted,
            withdraw=kind is TaskType.DELETE and self._is_last_delete_check(message),
            doc_id=message.doc_id,
            may_wait=is_bulk_work and batch_size >= _BACKLOG_BATCH_SIZE and not message.deferred,
            has_waited=message.deferred,
            upload_id=message.upload_id or None,
            is_bulk_work=is_bulk_work,
        )

    def _retry_or_park(self, message: Message, result: TaskResult) -> Disposition:
        failed, delays = _after_failure(message, result), self.settings.retry_delays
        if message.attempts >= len(delays):
            return self._park(failed, ResultKind.FAILED)
        return self._delay(failed, Outcome.RETRYING, delays[message.attempts])

    def _check_again_or_park(self, message: Message, result: TaskResult) -> Disposition:
        checked = _after_run(message, result)
        if message.type != TaskType.DELETE:
            # It shared a batch with a delete of its pid, and that task will check again.
            return Disposition(checked, outcome=Outcome.DELETE_PENDING)
        checked = replace(checked, delete_checks=message.delete_checks + 1, upload_id=result.upload_id or "")
        if self._is_last_delete_check(message):
            return self._park(
                replace(checked, attempts=checked.attempts + checked.delete_checks), result.kind
            )
        return self._delay(
            checked, Outcome.DELETE_PENDING, self.settings.delete_delays[message.delete_checks]
        )

    def _is_last_delete_check(self, message: Message) -> bool:
        return message.delete_checks >= len(self.settings.delete_delays)

    def _isolate_or_park(self, message: Message, came_from: str) -> Disposition:
        """Route a task by its redeliveries, which already include this one. See `poison`."""
        if message.redeliveries >= poison.REDELIVERIES_TO_PARK:
            attempts = message.attempts + message.redeliveries
            return self._park(replace(message, cause=poison.CAUSE, attempts=attempts), ResultKind.REDELIVERED)
        if message.redeliveries >= poison.REDELIVERIES_TO_SUSPECT:
            return _requeue(message, self.queues.suspects)
        if message.redeliveries >= poison.REDELIVERIES_TO_DOUBT:
            return _requeue(message, self.queues.doubtful)
        return _requeue(message, came_from)

    def _delay(self, message: Message, outcome: Outcome, seconds: float) -> Disposition:
        return Disposition(message, self.queues.delay_queue(seconds), outcome, delay=seconds)

    def _park(self, message: Message, kind: ResultKind) -> Disposition:
        return Disposition(replace(message, reason=PARK_REASONS[kind]), self.queues.parked, Outcome.PARKED)


def _requeue(message: Message, queue: str) -> Disposition:
    return Disposition(message, queue, priority=poison.requeue_priority(message))


def _after_run(message: Message, result: TaskResult) -> Message:
    # The worker survived this task, so the task is no longer suspected of crashing workers.
    return replace(message, cause=result.cause, interrupted=True, redeliveries=0)


def _after_failure(message: Message, result: TaskResult) -> Message:
    return replace(_after_run(message, result), attempts=message.attempts + 1)
