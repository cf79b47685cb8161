"""This module has the task generator, which publishes index tasks as Metacat does."""

import threading
import time
from collections import deque
from collections.abc import Iterable

from d1index.broker.connection import Connection
from d1index.broker.kept_connection import KeptConnection
from d1index.broker.messages import Message, as_metacat_sends, doc_id_fault
from d1index.broker.publisher import Publisher
from d1index.broker.topology import Topology
from d1index.model.errors import D1IndexError, SettingsError
from d1index.model.formats import MAP_FORMAT_IDS
from d1index.model.identifiers import pid_fault
from d1index.model.tasks import TaskType
from d1index.settings.config import Config
from d1index.settings.groups import BrokerSettings

BULK_PRIORITY = 1
_MAP_PRIORITY = 3
_LIVE_PRIORITY = 4

_MOST_UNCONFIRMED = 5000
_SEND_EVERY = 0.01


def task_message(
    pid: str,
    type: str = "create",  # noqa: A002
    priority: int | None = None,
    *,
    format_id: str | None = None,
    doc_id: str | None = None,
) -> Message:
    """Return a checked task, with Metacat's priority unless one is given."""
    fault = pid_fault(pid) if isinstance(pid, str) else "it is not text"
    if fault:
        raise SettingsError(f"{str(pid)[:100]!r} is not a pid: {fault}.")
    try:
        kind = TaskType(type)
    except ValueError:
        raise SettingsError(f"{type!r} is not a task type. Use one of {', '.join(TaskType)}.") from None
    if priority is None:
        live = _MAP_PRIORITY if format_id in MAP_FORMAT_IDS else _LIVE_PRIORITY
        priority = BULK_PRIORITY if kind is TaskType.DELETE else live
    elif not isinstance(priority, int) or not 0 <= priority <= 255:
        raise SettingsError(f"{priority!r} is not a priority. Use a whole number from 0 to 255.")
    if fault := doc_id_fault(doc_id):
        raise SettingsError(f"The doc_id of {pid} is wrong: {fault}.")
    return Message(pid, kind.value, priority, doc_id)


class TaskGenerator:
    """This is a publisher of index tasks. When one of its methods returns, the broker has the tasks on disk.

    It connects on first use, reconnects by itself, and may be shared between threads.

    Args:
        broker_url: An `amqp://` or `amqps://` URL. Without one, and for all other settings, it looks where
            the commands do: in `D1INDEX_*` variables, then in dataone-indexer's properties file.

    Example:
        with TaskGenerator("amqp://indexer:secret@localhost/") as tasks:
            tasks.submit("doi:10.5063/EX1")
            tasks.submit("doi:10.5063/OLD", type="delete")
    """

    def __init__(self, broker_url: str | BrokerSettings | None = None) -> None:
        if isinstance(broker_url, BrokerSettings):
            self._settings = broker_url
        else:
            self._settings = Config({"broker_url": broker_url}).load(BrokerSettings)
        self._topology = Topology(self._settings)
        self._connection = KeptConnection(self._connect)
        self._lock = threading.RLock()

    def __enter__(self) -> "TaskGenerator":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def submit(
        self,
        pid: str,
        type: str = "create",  # noqa: A002
        priority: int | None = None,
        *,
        format_id: str | None = None,
        doc_id: str | None = None,
    ) -> None:
        """Publish one task.

        Args:
            pid: The object to look at again.
            type: `create`, `sysmeta` or `delete`.
            priority: From 0 to 255; higher goes first. The default is Metacat's: 4, or 3 for a resource
                map, or 1 for a delete.
            format_id: The object's format, which only chooses the default priority.
            doc_id: The object's file name, in legacy storage mode.

        Raises:
            SettingsError: An argument is wrong, or the broker refused the login.
            Unavailable: The broker cannot take the task now. Submitting it again is always safe.
        """
        self._publish([task_message(pid, type, priority, format_id=format_id, doc_id=doc_id)])

    def submit_all(
        self,
        pids: Iterable[str],
        type: str = "create",  # noqa: A002
        priority: int | None = BULK_PRIORITY,
    ) -> int:
        """Publish a task for each pid, in constant memory, and return how many there were.

        Args:
            pids: Any iterable of pids.
            type: As for `submit`.
            priority: As for `submit`, but the default is that of a reindex, so live changes go first.

        Raises:
            SettingsError: An argument is wrong, or the broker refused the login.
            Unavailable: The broker cannot take the tasks now. Some may be queued; submit them all again.
        """
        if isinstance(pids, str):
            raise SettingsError("submit_all takes a collection of pids. Use submit for one.")
        return self._publish(task_message(pid, type, priority) for pid in pids)

    def close(self) -> None:
        """Close the connection. A later call opens a new one."""
        with self._lock:
            self._connection.close()

    def _publish(self, messages: Iterable[Message]) -> int:
        count, sent_at = 0, time.monotonic()
        with self._lock:
            unsent: deque[Message] = deque()
            try:
                for message in messages:
                    count += 1
                    unsent.append(message)
                    if time.monotonic() - sent_at > _SEND_EVERY or len(unsent) >= 500:
                        self._send(unsent, leave=_MOST_UNCONFIRMED)
                        sent_at = time.monotonic()
                self._send(unsent, leave=0)
            except BaseException:
                self.close()
                raise
        return count

    def _send(self, unsent: deque[Message], leave: int) -> None:
        self._connection.run(lambda publisher: self._send_on(publisher, unsent, leave))

    def _send_on(self, publisher: Publisher[Message], unsent: deque[Message], leave: int) -> None:
        """Publish until at most `leave` tasks are unconfirmed. A failure puts those back in `unsent`."""
        exchange, key = self._topology.exchange, self._topology.tasks
        try:
            while unsent:
                message = unsent.popleft()
                publisher.publish(exchange, key, as_metacat_sends(message), message)
            publisher.connection.pump()
            publisher.drain(leave)
        except D1IndexError:
            unsent.extendleft(reversed(publisher.unconfirmed.values()))
            raise

    def _connect(self) -> Publisher[Message]:
        connection = Connection(self._settings, "task generator")
        try:
            publisher: Publisher[Message] = Publisher(connection)
            self._topology.declare_metacats(connection, publisher.channel)
        except BaseException:
            connection.close()
            raise
        return publisher
