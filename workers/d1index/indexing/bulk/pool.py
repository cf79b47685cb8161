"""A pool of processes runs each pass of a reindex or an audit, one bucket of pids at a time."""

import logging
import multiprocessing
import os
import signal
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from d1index.indexing.bulk.job import BulkJob
from d1index.indexing.bulk.spool import WHOLE, Part, Spool, digits_for, estimate_objects
from d1index.indexing.bulk.work_dir import Checkpoint, open_work_dir
from d1index.indexing.pipeline import Pipeline, open_pipeline, relax_collector
from d1index.logs import log
from d1index.model.errors import D1IndexError, Unavailable
from d1index.progress import Figures, progress
from d1index.settings.config import Config, setting, whole_number
from d1index.storage.settings import StoreSettings
from hashstore.interface import Backoff

Pass = Callable[[Pipeline, BulkJob, str], Counter[str]]

_PATIENCE_SECONDS = 60

_pipeline: Pipeline


@dataclass(frozen=True)
class BulkSettings:
    """Reindex and audit."""

    processes: int | None = setting(
        None, "Processes to work in; without it, one more than there are cores", parse=whole_number(1, 256)
    )


class ProcessPool:
    """The processes of one reindex or audit. They are processes because parsing holds the interpreter lock.

    Each has a pipeline of its own, and `pipeline` is that of this process.

    Args:
        objects: About how many objects the store has.
        resumable: Keep checkpoints in the spool, and skip the buckets that they list.
    """

    def __init__(
        self, pipeline: Pipeline, spool: Spool, executor: ProcessPoolExecutor, objects: int, resumable: bool
    ) -> None:
        self.pipeline = pipeline
        self.spool = spool
        self._executor = executor
        self._objects = objects
        self.is_resumable = resumable

    def each(
        self,
        label: str,
        work: Pass,
        job: BulkJob,
        meanwhile: Callable[[], None] | None = None,
        items: int | None = None,
    ) -> Counter[str]:
        """Run a pass on every bucket, and return the sum of its counts.

        In a split reindex it runs this part's buckets, and waits until the other parts have run theirs.

        Args:
            meanwhile: Work for this process while the others begin. Only the first part does it.
            items: How many objects the pass handles in all, for the progress. By default, all of them.
        """
        checkpoint = Checkpoint(job.spool, work.__name__) if self.is_resumable else None
        finished = checkpoint.done if checkpoint else {}
        buckets = [bucket for bucket in job.spool.own_buckets() if bucket not in finished]
        futures = {self._executor.submit(_work, work, job, bucket): bucket for bucket in buckets}
        # Digests spread evenly, so each bucket has the same share of the work.
        in_a_bucket = max(1, (self._objects if items is None else items) // len(job.spool.buckets()))
        totals: Counter[str] = Counter()
        with progress(label, in_a_bucket * len(buckets), log_figures=_log_progress) as advance:
            if meanwhile and job.spool.part.number == 1 and not finished:
                meanwhile()
            for future in as_completed(futures):
                totals.update(future.result())
                if checkpoint:
                    checkpoint.add(futures[future], future.result())
                advance(in_a_bucket)
        if not checkpoint:
            return totals
        checkpoint.save()
        return checkpoint.wait_for_all_parts()

    def finished_buckets(self, work: Pass) -> list[str]:
        """Return the buckets that an earlier, interrupted run finished in a pass."""
        return list(Checkpoint(self.spool, work.__name__).done) if self.is_resumable else []


def _log_progress(label: str, figures: Figures) -> None:
    log(logging.INFO, "sweep_progress", step=label, **figures)


@contextmanager
def open_pool(
    config: Config, work_dir: Path | None = None, part: Part = WHOLE, job_settings: object = None
) -> Iterator[ProcessPool]:
    """Check the store and Solr, and start the processes. Call it before starting any thread.

    Args:
        work_dir: Keep the spool here, so that the run can resume, and not in a temporary folder.
        part: This machine's share of a split reindex, whose parts all have the same `work_dir`.
        job_settings: What the run covers, as JSON. A run with other settings is not resumed.
    """
    pipeline = open_pipeline(config)
    pipeline.check()
    # A process waits while Solr works, so one more than there are cores keeps them all busy.
    processes = config.load(BulkSettings).processes or min(len(os.sched_getaffinity(0)) + 1, 16)
    with ExitStack() as stack:
        objects = estimate_objects(pipeline.store)
        if work_dir:
            # Each part may reach the collection through another node, so only its name is compared.
            core = pipeline.solr.url.rpartition("/")[2]
            store = config.load(StoreSettings).store
            settings = {
                "core": core,
                "store": store,
                "selection": job_settings,
                "rules": pipeline.rules_digest,
            }
            spool = stack.enter_context(open_work_dir(work_dir, part, objects, settings))
        else:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="d1index-"))
            spool = Spool(Path(folder), digits_for(objects, parts=1))
        executor = ProcessPoolExecutor(processes, multiprocessing.get_context("fork"), _begin, (config,))
        stack.callback(executor.shutdown, cancel_futures=True)
        try:
            executor.submit(int).result()
            yield ProcessPool(pipeline, spool, executor, objects, resumable=bool(work_dir))
        except BrokenProcessPool:
            raise D1IndexError(
                "One of our processes was killed, perhaps for want of memory. "
                "Run the command again, with fewer --processes."
            ) from None


def _begin(config: Config) -> None:
    global _pipeline
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    _pipeline = open_pipeline(config)
    relax_collector()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _work(work: Pass, job: BulkJob, bucket: str) -> Counter[str]:
    """Run one pass on one bucket. Every pass may be repeated, so a short outage is sat out."""
    deadline, backoff = None, Backoff(0.5, 4)
    while True:
        try:
            return work(_pipeline, job, bucket)
        except Unavailable as outage:
            if deadline is None:
                deadline = time.monotonic() + _PATIENCE_SECONDS
                log(logging.WARNING, "outage", cause=outage)
            elif time.monotonic() > deadline:
                raise
            backoff.sleep()
