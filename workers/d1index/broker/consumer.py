"""This module is a worker's side of the broker: its connections, subscriptions and moves of tasks."""

import heapq
import itertools
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

from pika.exceptions import AMQPError

from d1index.broker.connection import Connection
from d1index.broker.inspector import QueueInspector
from d1index.broker.messages import Message, now, shorten, with_history
from d1index.broker.publisher import Publisher
from d1index.broker.replies import ReplyQueue, send_json
from d1index.broker.subscription import Delivery, Subscription
from d1index.broker.topology import DELAY_LIMITS, Topology
from d1index.logs import log
from d1index.model.errors import Unavailable
from d1index.settings.groups import BrokerSettings

_HEARTBEAT = 30
_CONFIRM_SECONDS = 3.0
_DELAYED_PREFETCH = 200
_DOUBTFUL_PREFETCH = 50
_SECONDS_BETWEEN_PROBES = 5.0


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

    In a cluster, our own queues can be on a node that is down while Metacat's is not. A task that is meant
    for such an `unreachable` queue goes to Metacat's instead, with the header `bound_for`. If it was sent
    there to run, it runs. If it was sent there to wait, it circles slowly until its own queue is back.
    """

    def __init__(
        self, consuming: Connection, publishing: Connection, topology: Topology, prefetch: int
    ) -> None:
        self.topology = topology
        self._consuming, self._publishing = consuming, publishing
        self._publisher: Publisher[Delivery] = Publisher(publishing, Delivery.mark_acked)
        self._reply_channel = publishing.channel()
        self._reply_queue = ReplyQueue(consuming, topology)
        self.inspector, channel = QueueInspector(consuming), self._reply_queue.channel
        # If the node of Metacat's queue is down, this says so, where declaring it might only time out.
        self.inspector.measure(topology.tasks)
        topology.declare_metacats(consuming, channel)
        self.unreachable = topology.declare_our_queues(self.inspector)
        topology.delete_retired_queues(consuming)
        consuming.call(channel.exchange_declare, topology.status_exchange, "fanout", durable=True)
        consuming.call(channel.queue_bind, self._reply_queue.name, topology.status_exchange)
        self.heavy = Subscription(consuming, topology.heavy, 1)
        self.suspects = Subscription(consuming, topology.suspects, 1)
        self._tasks = Subscription(consuming, topology.tasks, prefetch)
        self._doubtful = Subscription(consuming, topology.doubtful, _DOUBTFUL_PREFETCH)
        self._work = (self._tasks, self._doubtful, self.heavy, self.suspects)
        self._delays = {
            limit: Subscription(consuming, topology.delays[limit], _DELAYED_PREFETCH)
            for limit in DELAY_LIMITS
        }
        self._all = (*self._work, *self._delays.values())
        self._queues_that_wait = {topology.suspects, topology.parked, *topology.delays.values()}
        self._timers: list[tuple[float, int, Delivery]] = []
        self._timer_numbers = itertools.count()
        self._next_probe = time.monotonic() + _SECONDS_BETWEEN_PROBES
        self._woken = False
        self._start(*self._delays.values())
        if self.unreachable:
            log(logging.WARNING, "queues_unreachable", queues=sorted(self.unreachable))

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
        self._start(self._doubtful, self._tasks)

    def stop_batches(self) -> None:
        self._tasks.stop()
        self._doubtful.stop()

    def start_heavy(self) -> None:
        self._start(self.heavy)

    @property
    def can_reach_suspects(self) -> bool:
        return self.topology.suspects not in self.unreachable

    def wake(self) -> None:
        """Cut `receive` short. Any thread may call this."""
        self._woken = True
        self._consuming.wake()

    def receive(self, timeout: float) -> list[Delivery]:
        """Send what is pending, wait for something to happen, and return the tasks that have come to run."""
        self._flush()
        if self._timers:
            timeout = min(timeout, max(0, self._timers[0][0] - time.monotonic()))
        if self._woken or any(subscription.inbox for subscription in self._all):
            timeout = 0
        self._consuming.pump(timeout)
        self._woken = False
        self._publishing.check()
        self._probe_unreachable_queues()
        to_run = self._sort_arrivals()
        while self._timers and self._timers[0][0] <= time.monotonic():
            self._on_timer(heapq.heappop(self._timers)[-1])
        self._flush()
        return to_run

    def forward(self, delivery: Delivery, queue: str, message: Message, priority: int | None = None) -> None:
        """Put the message in a queue. The delivery is acknowledged once the broker has confirmed that."""
        priority = message.priority if priority is None else priority
        if queue in self.unreachable:
            if queue in (self.topology.parked, self.topology.suspects):
                # These can circle for hours, and must not keep other tasks waiting.
                priority = 0
            queue, message = self.topology.tasks, replace(message, bound_for=queue)
        elif message.bound_for and queue != self.topology.tasks:
            message = replace(message, bound_for="")
        self._publisher.publish("", queue, with_history(message, priority), delivery)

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
        # Any request will do, since the broker reads a connection in order.
        self.inspector.depth(self.topology.tasks)

    def _start(self, *subscriptions: Subscription) -> None:
        for subscription in subscriptions:
            if subscription.queue not in self.unreachable:
                subscription.start()

    def _sort_arrivals(self) -> list[Delivery]:
        """Set a timer for each new task that is only to wait, and return the others."""
        for limit, subscription in self._delays.items():
            for delivery in subscription.take():
                # The limit bounds the harm that another machine's wrong clock can do.
                self._set_timer(delivery, min(_seconds_until_due(delivery.message), limit))
        to_run = []
        for delivery in (each for subscription in self._work for each in subscription.take()):
            message = delivery.message
            if message.bound_for not in self._queues_that_wait:
                to_run.append(delivery)
            elif message.bound_for in self.topology.delays.values():
                self._set_timer(delivery, min(_seconds_until_due(message), _SECONDS_BETWEEN_PROBES))
            else:
                self._set_timer(
                    delivery, _SECONDS_BETWEEN_PROBES if message.bound_for in self.unreachable else 0
                )
        return to_run

    def _set_timer(self, delivery: Delivery, seconds: float) -> None:
        heapq.heappush(self._timers, (time.monotonic() + seconds, next(self._timer_numbers), delivery))

    def _on_timer(self, delivery: Delivery) -> None:
        message = delivery.message
        has_become_due = message.bound_for in self.topology.delays.values() and message.due <= now()
        if message.bound_for and not has_become_due:
            self.forward(delivery, message.bound_for, message)
        else:
            self.forward(delivery, self.topology.tasks, replace(message, due=0, bound_for=""))

    def _probe_unreachable_queues(self) -> None:
        if not self.unreachable or time.monotonic() < self._next_probe:
            return
        before, self.unreachable = self.unreachable, self.topology.declare_our_queues(self.inspector)
        self._next_probe = time.monotonic() + _SECONDS_BETWEEN_PROBES
        if self.unreachable - before:
            raise Unavailable(f"RabbitMQ at {self._consuming.address} cannot reach more of our queues.")
        if recovered := before - self.unreachable:
            log(logging.INFO, "queues_reachable", queues=sorted(recovered))
            self._start(*self._delays.values())

    def _reply(self, address: object, content: dict[str, Any]) -> None:
        # Replies to a blocked broker would pile up here, and other addresses are not ours to write to.
        ours = isinstance(address, str) and address.startswith(self.topology.reply_prefix)
        if ours and len(str(address).encode(errors="replace")) < 256 and not self.blocked:
            self._publishing.check()
            send_json(self._reply_channel, "", str(address), content)

    def _flush(self) -> None:
        for subscription in self._all:
            subscription.flush()


def _seconds_until_due(message: Message) -> float:
    return (message.due - now()) / 1000
