"""This module runs the pipeline in threads, so that the main thread is always free for the broker."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from queue import SimpleQueue
from typing import TYPE_CHECKING

from d1index.broker.subscription import Delivery
from d1index.model.errors import SettingsError, Unavailable
from d1index.model.tasks import ResultKind, Task, TaskResult

if TYPE_CHECKING:
    from d1index.indexing.pipeline import Pipeline


@dataclass(eq=False)
class BatchJob:
    """One run of the pipeline: a batch of tasks if it is `light`, or else one task of any size.

    When it has finished, either `outage` says why the store or Solr could not be used, or `results` holds
    the pids that are not simply done. `deliveries` is emptied if the tasks go back to the broker early.
    """

    pipeline: "Pipeline"
    deliveries: list[Delivery]
    tasks: list[Task]
    light: bool
    began: float = field(default_factory=time.monotonic)
    results: dict[str, TaskResult] = field(default_factory=dict)
    outage: str | None = None

    @property
    def age(self) -> float:
        return time.monotonic() - self.began


class BatchExecutor:
    """A pool with `--lanes` threads for batches, and one more for a task that runs alone.

    It is not a `ThreadPoolExecutor`, since those join their threads at exit, and a hung store can hold one
    for ever. Only the main thread calls the methods. `wake` is called whenever a job has finished.
    """

    def __init__(self, batch_threads: int, wake: Callable[[], None]) -> None:
        self.running: list[BatchJob] = []
        self._batch_threads = batch_threads
        self._wake = wake
        self._to_do: SimpleQueue[BatchJob] = SimpleQueue()
        self._finished: SimpleQueue[BatchJob] = SimpleQueue()
        for number in range(batch_threads + 1):
            threading.Thread(target=self._serve, name=f"batch-{number}", daemon=True).start()

    def has_room(self, *, light: bool) -> bool:
        return sum(job.light == light for job in self.running) < (self._batch_threads if light else 1)

    def has_room_for_bulk_work(self) -> bool:
        """Bulk work leaves one thread to urgent tasks, unless there is only one."""
        running = sum(job.light and job.tasks[0].is_bulk_work for job in self.running)
        return running < max(1, self._batch_threads - 1)

    def pids_in_batches(self) -> set[str]:
        return {task.pid for job in self.running if job.light for task in job.tasks}

    def start(self, job: BatchJob) -> None:
        self.running.append(job)
        self._to_do.put(job)

    def take_finished(self) -> list[BatchJob]:
        jobs = [self._finished.get() for _ in range(self._finished.qsize())]
        for job in jobs:
            self.running.remove(job)
        return jobs

    def _serve(self) -> None:
        while True:
            job = self._to_do.get()
            try:
                job.results = _run(job.pipeline, job.tasks, job.light)
            except (Unavailable, SettingsError) as error:
                job.outage = str(error)
            self._finished.put(job)
            self._wake()


def _run(pipeline: "Pipeline", tasks: list[Task], light: bool) -> dict[str, TaskResult]:
    """Run the tasks. If that raises what the pipeline does not catch, find the pid that is to blame."""
    try:
        return pipeline.run(tasks, light=light)
    except (Unavailable, SettingsError):
        raise
    except BaseException as error:
        # A panic in a Rust library is not an Exception, and must not end the thread.
        cause = f"{type(error).__name__}: {error}"
        if len({task.pid for task in tasks}) == 1:
            values = {"values": {"pid": tasks[0].pid}}
            logging.getLogger("d1index").error("task_crashed", exc_info=True, extra=values)
            return {tasks[0].pid: TaskResult(ResultKind.FAILED, cause)}
    by_pid: dict[str, list[Task]] = {}
    for task in tasks:
        by_pid.setdefault(task.pid, []).append(replace(task, interrupted=True))
    return {pid: result for own in by_pid.values() for pid, result in _run(pipeline, own, light).items()}
