"""A worker's side of the broker: its connections, its subscriptions, and moving tasks between queues."""

import heapq
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

from pika.exceptions import AMQPError

from d1index.broker.connection import Connection
from d1index.broker.messages import Message, now, shorten, with_history
from d1index.broker.publisher import Publisher
from d1index.broker.replies import ReplyQueue, send_json
from d1index.broker.subscription import Delivery, Subscription
from d1index.broker.topology import QueueInspector, Topology
from d1index.broker.uptime import up_since
from d1index.model.errors import Unavailable
from d1index.settings.groups import BrokerSettings

_HEARTBEAT = 30
_CONFIRM_SECONDS = 3.0
_DELAYED_PREFETCH = 200
_DOUBTFUL_PREFETCH = 50


@contextmanager
def open_consumer(settings: BrokerSettings, name: str, prefetch: int) -> Iterator["Consumer"]:
    """Connect, declare everything, and yield a consumer that holds at most `prefetch` of Metacat's tasks."""
    # Short of memory or disk, the broker stops reading from connections that publish. On a second
    # connection acknowledgements still get through, so that the queue can shrink.
    with ExitStack() as stack:
        consuming = stack.enter_context(Connection(settings, f"{name} in", heartbeat=_HEARTBEAT))
        publishing = stack.enter_context(
            Connection(settings, f"{name} out", heartbeat=_HEARTBEAT, beside=consuming)
        )
        try:
            yield Consumer(consuming, publishing, Topology(settings), prefetch)
        except AMQPError as error:
            raise Unavailable(f"RabbitMQ at {consuming.address} closed a channel: {error!r}") from None


class Consumer:
    """A consumer of all the task queues. It moves tasks so that each is on the broker's disk at every moment.

    It is also the timer for delayed tasks. It holds the first few of each delay queue, unacknowledged,
    and forwards each when it is due. The broker could do so with a TTL and dead-lettering, but it
    moves such messages without confirms, and loses them if it dies in between.
    """

    def __init__(
        self, consuming: Connection, publishing: Connection, topology: Topology, prefetch: int
    ) -> None:
        self.topology = topology
        self._consuming, self._publishing = consuming, publishing
        self._publisher: Publisher[Delivery] = Publisher(publishing, Delivery.mark_acked)
        self._reply_channel = publishing.channel()
        self._reply_queue = ReplyQueue(consuming, topology)
        topology.declare_metacats(consuming, self._reply_queue.channel)
        topology.declare_ours(consuming, self._reply_queue.channel)
        consuming.call(self._reply_queue.channel.queue_bind, self._reply_queue.name, topology.status_exchange)
        self.broker_up_since = up_since(consuming, publishing, topology.uptime)
        self.inspector = QueueInspector(consuming)
        self._tasks = Subscription(consuming, topology.tasks, prefetch)
        self.heavy = Subscription(consuming, topology.heavy, 1)
        self._doubtful = Subscription(consuming, topology.doubtful, _DOUBTFUL_PREFETCH)
        self.suspects = Subscription(consuming, topology.suspects, 1)
        self._work = (self._tasks, self._doubtful, self.heavy, self.suspects)
        self._delays = {
            limit: Subscription(consuming, queue, _DELAYED_PREFETCH)
            for limit, queue in topology.delays.items()
        }
        self._all = (*self._work, *self._delays.values())
        self._due: list[tuple[float, int, int, Delivery]] = []
        self._woken = False
        for subscription in self._delays.values():
            subscription.start()

    @property
    def blocked(self) -> str | None:
        """Why the broker takes no messages just now."""
        return self._publishing.blocked

    @property
    def unacked(self) -> int:
        """How many tasks this worker holds to run them."""
        return sum(subscription.unacked for subscription in self._work)

    @property
    def delayed(self) -> int:
        """How many tasks this worker holds until they are due."""
        return sum(subscription.unacked for subscription in self._delays.values())

    @property
    def received(self) -> int:
        return sum(subscription.received for subscription in self._all)

    def start_batches(self) -> None:
        """Subscribe to the queues whose tasks run in batches."""
        self._doubtful.start()
        self._tasks.start()

    def stop_batches(self) -> None:
        self._tasks.stop()
        self._doubtful.stop()

    def count_suspects(self) -> int:
        return self.inspector.depth(self.topology.suspects)

    def wake(self) -> None:
        """Cut `receive` short. Any thread may call this."""
        self._woken = True
        self._consuming.wake()

    def receive(self, timeout: float) -> list[Delivery]:
        """Send what is pending, wait for something to happen, and return the tasks that have come."""
        self._flush()
        if self._due:
            timeout = min(timeout, max(0, self._due[0][0] - time.monotonic()))
        if self._woken or any(subscription.inbox for subscription in self._all):
            timeout = 0
        self._consuming.pump(timeout)
        self._woken = False
        self._publishing.check()
        self._forward_due()
        self._flush()
        return [delivery for subscription in self._work for delivery in subscription.take()]

    def forward(self, delivery: Delivery, queue: str, message: Message, priority: int | None = None) -> None:
        """Put the message in a queue. The delivery is acknowledged once the broker has confirmed that."""
        properties = with_history(message, message.priority if priority is None else priority)
        self._publisher.publish("", queue, properties, delivery)

    def send_receipt(self, message: Message, outcome: str, cause: str) -> None:
        """Tell `submit --wait` what became of its task."""
        self._reply(message.reply_to, {"pid": message.pid, "outcome": outcome, "cause": shorten(cause)})

    def answer_status_requests(self, report: Callable[[], dict[str, Any]]) -> None:
        while self._reply_queue.replies:
            request = self._reply_queue.replies.popleft()
            self._reply(request.get("reply_to"), {"round": request.get("round"), "worker": report()})

    def wait_for_confirms(self) -> None:
        """Wait briefly for confirms, acknowledge, and return when the broker has read that."""
        publisher = self._publisher
        self._publishing.wait_up_to(lambda: not publisher.unconfirmed or bool(self.blocked), _CONFIRM_SECONDS)
        self._flush()
        self.inspector.depth(self.topology.suspects)

    def _reply(self, address: object, content: dict[str, Any]) -> None:
        # Replies to a blocked broker would pile up here, and other addresses are not ours to write to.
        ours = isinstance(address, str) and address.startswith(self.topology.reply_prefix)
        if ours and len(str(address).encode(errors="replace")) < 256 and not self.blocked:
            self._publishing.check()
            send_json(self._reply_channel, "", str(address), content)

    def _flush(self) -> None:
        for subscription in self._all:
            subscription.flush()

    def _forward_due(self) -> None:
        moment = time.monotonic()
        for limit, subscription in self._delays.items():
            for delivery in subscription.take():
                # The limit bounds the harm that another machine's wrong clock can do.
                left = min((delivery.message.due - now()) / 1000, limit)
                heapq.heappush(self._due, (moment + left, limit, delivery.tag, delivery))
        while self._due and self._due[0][0] <= moment:
            delivery = heapq.heappop(self._due)[-1]
            self.forward(delivery, self.topology.tasks, replace(delivery.message, due=0))
