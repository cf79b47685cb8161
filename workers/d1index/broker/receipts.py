"""This module publishes tasks, and hears from the workers what became of each."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

from d1index.broker.connection import Connection
from d1index.broker.inspector import QueueInspector
from d1index.broker.messages import Message, as_metacat_sends
from d1index.broker.publisher import Publisher
from d1index.broker.replies import ReplyQueue
from d1index.broker.topology import Topology
from d1index.model.errors import Unavailable
from d1index.settings.groups import BrokerSettings

_WINDOW = 1000
_QUIET_SECONDS = 5.0


class Outcome(StrEnum):
    """The public word for what became of a task, in receipts and in the metric `d1index_tasks_total`."""

    DONE = "done"
    UNKNOWN = "unknown"
    DELETE_PENDING = "lingering"
    RETRYING = "retrying"
    PARKED = "parked"
    WAITING = "waiting"


@dataclass(frozen=True)
class Receipt:
    """A worker's reply to the publisher of a task."""

    pid: str
    outcome: str
    cause: str = ""


def submit_and_follow(
    settings: BrokerSettings,
    messages: Sequence[Message],
    timeout: float | None,
    on_quiet: Callable[[int], None],
) -> Iterator[Receipt]:
    """Publish the tasks, and yield receipts until each has one that is not `RETRYING`.

    Tasks that are still open after `timeout` seconds end as `WAITING`. Whenever no receipt has come
    for a while, `on_quiet` is told how many consumers the queue has.
    """
    topology = Topology(settings)
    with Connection(settings, "submit") as connection:
        publisher: Publisher[None] = Publisher(connection)
        topology.declare_metacats(connection, publisher.channel)
        reply_queue, inspector = ReplyQueue(connection, topology), QueueInspector(connection)
        for message in messages:
            properties = as_metacat_sends(replace(message, reply_to=reply_queue.name))
            publisher.publish(topology.exchange, topology.tasks, properties, None)
            publisher.drain(_WINDOW)
        publisher.drain()

        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        open_tasks = Counter(message.pid for message in messages)
        try:
            while open_tasks and (left := deadline - time.monotonic()) > 0:
                if not connection.wait_up_to(lambda: bool(reply_queue.replies), min(left, _QUIET_SECONDS)):
                    on_quiet((inspector.measure(topology.tasks) or (0, 0))[1])
                    continue
                content = reply_queue.replies.popleft()
                receipt = Receipt(*(str(content.get(key, "")) for key in ("pid", "outcome", "cause")))
                if receipt.pid not in open_tasks:
                    continue
                if receipt.outcome != Outcome.RETRYING:
                    open_tasks[receipt.pid] -= 1
                    if not open_tasks[receipt.pid]:
                        del open_tasks[receipt.pid]
                yield receipt
        except Unavailable as error:
            raise Unavailable(
                f"{error} The tasks are queued; `d1index status PID` tells what became of each."
            ) from None
        for pid in open_tasks.elements():
            yield Receipt(pid, Outcome.WAITING, "It is still queued.")
