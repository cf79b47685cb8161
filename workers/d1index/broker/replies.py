"""Commands and workers exchange requests and replies here, as JSON in messages that are not kept."""

import json
import os
from collections import deque
from typing import Any

from pika import BasicProperties
from pika.channel import Channel

from d1index.broker.connection import Connection
from d1index.broker.topology import Topology

FORMAT_VERSION = 1


class ReplyQueue:
    """A private queue that is deleted with its connection. What arrives is collected in `replies`."""

    def __init__(self, connection: Connection, topology: Topology) -> None:
        self.name = topology.reply_prefix + os.urandom(8).hex()
        self.replies: deque[dict[str, Any]] = deque()
        self.channel = connection.channel()
        connection.call(self.channel.queue_declare, self.name, exclusive=True)
        connection.call(self.channel.basic_consume, self.name, self._on_message, auto_ack=True)

    def _on_message(self, _: object, __: object, ___: object, body: bytes) -> None:
        try:
            content = json.loads(body)
        except (ValueError, RecursionError):
            return
        if isinstance(content, dict) and content.pop("version", None) == FORMAT_VERSION:
            self.replies.append(content)


def send_json(channel: Channel, exchange: str, key: str, content: dict[str, Any]) -> None:
    """Send a request or a reply. If nobody waits for it any longer, the broker drops it."""
    body = json.dumps({"version": FORMAT_VERSION, **content})
    channel.basic_publish(exchange, key, body, BasicProperties("application/json"))
