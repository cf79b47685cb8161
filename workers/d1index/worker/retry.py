"""Where a task goes next. These decisions are pure; `courier` carries them out."""

from dataclasses import dataclass, replace
from enum import Enum, auto

from d1index.broker.generator import BULK_PRIORITY
from d1index.broker.messages import Message
from d1index.broker.parked import Reason
from d1index.broker.receipts import Outcome
from d1index.model.tasks import ResultKind, Task, TaskResult, TaskType
from d1index.worker.settings import WorkerSettings

# The broker marks a message as redelivered if its holder was lost, and nearly all such tasks were
# bystanders. So the circle narrows by steps. The first strike costs nothing. After the second, a worker
# holds only a few such tasks at a time. After the third, a task runs alone, which is slow.
REDELIVERIES_TO_DOUBT = 2
REDELIVERIES_TO_SUSPECT = 3
REDELIVERIES_TO_PARK = 6

# A batch this large shows that there is a queue to go to the back of.
_BUSY_BATCH = 50


class Destination(Enum):
    SAME_QUEUE = auto()
    HEAVY = auto()
    DOUBTFUL = auto()
    SUSPECTS = auto()
    DELAY = auto()
    PARKED = auto()
    FINISHED = auto()


@dataclass(frozen=True, slots=True)
class Disposition:
    """`priority` is the place in the next queue, if that is not the task's own priority."""

    destination: Destination
    message: Message
    outcome: Outcome | None = None
    delay: float = 0
    priority: int | None = None


def task_of(message: Message, settings: WorkerSettings, batch_size: int = 1) -> Task:
    kind = TaskType(message.type)
    last_check = kind is TaskType.DELETE and message.delete_checks >= len(settings.delete_delays)
    may_wait = batch_size >= _BUSY_BATCH and message.priority <= BULK_PRIORITY and not message.deferred
    return Task(message.pid, kind, message.interrupted, last_check, message.doc_id, may_wait)


def on_malformed(message: Message) -> Disposition:
    return _parked(replace(message, cause=message.fault or ""), Reason.MALFORMED)


def on_redelivered(message: Message, now: int, broker_up_since: int) -> Disposition:
    """Write the strike down before the task runs again, since it may kill this worker too."""
    # A restart of the broker marks whole queues as redelivered, and even brings back finished tasks.
    excused = message.redeliveries > 0 and message.redelivered_at < broker_up_since
    redeliveries = message.redeliveries if excused else message.redeliveries + 1
    counted = replace(
        message, redeliveries=redeliveries, redelivered_at=max(now, broker_up_since), interrupted=True
    )
    if redeliveries >= REDELIVERIES_TO_PARK:
        cause = (
            f"{redeliveries - REDELIVERIES_TO_SUSPECT} workers in a row were lost "
            "while running this task alone. "
            "It may need more memory or time than a worker has, or crash it."
        )
        return _parked(replace(counted, cause=cause, attempts=message.attempts + redeliveries), Reason.FATAL)
    if redeliveries >= REDELIVERIES_TO_SUSPECT:
        return Disposition(Destination.SUSPECTS, counted, priority=_rank(counted) + excused)
    if redeliveries >= REDELIVERIES_TO_DOUBT:
        return Disposition(Destination.DOUBTFUL, counted, priority=_rank(counted) + excused)
    return Disposition(Destination.SAME_QUEUE, counted, priority=_rank(counted))


def on_returned(message: Message, *, started: bool) -> Disposition:
    """Give a task back by publishing it again. A plain requeue would look like a worker's death."""
    returned = replace(message, interrupted=message.interrupted or started)
    return Disposition(Destination.SAME_QUEUE, returned, priority=_rank(returned))


def _rank(message: Message) -> int:
    """Put a struck task ahead of its peers, so that it comes straight back.

    Otherwise a whole queue that is marked as redelivered would go round once before any work was done.
    """
    return (
        message.redeliveries
        if message.redeliveries >= REDELIVERIES_TO_SUSPECT
        else message.priority + (message.redeliveries > 0)
    )


def on_result(message: Message, result: TaskResult, settings: WorkerSettings, *, light: bool) -> Disposition:
    if result.kind is ResultKind.HEAVY and light:
        return Disposition(Destination.HEAVY, message)
    if result.kind is ResultKind.DEFERRED:
        return Disposition(Destination.SAME_QUEUE, replace(message, deferred=True))
    # The worker survived this task, so it is cleared of its strikes.
    again = replace(message, cause=result.cause, interrupted=True, redeliveries=0)
    if result.kind is ResultKind.NOT_FOUND:
        return Disposition(Destination.FINISHED, again, Outcome.UNKNOWN)
    if result.kind is ResultKind.DELETE_PENDING:
        if message.type != TaskType.DELETE:
            # It shared a batch with a delete of its pid, and that one will look again.
            return Disposition(Destination.FINISHED, again, Outcome.DELETE_PENDING)
        again = replace(again, delete_checks=message.delete_checks + 1)
        if message.delete_checks >= len(settings.delete_delays):
            return _parked(
                replace(again, attempts=again.attempts + again.delete_checks), Reason.DELETE_PENDING
            )
        return Disposition(
            Destination.DELAY, again, Outcome.DELETE_PENDING, settings.delete_delays[message.delete_checks]
        )
    again = replace(again, attempts=message.attempts + 1)
    if result.kind is ResultKind.PERMANENT_FAILURE:
        return _parked(again, Reason.PERMANENT_FAILURE)
    if message.attempts >= len(settings.retry_delays):
        return _parked(again, Reason.FAILED)
    return Disposition(Destination.DELAY, again, Outcome.RETRYING, settings.retry_delays[message.attempts])


def _parked(message: Message, reason: Reason) -> Disposition:
    return Disposition(Destination.PARKED, replace(message, reason=reason.value), Outcome.PARKED)
