"""This module lists, retries and drops the tasks in the parked queue, which is our dead-letter queue."""

import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime

from d1index.broker.connection import LOCKED, BrokerRefusal, Connection
from d1index.broker.inspector import QueueInspector
from d1index.broker.messages import Message, with_history
from d1index.broker.publisher import Publisher
from d1index.broker.subscription import Delivery, Subscription
from d1index.broker.topology import Topology
from d1index.model.errors import Unavailable
from d1index.settings.groups import BrokerSettings

_LOCK_TIMEOUT = 30.0
_WINDOW = 1000
_LARGEST_PREFETCH = 65535
_MALFORMED = "malformed"
_LINGERING = "lingering"


@dataclass(frozen=True)
class ParkedTask:
    """A task in the parked queue. `reason` is one of the words in `d1index.worker.retry.PARK_REASONS`."""

    pid: str
    type: str
    reason: str
    cause: str
    attempts: int
    priority: int
    parked_at: str


def _describe(message: Message) -> ParkedTask:
    when = datetime.fromtimestamp(message.parked_at / 1000, UTC).isoformat(timespec="seconds")
    cause = message.cause or message.fault or ""
    return ParkedTask(
        message.pid, message.type, message.reason, cause, message.attempts, message.priority, when
    )


def list_parked(
    settings: BrokerSettings,
    pids: Collection[str] | None = None,
    *,
    reason: str | None = None,
    limit: int | None = None,
) -> list[ParkedTask]:
    """Return parked tasks, the oldest first. Here and below, `pids` and `reason` narrow the choice."""
    with _open(settings, limit if pids is None and reason is None else None) as (_, deliveries):
        return [_describe(delivery.message) for delivery in _chosen(deliveries, pids, reason)][:limit]


def retry_parked(
    settings: BrokerSettings, pids: Collection[str] | None = None, *, reason: str | None = None
) -> list[ParkedTask]:
    """Queue tasks afresh, with no attempt used, and return them. Malformed messages stay parked."""
    topology, retried = Topology(settings), []
    with _open(settings) as (connection, deliveries):
        publisher: Publisher[Delivery] = Publisher(connection, Delivery.mark_acked)
        for delivery in _chosen(deliveries, pids, reason):
            old = delivery.message
            if old.reason != _MALFORMED:
                fresh = Message(
                    old.pid, old.type, old.priority, old.doc_id, interrupted=True, upload_id=old.upload_id
                )
                publisher.publish("", topology.tasks, with_history(fresh, fresh.priority), delivery)
                publisher.drain(_WINDOW)
                retried.append(_describe(old))
        publisher.drain()
    return retried


def drop_parked(
    settings: BrokerSettings,
    pids: Collection[str] | None,
    release: Callable[[str], object],
    *,
    reason: str | None = None,
) -> list[ParkedTask]:
    """Forget tasks, and return them.

    `release` is called first for each delete, whose pid may then be indexed again. If it raises, that
    task and the later ones stay parked.
    """
    dropped = []
    with _open(settings) as (_, deliveries):
        for delivery in _chosen(deliveries, pids, reason):
            message = delivery.message
            if message.type == "delete" and message.reason != _MALFORMED:
                release(message.pid)
            delivery.mark_acked()
            dropped.append(_describe(message))
    return dropped


def restore_withdrawals(settings: BrokerSettings, restore: Callable[[dict[str, str | None]], object]) -> None:
    """Call `restore` with the upload id of each withdrawn pid, if there are any.

    The parked deletes are the record of withdrawals that outlives a Solr core. The queue stays locked
    during the call, so that a delete that an operator drops meanwhile is not restored.
    """
    with _open(settings) as (_, deliveries):
        deletes = (delivery.message for delivery in _chosen(deliveries, None, _LINGERING))
        if withdrawals := {message.pid: message.upload_id or None for message in deletes}:
            restore(withdrawals)


def _chosen(
    deliveries: Iterator[Delivery], pids: Collection[str] | None, reason: str | None
) -> Iterator[Delivery]:
    wanted = None if pids is None else set(pids)
    for delivery in deliveries:
        if (wanted is None or delivery.message.pid in wanted) and reason in (None, delivery.message.reason):
            yield delivery


@contextmanager
def _open(
    settings: BrokerSettings, limit: int | None = None
) -> Iterator[tuple[Connection, Iterator[Delivery]]]:
    """Yield what is parked now. AMQP cannot peek, so take it all, and let the broker requeue the rest."""
    topology = Topology(settings)
    with Connection(settings, "parked") as connection:
        _lock(connection, topology)
        count = QueueInspector(connection).depth(topology.parked)
        count = count if limit is None else min(count, limit)
        subscription = Subscription(connection, topology.parked, count if count <= _LARGEST_PREFETCH else 0)

        def deliveries() -> Iterator[Delivery]:
            left = count
            while left > 0:
                subscription.start()
                connection.wait(lambda: bool(subscription.inbox))
                arrived = subscription.take()[:left]
                left -= len(arrived)
                yield from arrived
                subscription.flush()

        try:
            yield connection, deliveries()
        finally:
            connection.check()
            subscription.flush()
            # The messages must be back before the lock goes.
            subscription.channel.close()
            connection.wait(lambda: subscription.channel.is_closed)


def _lock(connection: Connection, topology: Topology) -> None:
    """Wait for other readers, who would otherwise each see a part of the queue."""
    deadline = time.monotonic() + _LOCK_TIMEOUT
    while time.monotonic() < deadline:
        try:
            connection.call(connection.channel().queue_declare, topology.parked_lock, exclusive=True)
            return
        except BrokerRefusal as refusal:
            if refusal.code != LOCKED:
                raise
        time.sleep(0.1)
    raise Unavailable(f"Another command has been reading {topology.parked} for a long time. Try again later.")
