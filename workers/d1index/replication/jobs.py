"""This module keeps the work that the Coordinating Node has asked for, and the threads that do it.

A job is a record in the store, written before the request is answered and removed when the work is done.
So it outlives a restart, and any server on the same store may take it.
"""

import logging
import secrets
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass

from d1index.logs import log
from d1index.model.errors import D1IndexError
from d1index.repository.record_store import Record, RecordStore
from d1index.repository.replicas import pid_digest
from d1index.repository.summary import milliseconds, now
from hashstore.interface import Backoff

TRANSFERS = "replication/transfers"
REFRESHES = "replication/refreshes"

# How often to look for jobs that another server accepted and could not finish.
_IDLE_SECONDS = 30.0
_SECONDS_WHEN_LOCKED = 2.0
_LONGEST_PAUSE = 600.0
_SECONDS_TO_STOP = 5.0


@dataclass(frozen=True)
class Job:
    """One job. `record` has `pid`, `accepted` in milliseconds since 1970, and what its kind needs."""

    name: str
    record: Record

    @property
    def pid(self) -> str:
        return str(self.record["pid"])

    @property
    def age(self) -> float:
        """The seconds since it was accepted."""
        return (milliseconds(now()) - int(self.record["accepted"])) / 1000


class JobFolder:
    """The jobs of one kind, in one folder of the store."""

    def __init__(self, records: RecordStore, folder: str) -> None:
        self.records, self.folder = records, folder

    def add(self, pid: str, **values: object) -> None:
        # Each request gets a record of its own, so that finishing one job can never remove a later request.
        accepted = milliseconds(now())
        name = f"{self.folder}/{accepted:015d}-{secrets.token_hex(4)}-{pid_digest(pid)}"
        self.records.write(name, {"pid": pid, "accepted": accepted, **values})

    def names(self) -> list[str]:
        """Return the jobs' names, the oldest first."""
        return [f"{self.folder}/{name}" for name in sorted(self.records.children(self.folder))]

    def pid_digests(self) -> set[str]:
        """Return the `pid_digest` of every pid that has a job."""
        return {_digest_in(name) for name in self.names()}


class JobRunner:
    """Threads that run a folder's jobs. Only one job for a pid runs at a time, on all servers together.

    A job is removed when `work` returns. If `work` raises, the job is tried again after a growing pause.
    """

    def __init__(self, jobs: JobFolder, work: Callable[[Job], None], threads: int) -> None:
        self._jobs, self._work = jobs, work
        self.stopping = threading.Event()
        self._wakes = [threading.Event() for _ in range(threads)]
        self._threads = [
            threading.Thread(target=self._loop, args=(wake,), name="replication", daemon=True)
            for wake in self._wakes
        ]
        # For each job that has failed: when to try it again, and its later pauses.
        self._retries: dict[str, tuple[float, Backoff]] = {}

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def wake(self) -> None:
        for wake in self._wakes:
            wake.set()

    def stop(self) -> None:
        """End the threads. One that waits for another node is left behind, and its job stays in the store."""
        self.stopping.set()
        self.wake()
        deadline = time.monotonic() + _SECONDS_TO_STOP
        for thread in self._threads:
            thread.join(max(0, deadline - time.monotonic()))

    def _loop(self, wake: threading.Event) -> None:
        while not self.stopping.is_set():
            wake.clear()
            try:
                pause = self._run_due_jobs()
            except (OSError, D1IndexError) as error:
                log(logging.ERROR, "replication_jobs_unreadable", cause=error)
                pause = _IDLE_SECONDS
            if not self.stopping.is_set():
                wake.wait(pause)

    def _run_due_jobs(self) -> float:
        """Go through the folder once, and return the seconds until it should be looked at again."""
        names = self._jobs.names()
        for finished_elsewhere in set(self._retries).difference(names):
            self._retries.pop(finished_elsewhere, None)
        next_look = time.monotonic() + _IDLE_SECONDS
        for name in names:
            if self.stopping.is_set():
                break
            if self._is_due(name) and not self._run_unless_locked(name):
                # Whoever holds the pid may have listed the folder before this job was added.
                next_look = min(next_look, time.monotonic() + _SECONDS_WHEN_LOCKED)
            elif retry := self._retries.get(name):
                next_look = min(next_look, retry[0])
        return max(0, next_look - time.monotonic())

    def _is_due(self, name: str) -> bool:
        retry = self._retries.get(name)
        return not retry or retry[0] <= time.monotonic()

    def _run_unless_locked(self, name: str) -> bool:
        with ExitStack() as held:
            try:
                lock = f"{self._jobs.folder} {_digest_in(name)}"
                held.enter_context(self._jobs.records.store.lock(lock, wait=False))
            except BlockingIOError:
                return False
            # Another thread may have just tried it.
            if self._is_due(name):
                self._run(name)
        return True

    def _run(self, name: str) -> None:
        record = None
        try:
            record = self._jobs.records.read(name)
            if record:
                self._work(Job(name, record))
                self._jobs.records.remove(name)
            self._retries.pop(name, None)
        except Exception as error:  # A fault in one job must not end the thread that runs all the others.
            _, backoff = self._retries.get(name) or (0, Backoff(1, _LONGEST_PAUSE))
            delay = backoff.next_delay()
            self._retries[name] = (time.monotonic() + delay, backoff)
            pid = record and record.get("pid")
            log(logging.WARNING, "replication_job_postponed", pid=pid, cause=error, seconds=delay)


def _digest_in(job_name: str) -> str:
    return job_name.rpartition("-")[2]
