"""This module finds a poison message: the one task that crashes workers, among the many that they held.

When a worker is lost, the broker delivers all its unacknowledged tasks again, and nearly all of them are
innocent. We count each task's redeliveries in a header, and give it less company as the count grows:

    1       It runs in a batch as before. This is the usual case, and costs nothing.
    2       It goes to the doubtful queue, of which a worker holds only 50 tasks. So the next crash sends 50
            tasks on to the slow step, and not 1,500.
    3 to 5  It goes to the suspects queue, and runs while the worker holds nothing else. So a crash now has
            one possible cause, and the tasks that were held with it are not parked.
    6       It is parked as `fatal`.
"""

import time
from dataclasses import replace

from d1index.broker.consumer import Consumer
from d1index.broker.messages import Message
from d1index.worker.executor import BatchExecutor

REDELIVERIES_TO_DOUBT = 2
REDELIVERIES_TO_SUSPECT = 3
REDELIVERIES_TO_PARK = 6

CAUSE = (
    f"{REDELIVERIES_TO_PARK - REDELIVERIES_TO_SUSPECT} workers in a row were lost while running this task "
    "alone. It may need more memory or time than a worker has, or crash it."
)

_SECONDS_BETWEEN_POLLS = 2.0
_SECONDS_FOR_SUSPECTS = 1.0
_SECONDS_FOR_OTHER_TASKS = 0.25


def count_redelivery(message: Message, now: int, broker_recovered_at: int) -> Message:
    """Return the message with this redelivery counted. Times are in milliseconds since 1970.

    A restart of the broker marks whole queues as redelivered. So if this worker has seen the broker come
    back since the task's last redelivery, the count stays as it is.
    """
    is_brokers_fault = message.redeliveries > 0 and message.redelivered_at < broker_recovered_at
    return replace(
        message,
        redeliveries=message.redeliveries if is_brokers_fault else message.redeliveries + 1,
        # The maximum keeps a clock that is behind from excusing the same restart twice.
        redelivered_at=max(now, broker_recovered_at),
        interrupted=True,
    )


def requeue_priority(message: Message) -> int:
    """Return a priority that puts a redelivered task ahead of its peers, so that it comes straight back.

    Otherwise a whole queue that is marked as redelivered would go round once before any work was done.
    """
    if message.redeliveries >= REDELIVERIES_TO_SUSPECT:
        return message.redeliveries
    return message.priority + 1 if message.redeliveries else message.priority


class SuspectScheduler:
    """This class chooses the queues that a worker takes from, so that a suspect runs with nothing else held.

    While there are suspects, the worker takes turns between them and its other work.
    """

    def __init__(self, consumer: Consumer, executor: BatchExecutor) -> None:
        self._consumer = consumer
        self._executor = executor
        self._suspects_are_waiting = False
        self._next_poll = 0.0
        self._turn_ends: float | None = None

    def expect_suspects(self) -> None:
        """Note that this worker has just queued a suspect, which spares waiting for the next poll."""
        self._suspects_are_waiting = True

    def subscribe(self, *, can_isolate: bool) -> None:
        """Start and stop subscriptions as needed now. Without `can_isolate`, suspects are left to wait."""
        now = time.monotonic()
        if not self._consumer.can_reach_suspects:
            self._suspects_are_waiting = False
        elif not self._suspects_are_waiting and now >= self._next_poll:
            self._suspects_are_waiting = self._consumer.inspector.depth(self._consumer.topology.suspects) > 0
            self._next_poll = now + _SECONDS_BETWEEN_POLLS
        if self._suspects_are_waiting and can_isolate:
            self._work_toward_a_suspect(now)
        else:
            self._take_ordinary_tasks()

    def _take_ordinary_tasks(self) -> None:
        self._consumer.start_batches()
        # The thread may still be busy with a task of an earlier connection.
        if self._executor.has_room(light=False):
            self._consumer.start_heavy()

    def _work_toward_a_suspect(self, now: float) -> None:
        consumer = self._consumer
        consumer.heavy.stop()
        has_heavy_task = consumer.heavy.unacked or not self._executor.has_room(light=False)
        if has_heavy_task and not consumer.suspects.unacked:
            # A heavy task can take minutes, so small tasks keep flowing until it has ended.
            consumer.start_batches()
            return
        consumer.stop_batches()
        if consumer.unacked or self._executor.running:
            return
        self._turn_ends = self._turn_ends or now + _SECONDS_FOR_SUSPECTS
        if now > self._turn_ends or not consumer.suspects.fetch_one():
            self._suspects_are_waiting, self._turn_ends = False, None
            self._next_poll = now + _SECONDS_FOR_OTHER_TASKS
            self._take_ordinary_tasks()
