"""This module publishes store events on a topic exchange, with their index tasks, and subscribes to them."""

import logging
from collections import deque
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import orjson
from pika import BasicProperties

from d1index.broker.connection import Connection
from d1index.broker.generator import task_message
from d1index.broker.inspector import QueueInspector
from d1index.broker.messages import as_metacat_sends
from d1index.broker.publisher import Publisher
from d1index.broker.topology import Topology
from d1index.logs import log
from d1index.model.errors import SettingsError
from d1index.settings.groups import BrokerSettings
from d1index.storage.hidden import MIRROR_SUBJECT

EVENT_VERSION = 1

# Each type of event, which is also its routing key, and the index task that goes with it.
TASK_TYPES = {"created": "create", "updated": "sysmeta", "archived": "sysmeta", "deleted": "delete"}

_MOST_UNCONFIRMED = 2000
_PERSISTENT = 2
_HEARTBEAT = 60


def event_exchange(settings: BrokerSettings) -> str:
    return f"{settings.queue}.events"


def subscription_queue(settings: BrokerSettings, name: str) -> str:
    return f"{event_exchange(settings)}.{name}"


class EventPublisher:
    """A connection that publishes store events. The broker has them on disk once `drain` returns."""

    def __init__(self, settings: BrokerSettings) -> None:
        self._topology, self._exchange = Topology(settings), event_exchange(settings)
        self._connection = connection = Connection(settings, "events")
        try:
            self._publisher: Publisher[None] = Publisher(connection)
            self._topology.declare_metacats(connection, self._publisher.channel)
            connection.call(self._publisher.channel.exchange_declare, self._exchange, "topic", durable=True)
        except BaseException:
            connection.close()
            raise

    def publish(self, event: Mapping[str, Any]) -> None:
        """Publish the event's index task, as Metacat would, and then the event."""
        task_type = TASK_TYPES[event["type"]]
        if task_type == "delete" and event.get("subject") == MIRROR_SUBJECT:
            # A late delete task would keep the object out of the index even after the mirror reveals it.
            task_type = "sysmeta"
        task = task_message(event["pid"], task_type, format_id=event["format_id"])
        self._publisher.publish(self._topology.exchange, self._topology.tasks, as_metacat_sends(task), None)
        properties = BasicProperties("application/json", delivery_mode=_PERSISTENT, message_id=event["id"])
        body = orjson.dumps({"version": EVENT_VERSION, **event})
        # It is not mandatory, since nobody may have subscribed.
        self._publisher.publish(self._exchange, event["type"], properties, None, body=body, mandatory=False)
        if len(self._publisher.unconfirmed) >= _MOST_UNCONFIRMED:
            self._publisher.drain(_MOST_UNCONFIRMED // 2)

    def drain(self) -> None:
        self._publisher.drain()

    def close(self) -> None:
        self._connection.close()


@dataclass(frozen=True, slots=True)
class Received:
    """An event that the broker will deliver again unless it is acknowledged."""

    event: dict[str, Any]
    tag: int


class EventSubscription:
    """A durable queue that collects events from the moment that it is first made, listened to or not.

    Several listeners with one name share its events. Call `receive` or `idle` at least every half minute.
    Without `create`, a name that nobody has subscribed with is refused.
    """

    def __init__(self, settings: BrokerSettings, name: str, *, create: bool = True) -> None:
        self.queue = subscription_queue(settings, name)
        self.failed_queue = f"{self.queue}.failed"
        self._inbox: deque[tuple[int, bytes]] = deque()
        self._connection = connection = Connection(settings, f"watch {name}", heartbeat=_HEARTBEAT)
        try:
            self._publisher: Publisher[None] = Publisher(connection)
            self._channel = channel = self._publisher.channel
            if not create and QueueInspector(connection).measure(self.queue) is None:
                raise SettingsError(f"There is no subscription named {name}. Check --name and --queue.")
            connection.call(channel.exchange_declare, event_exchange(settings), "topic", durable=True)
            for queue in (self.queue, self.failed_queue):
                connection.call(
                    channel.queue_declare, queue, durable=True, arguments={"x-queue-type": "classic"}
                )
            connection.call(channel.queue_bind, self.queue, event_exchange(settings), "#")
        except BaseException:
            connection.close()
            raise

    def __enter__(self) -> "EventSubscription":
        return self

    def __exit__(self, *_: object) -> None:
        self._connection.close()

    def depth(self, queue: str) -> int:
        """Return how many events wait in one of the two queues, not counting those being handled."""
        return int(self._connection.call(self._channel.queue_declare, queue, passive=True).message_count)

    def listen(self, queue: str, prefetch: int) -> None:
        self._connection.call(self._channel.basic_qos, prefetch_count=prefetch)
        self._connection.call(self._channel.basic_consume, queue, self._on_message)

    def receive(self, timeout: float) -> Received | None:
        """Return the next event, or None if none comes in time. Other messages are set aside as failed."""
        while self._connection.wait_up_to(lambda: bool(self._inbox), timeout):
            tag, body = self._inbox.popleft()
            if event := _decode(body):
                return Received(event, tag)
            log(logging.WARNING, "event_unreadable", queue=self.queue, start=body[:200])
            self._move_to_failed(tag, body)
            timeout = 0
        return None

    def idle(self) -> None:
        self._connection.pump()

    def acknowledge(self, received: Received) -> None:
        self._connection.check()
        self._channel.basic_ack(received.tag)
        self._connection.pump()

    def set_aside(self, received: Received) -> None:
        self._move_to_failed(received.tag, orjson.dumps(received.event))

    def remove(self) -> None:
        """End the subscription, and drop the events that it holds."""
        # The first queue goes last, so that a removal that was cut short can be repeated.
        for queue in (self.failed_queue, self.queue):
            self._connection.call(self._channel.queue_delete, queue)

    def _move_to_failed(self, tag: int, body: bytes) -> None:
        properties = BasicProperties("application/json", delivery_mode=_PERSISTENT)
        self._publisher.publish("", self.failed_queue, properties, None, body=body)
        self._publisher.drain()
        self._channel.basic_ack(tag)
        self._connection.pump()

    def _on_message(self, _: object, method: Any, __: object, body: bytes) -> None:
        self._inbox.append((method.delivery_tag, body))


def _decode(body: bytes, needed: Collection[str] = ("type", "pid")) -> dict[str, Any] | None:
    try:
        event = orjson.loads(body)
    except ValueError:
        return None
    readable = isinstance(event, dict) and event.get("version") == EVENT_VERSION
    return event if readable and all(isinstance(event.get(name), str) for name in needed) else None
