"""This module asks the broker about queues, some of which may be on a node that is down."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from pika.channel import Channel

from d1index.broker.connection import NOT_FOUND, RESTART_THE_NODE, BrokerRefusal, Connection, QueueUnreachable

# RabbitMQ 3 says at once that a queue's node is down. With Khepri, RabbitMQ 4 first tries for a minute.
_ANSWER_SECONDS = 10.0


class QueueState(NamedTuple):
    """How many messages are ready in a queue, and how many consumers it has."""

    depth: int
    consumers: int


Answer = QueueState | QueueUnreachable | None
"""None says that there is no such queue."""


class _Request:
    """The latest `queue.declare` of one queue. It has its own channel, which it may block for a minute."""

    def __init__(self, connection: Connection, queue: str) -> None:
        self.is_pending = False
        self.answer: Answer | BrokerRefusal = None
        self._connection = connection
        self._queue = queue
        self._channel: Channel | None = None

    def send(self, options: Mapping[str, Any]) -> None:
        if self.is_pending:
            return
        self._connection.check()
        if not (self._channel and self._channel.is_open):
            self._channel = self._connection.channel(on_refusal=self._on_refusal)
        self.is_pending = True
        self._channel.queue_declare(self._queue, callback=self._on_declared, **options)

    def _on_declared(self, frame: Any) -> None:
        self.is_pending = False
        self.answer = QueueState(frame.method.message_count, frame.method.consumer_count)

    def _on_refusal(self, error: BrokerRefusal | QueueUnreachable) -> None:
        self.is_pending = False
        self.answer = None if isinstance(error, BrokerRefusal) and error.code == NOT_FOUND else error


class QueueInspector:
    """A reader of queues' depths, which tells a queue that cannot be reached from one that does not exist.

    It asks about all the queues at once. A queue that was unreachable is asked again but not waited for, so
    only a later call finds that it is back.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._requests: dict[str, _Request] = {}

    def measure_all(self, queues: Iterable[str]) -> dict[str, Answer]:
        """Return the state of each queue, and create none."""
        return self._ask({queue: {"passive": True} for queue in queues})

    def measure(self, queue: str) -> QueueState | None:
        """Return the queue's state, or None if there is no such queue. Raises `QueueUnreachable`."""
        answer = self.measure_all([queue])[queue]
        if isinstance(answer, QueueUnreachable):
            raise answer
        return answer

    def depth(self, queue: str) -> int:
        state = self.measure(queue)
        return state.depth if state else 0

    def declare(self, arguments: Mapping[str, Mapping[str, Any]]) -> set[str]:
        """Declare durable queues with these arguments, and return those that cannot be reached."""
        answers = self._ask(
            {queue: {"durable": True, "arguments": each} for queue, each in arguments.items()}
        )
        return {queue for queue, answer in answers.items() if not isinstance(answer, QueueState)}

    def _ask(self, options: Mapping[str, Mapping[str, Any]]) -> dict[str, Answer]:
        requests = {
            queue: self._requests.setdefault(queue, _Request(self._connection, queue)) for queue in options
        }
        awaited = [each for each in requests.values() if not isinstance(each.answer, QueueUnreachable)]
        for queue, request in requests.items():
            request.send(options[queue])
        self._connection.wait_up_to(lambda: not any(each.is_pending for each in awaited), _ANSWER_SECONDS)
        answers: dict[str, Answer] = {}
        for queue, request in requests.items():
            if request.is_pending and request in awaited:
                request.answer = QueueUnreachable(
                    f"RabbitMQ at {self._connection.address} cannot reach a queue: it gave no answer about "
                    f"{queue} in {_ANSWER_SECONDS:g} s. {RESTART_THE_NODE}"
                )
            if isinstance(request.answer, BrokerRefusal):
                raise request.answer
            answers[queue] = request.answer
        return answers
