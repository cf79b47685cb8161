"""When the broker last started, which AMQP does not say.

A message that is not persistent outlives its publisher but not the broker. So the first worker to
find none leaves one with the time in it.
"""

from typing import Any

from pika import BasicProperties

from d1index.broker.connection import Connection
from d1index.broker.messages import FORMAT_VERSION, VERSION_HEADER, now

_HEADER = "d1index-up-since"


def up_since(consuming: Connection, publishing: Connection, queue: str) -> int:
    """Return a time, in milliseconds since 1970, after which the broker has not restarted."""
    found: list[Any] = []
    channel = consuming.channel()
    channel.basic_get(queue, lambda _, __, properties, ___: found.append(properties))
    # The broker answers in order, so this waits for the answer above.
    consuming.call(channel.queue_declare, queue, passive=True)
    channel.close()
    if found and isinstance(since := (found[0].headers or {}).get(_HEADER), int):
        return int(since)
    # Another worker may only be reading it. A later time is still true, if less useful.
    since = now()
    properties = BasicProperties(headers={VERSION_HEADER: FORMAT_VERSION, _HEADER: since})
    publishing.channel().basic_publish("", queue, b"", properties)
    return since
