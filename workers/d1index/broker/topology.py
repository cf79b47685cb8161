"""This module names the exchange and queue that Metacat declares, and ours beside them."""

from pika.channel import Channel

from d1index.broker.connection import Connection
from d1index.broker.inspector import QueueInspector
from d1index.settings.groups import BrokerSettings

# A delayed task waits in the first queue whose limit, in seconds, covers its delay. The limits are
# fixed, so workers with different settings share the same queues. The last one stays well under
# the 30 minutes for which RabbitMQ lets a consumer hold a message.
DELAY_LIMITS = (5, 60, 900)

# Never a quorum queue, whatever the broker's default: that would drop a message after 20 deliveries.
_CLASSIC = {"x-queue-type": "classic"}
_WITH_PRIORITIES = {**_CLASSIC, "x-max-priority": 10}


class Topology:
    """The names of everything on the broker."""

    def __init__(self, settings: BrokerSettings) -> None:
        self.max_priority = settings.max_priority
        self.exchange = settings.exchange
        self.tasks = settings.queue
        self.heavy = f"{self.tasks}.heavy"
        self.doubtful = f"{self.tasks}.doubtful"
        self.suspects = f"{self.tasks}.suspects"
        self.parked = f"{self.tasks}.parked"
        self.parked_lock = f"{self.tasks}.parked.lock"
        self.delays = {limit: f"{self.tasks}.delay.{limit}" for limit in DELAY_LIMITS}
        self.status_exchange = f"{self.tasks}.workers"
        self.reply_prefix = f"{self.tasks}.reply."

    def delay_queue(self, delay: float) -> str:
        return next(name for limit, name in self.delays.items() if delay <= limit)

    def declare_metacats(self, connection: Connection, channel: Channel) -> None:
        """Declare exactly what Metacat does. Any other argument would make the broker refuse one of us."""
        connection.call(channel.exchange_declare, self.exchange, "direct", durable=True)
        self.declare_tasks(connection, channel)
        connection.call(channel.queue_bind, self.tasks, self.exchange, self.tasks)

    def declare_tasks(self, connection: Connection, channel: Channel) -> None:
        arguments = {"x-max-priority": self.max_priority}
        connection.call(channel.queue_declare, self.tasks, durable=True, arguments=arguments)

    def declare_our_queues(self, inspector: QueueInspector) -> set[str]:
        """Declare our own queues, and return those that exist on a node that is down."""
        with_priorities = dict.fromkeys((self.heavy, self.doubtful, self.suspects), _WITH_PRIORITIES)
        return inspector.declare(
            with_priorities | dict.fromkeys((self.parked, *self.delays.values()), _CLASSIC)
        )

    def delete_retired_queues(self, connection: Connection) -> None:
        """Ask the broker to delete what earlier releases declared. Nothing depends on the answer."""
        # It always held one message and had no consumer, which monitors report as a stuck queue.
        connection.channel(on_refusal=lambda _: None).queue_delete(f"{self.tasks}.uptime")
