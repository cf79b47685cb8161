"""This module holds the tasks that a worker has not started, and decides how many make a batch."""

from collections import deque
from collections.abc import Container

from d1index.broker.generator import BULK_PRIORITY
from d1index.broker.subscription import Delivery
from d1index.worker.executor import BatchJob

# Below this, Solr's cost for each request outweighs its cost for each document.
_SMALLEST_BATCH = 50


class Backlog:
    """The tasks that wait for a batch, by priority. `batch_size` adapts to how long batches take."""

    def __init__(self, largest_batch: int, batch_seconds: float) -> None:
        self._waiting: dict[int, deque[Delivery]] = {}
        self._largest = largest_batch
        self._smallest = min(_SMALLEST_BATCH, largest_batch)
        self._batch_seconds = batch_seconds
        self.batch_size = self._smallest

    def __bool__(self) -> bool:
        return any(self._waiting.values())

    def add(self, delivery: Delivery, *, first: bool = False) -> None:
        waiting = self._waiting.setdefault(delivery.message.priority, deque())
        waiting.insert(0 if first else len(waiting), delivery)

    def take_batch(self, running: Container[str], *, with_bulk: bool = True) -> list[Delivery]:
        """Take tasks of one priority, the highest there is, so that bulk work never slows an urgent batch.

        Tasks of `running` pids stay behind: two batches with one pid would only conflict in Solr.
        """
        for priority in sorted(self._waiting, reverse=True):
            if priority <= BULK_PRIORITY and not with_bulk:
                break
            waiting = self._waiting[priority]
            batch: list[Delivery] = []
            passed: list[Delivery] = []
            while waiting and len(batch) < self.batch_size:
                delivery = waiting.popleft()
                (passed if delivery.message.pid in running else batch).append(delivery)
            waiting.extendleft(reversed(passed))
            if batch:
                return batch
        return []

    def take_all(self) -> list[Delivery]:
        waiting, self._waiting = self._waiting, {}
        return [delivery for deliveries in waiting.values() for delivery in deliveries]

    def note_finished(self, job: BatchJob) -> None:
        """Adjust the batch size to how a batch went."""
        if not job.light:
            return
        if job.outage:
            # If one of its tasks brings the outage about, smaller batches set the others free.
            self.batch_size = max(1, min(self.batch_size, len(job.tasks) // 2))
        else:
            self.adapt_size(len(job.tasks), job.age)

    def adapt_size(self, count: int, seconds: float) -> None:
        """Move the batch size toward what fits in the time. An urgent task waits about one batch."""
        if count * 2 < self.batch_size and seconds < self._batch_seconds:
            return
        fitting = count * self._batch_seconds / max(seconds, 1e-6)
        size = max((self.batch_size + fitting) / 2, self._smallest)
        self.batch_size = round(min(size, self.batch_size * 2, self._largest))
