"""This module takes messages from one queue, and acknowledges them in bulk."""

from collections import OrderedDict
from dataclasses import dataclass
from typing import Any

from d1index.broker.connection import Connection
from d1index.broker.messages import Message, decode


@dataclass(slots=True, eq=False)
class Delivery:
    """A message that the broker will deliver again unless it is acknowledged."""

    message: Message
    subscription: "Subscription"
    tag: int
    redelivered: bool

    @property
    def queue(self) -> str:
        return self.subscription.queue

    def mark_acked(self) -> None:
        """Acknowledge the message at its subscription's next `flush`."""
        self.subscription.to_ack.add(self.tag)


class Subscription:
    """A consumer of one queue. It has a channel of its own, so that one ack can cover many messages."""

    def __init__(self, connection: Connection, queue: str, prefetch: int) -> None:
        self.queue = queue
        self.received = 0
        self.inbox: list[Delivery] = []
        self.to_ack: set[int] = set()
        self._unacknowledged: OrderedDict[int, None] = OrderedDict()
        self._connection = connection
        self._consumer: str | None = None
        self.channel = connection.channel()
        connection.call(self.channel.basic_qos, prefetch_count=prefetch)

    @property
    def unacked(self) -> int:
        return len(self._unacknowledged)

    def start(self) -> None:
        if not self._consumer:
            answer = self._connection.call(self.channel.basic_consume, self.queue, self._on_message)
            self._consumer = answer.consumer_tag

    def stop(self) -> None:
        """Take no more. What was already on its way is in the inbox when this returns."""
        if self._consumer:
            self._connection.call(self.channel.basic_cancel, self._consumer)
            self._consumer = None

    def take(self) -> list[Delivery]:
        """Empty the inbox."""
        deliveries, self.inbox = self.inbox, []
        return deliveries

    def flush(self) -> None:
        """Send the acknowledgements of the deliveries that were marked."""
        if not self.to_ack:
            return
        self._connection.check()
        last = None
        while self._unacknowledged and next(iter(self._unacknowledged)) in self.to_ack:
            last = self._unacknowledged.popitem(last=False)[0]
            self.to_ack.remove(last)
        if last:
            self.channel.basic_ack(last, multiple=True)
        # These overtook older messages. Their places in the prefetch window are needed for urgent tasks.
        for tag in sorted(self.to_ack):
            del self._unacknowledged[tag]
            self.channel.basic_ack(tag)
        self.to_ack.clear()

    def fetch_one(self) -> bool:
        """Put the queue's first message in the inbox, without subscribing. Return whether it had one."""
        before = self.received
        self._connection.check()
        self.channel.basic_get(self.queue, self._on_message)
        # pika does not report an empty answer, but the broker answers a channel's requests in order.
        self._connection.call(self.channel.queue_declare, self.queue, passive=True)
        return self.received > before

    def _on_message(self, _: object, method: Any, properties: Any, __: bytes) -> None:
        self.received += 1
        self._unacknowledged[method.delivery_tag] = None
        self.inbox.append(Delivery(decode(properties), self, method.delivery_tag, method.redelivered))
