"""This module learns what the queues hold and the workers do, without the broker's management plugin."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from d1index.broker.connection import RESTART_THE_NODE, Connection, QueueUnreachable
from d1index.broker.inspector import QueueInspector
from d1index.broker.replies import ReplyQueue, send_json
from d1index.broker.topology import Topology
from d1index.settings.groups import BrokerSettings

_ANSWER_SECONDS = 3.0


@dataclass(frozen=True)
class Depths:
    """The messages that no worker holds, by queue, and who is connected."""

    waiting: int
    heavy: int
    suspects: int
    retrying: int
    parked: int
    consumers: int
    """Consumers of Metacat's queue: our workers that are ready, and any other indexer."""
    workers: int
    """Our workers, ready or not."""
    unreachable: dict[str, str] = field(default_factory=dict)
    """The queues whose depth is not known, each with the name of the field above that is too low for it."""
    parked_is_in_use: bool = False
    """Someone is reading the parked queue, which makes `parked` too low for a moment."""

    def require_complete(self) -> None:
        """Raise `QueueUnreachable` unless every queue could be measured."""
        if self.unreachable:
            raise QueueUnreachable(
                f"Cannot tell how many tasks are left: RabbitMQ cannot reach {', '.join(self.unreachable)}. "
                f"{RESTART_THE_NODE}"
            )


@dataclass(frozen=True)
class WorkerReport:
    """One worker's account of itself. Counts run from its start; `rate` is in tasks a second."""

    name: str = ""
    release: str = ""
    ready: bool = False
    trouble: str | None = None
    uptime: float = 0
    held: int = 0
    delayed: int = 0
    received: int = 0
    done: int = 0
    rate: float = 0
    outcomes: dict[str, int] = field(default_factory=dict)
    documents: dict[str, int] = field(default_factory=dict)
    problems: dict[str, int] = field(default_factory=dict)
    rules: str | None = ""
    """The digest of the rules that it indexes by. None while it starts, and empty in the first release."""


@dataclass(frozen=True)
class Status:
    """Queues and workers at one moment. `blocked` is the broker's reason for taking no messages."""

    depths: Depths
    workers: list[WorkerReport]
    blocked: str | None = None

    @property
    def waiting(self) -> int:
        return self.depths.waiting + self.depths.heavy + self.depths.suspects

    @property
    def in_progress(self) -> int:
        return sum(worker.held for worker in self.workers)

    @property
    def retrying(self) -> int:
        return self.depths.retrying + sum(worker.delayed for worker in self.workers)

    @property
    def parked(self) -> int:
        return self.depths.parked

    @property
    def unfinished(self) -> int:
        return self.waiting + self.in_progress + self.retrying

    @property
    def silent_workers(self) -> int:
        """Workers that are connected but did not answer. What they hold is not counted."""
        return max(0, self.depths.workers - len(self.workers))

    @property
    def rate(self) -> float:
        return round(sum(worker.rate for worker in self.workers), 1)

    @property
    def seconds_left(self) -> float | None:
        """How long the waiting tasks will take at this rate, or None if nothing moves."""
        left = self.waiting + self.in_progress
        return 0 if not left else round(left / self.rate, 1) if self.rate else None

    @property
    def problems(self) -> dict[str, int]:
        """The running workers' problems by cause, the commonest first."""
        total: dict[str, int] = {}
        for worker in self.workers:
            for cause, count in worker.problems.items():
                total[cause] = total.get(cause, 0) + count
        return dict(sorted(total.items(), key=lambda item: -item[1]))

    def other_indexers(self, rules_digest: str) -> list[str]:
        """Name the consumers whose documents would be outdated by the rules that have this digest."""
        names = [worker.name for worker in self.workers if worker.rules not in (None, rules_digest)]
        return [*names, "a consumer that is not d1index"] if self.has_foreign_consumer else names

    @property
    def has_foreign_consumer(self) -> bool:
        return self.depths.consumers > self.depths.workers

    def as_json(self) -> dict[str, Any]:
        names = ("waiting", "in_progress", "retrying", "parked", "rate", "seconds_left", "silent_workers")
        unknown = ("waiting", "retrying", "parked", "seconds_left") if self.depths.unreachable else ()
        return {
            **{name: None if name in unknown else getattr(self, name) for name in names},
            "consumers": self.depths.consumers,
            "blocked": self.blocked,
            "unreachable": list(self.depths.unreachable),
            "workers": [asdict(worker) for worker in self.workers],
            "problems": self.problems,
        }


