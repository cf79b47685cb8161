"""This module publishes with confirms, many messages at a time."""

from collections import OrderedDict
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from pika import BasicProperties, spec

from d1index.broker.connection import Connection

Token = TypeVar("Token")


class Publisher(Generic[Token]):
    """A channel in confirm mode.

    Each message comes with a token, which stays in `unconfirmed` until the broker has the message on
    disk, and is then passed to `on_confirmed`. A message that the broker refuses or cannot route fails
    the connection, and from then on nothing counts as confirmed.
    """

    def __init__(self, connection: Connection, on_confirmed: Callable[[Token], None] | None = None) -> None:
        self.connection = connection
        self.channel = connection.channel()
        self.unconfirmed: OrderedDict[int, Token] = OrderedDict()
        self._on_confirmed = on_confirmed
        self._published = 0
        self._failed = False
        self.channel.add_on_return_callback(self._on_return)
        connection.call(self.channel.confirm_delivery, self._on_answer)

    def publish(
        self,
        exchange: str,
        key: str,
        properties: BasicProperties,
        token: Token,
        *,
        body: bytes = b"",
        mandatory: bool = True,
    ) -> None:
        """Send a message without waiting. One that is not `mandatory` need not reach any queue."""
        self._published += 1
        self.unconfirmed[self._published] = token
        self.connection.check()
        self.channel.basic_publish(exchange, key, body, properties, mandatory=mandatory)

    def close(self) -> None:
        """Close the whole connection."""
        self.connection.close()

    def drain(self, leave: int = 0) -> None:
        """Wait until at most `leave` messages are unconfirmed."""
        self.connection.wait(lambda: len(self.unconfirmed) <= leave)

    def _on_return(self, _: object, method: Any, *__: object) -> None:
        # The broker confirms a returned message too, and does not say which one it was.
        self._fail(f"has no queue for the routing key {method.routing_key!r}")

    def _on_answer(self, frame: Any) -> None:
        if isinstance(frame.method, spec.Basic.Nack):
            self._fail("refused a task; its queue may be full")
        if self._failed:
            return
        last, tokens = frame.method.delivery_tag, []
        if frame.method.multiple:
            while self.unconfirmed and next(iter(self.unconfirmed)) <= last:
                tokens.append(self.unconfirmed.popitem(last=False)[1])
        elif last in self.unconfirmed:
            tokens.append(self.unconfirmed.pop(last))
        if self._on_confirmed:
            for token in tokens:
                self._on_confirmed(token)

    def _fail(self, what_it_did: str) -> None:
        self._failed = True
        self.connection.fail(what_it_did)
