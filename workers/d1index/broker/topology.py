"""The exchange and queue that Metacat declares, and ours beside them."""

from pika.channel import Channel

from d1index.broker.connection import NOT_FOUND, BrokerRefusal, Connection
from d1index.settings.groups import BrokerSettings

# A delayed task waits in the first queue whose limit, in seconds, covers its delay. The limits are
# fixed, so workers with different settings share the same queues. The last one stays well under
# the 30 minutes for which RabbitMQ lets a consumer hold a message.
DELAY_LIMITS = (5, 60, 900)

# Never a quorum queue, whatever the broker's default: that would drop a message after 20 deliveries.
_CLASSIC = {"x-queue-type": "classic"}
_WITH_PRIORITIES = {**_CLASSIC, "x-max-priority": 10}
_LATEST_ONLY = {**_CLASSIC, "x-max-length": 1}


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
        self.uptime = f"{self.tasks}.uptime"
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

    def declare_ours(self, connection: Connection, channel: Channel) -> None:
        connection.call(channel.exchange_declare, self.status_exchange, "fanout", durable=True)
        for name in (self.heavy, self.doubtful, self.suspects):
            connection.call(channel.queue_declare, name, durable=True, arguments=_WITH_PRIORITIES)
        for name in (self.parked, *self.delays.values()):
            connection.call(channel.queue_declare, name, durable=True, arguments=_CLASSIC)
        connection.call(channel.queue_declare, self.uptime, durable=True, arguments=_LATEST_ONLY)


class QueueInspector:
    """Reads queues' depths without creating them."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._channel = connection.channel()

    def measure(self, queue: str) -> tuple[int, int] | None:
        """Return how many messages are ready and how many consumers listen, or None if there is no queue."""
        try:
            answer = self._connection.call(self._channel.queue_declare, queue, passive=True)
        except BrokerRefusal as refusal:
            if refusal.code != NOT_FOUND or self._channel.is_open:
                raise
            self._channel = self._connection.channel()
            return None
        return answer.message_count, answer.consumer_count

    def depth(self, queue: str) -> int:
        return (self.measure(queue) or (0, 0))[0]