def measure_depths(inspector: QueueInspector, topology: Topology) -> Depths:
    """Return the depth of each queue that can be reached, and name the others."""
    counted_as = {
        topology.tasks: "waiting",
        topology.heavy: "heavy",
        topology.doubtful: "suspects",
        topology.suspects: "suspects",
        **dict.fromkeys(topology.delays.values(), "retrying"),
        topology.parked: "parked",
    }
    tasks: Counter[str] = Counter()
    consumers, unreachable = {}, {}
    for queue, answer in inspector.measure_all(counted_as).items():
        if isinstance(answer, QueueUnreachable):
            unreachable[queue] = counted_as[queue]
        else:
            depth, consumers[queue] = answer or (0, 0)
            tasks[counted_as[queue]] += depth
    # Every worker listens to the delay queues, even while it is not ready, and to the longest one last.
    listeners = [
        consumers[queue] for queue in (topology.tasks, *topology.delays.values()) if queue in consumers
    ]
    return Depths(
        waiting=tasks["waiting"],
        heavy=tasks["heavy"],
        suspects=tasks["suspects"],
        retrying=tasks["retrying"],
        parked=tasks["parked"],
        consumers=consumers.get(topology.tasks, 0),
        workers=listeners[-1] if listeners else 0,
        unreachable=unreachable,
        parked_is_in_use=bool(consumers.get(topology.parked)),
    )


def _steady_depths(inspector: QueueInspector, topology: Topology, partial: bool) -> Depths:
    """Measure, waiting briefly for any reader of the parked queue to put its tasks back."""
    deadline = time.monotonic() + _ANSWER_SECONDS
    depths = measure_depths(inspector, topology)
    while depths.parked_is_in_use and time.monotonic() < deadline:
        time.sleep(0.05)
        depths = measure_depths(inspector, topology)
    if not partial:
        depths.require_complete()
    return depths


class _StatusRequest:
    """A question that is broadcast to all workers, and can be asked again on the same connection."""

    def __init__(self, connection: Connection, settings: BrokerSettings) -> None:
        self._connection = connection
        self._topology = Topology(settings)
        self._inspector = QueueInspector(connection)
        self._reply_queue = ReplyQueue(connection, self._topology)
        self._round = 0

    def status(self, *, partial: bool = False) -> Status:
        depths = _steady_depths(self._inspector, self._topology, partial)
        reports: list[WorkerReport] = []
        if depths.workers:
            self._round += 1
            request = {"reply_to": self._reply_queue.name, "round": self._round}
            send_json(self._reply_queue.channel, self._topology.status_exchange, "", request)

            def all_answered() -> bool:
                reports.extend(self._new_reports())
                return len(reports) >= depths.workers or bool(self._connection.blocked)

            self._connection.wait_up_to(all_answered, _ANSWER_SECONDS)
        return Status(depths, sorted(reports, key=lambda report: report.name), self._connection.blocked)

    def _new_reports(self) -> list[WorkerReport]:
        known = {each.name for each in fields(WorkerReport)}
        reports = [
            each.get("worker") for each in self._reply_queue.replies if each.get("round") == self._round
        ]
        self._reply_queue.replies.clear()
        return [
            WorkerReport(**{name: value for name, value in report.items() if name in known})
            for report in reports
            if isinstance(report, dict)
        ]


def queue_depths(settings: BrokerSettings, *, partial: bool = False) -> Depths:
    """Return the queues' depths and consumers. It asks no worker, and creates nothing.

    A queue whose node is down raises `QueueUnreachable`. With `partial` it is named in `unreachable` instead.
    """
    with Connection(settings, "status") as connection:
        return _steady_depths(QueueInspector(connection), Topology(settings), partial)


def read_status(settings: BrokerSettings, *, partial: bool = False) -> Status:
    """Return the depths, as `queue_depths` does, and every worker's report. A silent worker gets 3 s."""
    with Connection(settings, "status") as connection:
        return _StatusRequest(connection, settings).status(partial=partial)


def wait_until_idle(
    settings: BrokerSettings,
    progress: Callable[[Status], None] | None = None,
    *,
    timeout: float | None = None,
    interval: float = 0.2,
) -> Status:
    """Return once no task is waiting, in progress or due for a retry. Parked tasks do not count.

    `progress` gets each status on the way. With no worker it goes on waiting.

    Raises:
        TimeoutError: Tasks are left after `timeout` seconds.
        SettingsError: The broker refused the login.
        BrokerUnreachable: No broker answers.
        Unavailable: The broker cannot tell what is left, for example since a queue's node is down.
    """
    deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
    quiet_before = None
    while True:
        with Connection(settings, "status") as connection:
            request = _StatusRequest(connection, settings)
            # Once blocked, a connection answers nothing more, so the next status needs a new one.
            while not connection.blocked:
                status = request.status()
                if progress:
                    progress(status)
                # One status can miss a task on its way between a queue and a worker. Two cannot, if no
                # worker received anything in between.
                looks_idle = not (status.unfinished or status.silent_workers)
                quiet = [(each.name, each.received) for each in status.workers] if looks_idle else None
                if quiet is not None and quiet == quiet_before:
                    return status
                quiet_before = quiet
                if time.monotonic() > deadline:
                    raise TimeoutError(f"After {timeout:g} s, {status.unfinished} tasks are not finished.")
                time.sleep(_ANSWER_SECONDS if status.blocked else 0.05 if looks_idle else interval)
