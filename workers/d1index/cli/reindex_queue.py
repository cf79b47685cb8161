"""This module reindexes through the workers: it queues the tasks, and for `--wait` checks the result."""

import logging
import sys
import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from d1index.broker.generator import TaskGenerator
from d1index.broker.status import Status, queue_depths, read_status, wait_until_idle
from d1index.indexing.bulk.job import FINDINGS, OBJECTS, ONLY, STALE, TASKS, BulkJob
from d1index.indexing.bulk.pool import ProcessPool
from d1index.indexing.bulk.reindex import choose_tasks
from d1index.logs import log
from d1index.progress import progress
from d1index.settings.groups import BrokerSettings

_MOST_ROUNDS = 3
_SECONDS_BETWEEN_LOGS = 5
_OTHER_RULES = (
    "Workers that index by other rules than this command's are running: {}. Give them and this command the "
    "same release, --rules, --formats-file and --ontologies."
)
_STILL_OUTDATED = (
    "Its task has run, but its document is not current. See `d1index status` with this pid, and check that "
    "the workers use the same store and Solr core."
)


class QueuedReindex:
    """A reindex whose tasks the workers run."""

    def __init__(self, pool: ProcessPool, broker: BrokerSettings, priority: int) -> None:
        self._pool = pool
        self._broker = broker
        self._priority = priority
        self._other_indexers: set[str] = set()
        # This also finds a broker that is down before the store has been walked.
        depths = queue_depths(broker, partial=True)
        if broker.queue in depths.unreachable:
            depths.require_complete()
        self._parked_before = depths.parked

    def queue(self, job: BulkJob) -> Counter[str]:
        """Queue a task for each outdated object. Return the comparison's counts, with `queued`."""
        counts, pids = choose_tasks(self._pool, job)
        counts["queued"] = self._submit(pids)
        return counts

    def queue_and_verify(self, job: BulkJob, rollout_timeout: float) -> Counter[str]:
        """Queue the tasks, wait, and compare again. What is still outdated becomes the job's findings.

        An empty queue proves nothing, since a worker of the last release writes documents that are outdated
        at once. So this first waits for such workers to go, and queues again whatever they still got.
        """
        deadline = time.monotonic() + rollout_timeout
        self._wait_for_rollout(deadline)
        counts = self.queue(job)
        last_job, queued = job, counts["queued"]
        for number in range(1, _MOST_ROUNDS + 1):
            counts["parked"] = max(0, self._wait_for_tasks(queued).parked - self._parked_before)
            self._pool.pipeline.index.soft_commit()
            last_job = self._job_to_verify(job, last_job, number)
            found, pids = choose_tasks(self._pool, last_job)
            if not found["stale"]:
                return counts
            if number == _MOST_ROUNDS or counts["parked"] or not self._wait_for_rollout(deadline):
                break
            log(logging.INFO, "reindex_repeated", outdated=found["stale"])
            queued = self._submit(pids)
        self._record_outdated(last_job, job)
        return counts

    def _submit(self, pids: Iterable[str]) -> int:
        with TaskGenerator(self._broker) as generator:
            return generator.submit_all(pids, priority=self._priority)

    def _wait_for_rollout(self, deadline: float) -> bool:
        """Wait until every consumer indexes by our rules. Return False if the deadline comes first."""
        has_warned = False
        while True:
            status = read_status(self._broker, partial=True)
            self._other_indexers = set(status.other_indexers(self._pool.pipeline.rules_digest))
            if not self._other_indexers or time.monotonic() > deadline:
                return not self._other_indexers
            if not has_warned:
                seconds = round(deadline - time.monotonic())
                log(logging.WARNING, "waiting_for_rollout", cause=self._other_rules(), seconds=seconds)
                has_warned = True
            time.sleep(1)

    def _other_rules(self) -> str:
        return _OTHER_RULES.format(", ".join(sorted(self._other_indexers)))

    def _wait_for_tasks(self, queued: int) -> Status:
        done, logged_at, has_warned = 0, time.monotonic(), False
        with progress("Indexing", queued, log_figures=None) as advance:

            def show(status: Status) -> None:
                nonlocal done, logged_at, has_warned
                self._other_indexers.update(status.other_indexers(self._pool.pipeline.rules_digest))
                newly_done = max(0, queued - status.unfinished - done)
                done += newly_done
                advance(newly_done)
                if status.unfinished and not status.depths.consumers and not has_warned:
                    log(logging.WARNING, "no_workers", cause="No worker is taking tasks. Still waiting.")
                    has_warned = True
                if not sys.stderr.isatty() and time.monotonic() - logged_at > _SECONDS_BETWEEN_LOGS:
                    values = {
                        "left": status.unfinished,
                        "rate": status.rate,
                        "seconds_left": status.seconds_left,
                    }
                    log(logging.INFO, "reindex_progress", done=done, workers=len(status.workers), **values)
                    logged_at = time.monotonic()

            return wait_until_idle(self._broker, show)

    def _job_to_verify(self, job: BulkJob, last_job: BulkJob, number: int) -> BulkJob:
        """Return a job that covers what `last_job` queued, or all of `job` if others may have spoilt more."""
        spool = job.spool.within(f"round-{number}")
        if self._other_indexers:
            return replace(job, spool=spool, force=False)
        for bucket in spool.buckets():
            spool.add(ONLY, bucket, _outdated(last_job, bucket))
        return replace(job, spool=spool, only=spool, force=False)

    def _record_outdated(self, last_job: BulkJob, job: BulkJob) -> None:
        detail = self._other_rules() if self._other_indexers else _STILL_OUTDATED
        for bucket in job.spool.buckets():
            job.spool.add(
                FINDINGS, bucket, [[pid, "outdated", detail] for pid in _outdated(last_job, bucket)]
            )


def _outdated(job: BulkJob, bucket: str) -> list[str]:
    """Return the pids in the store for which the job's comparison chose a task."""
    chosen = {*job.spool.read(STALE, bucket), *job.spool.read(TASKS, bucket)}
    return sorted(chosen.intersection(job.spool.read(OBJECTS, bucket)))
