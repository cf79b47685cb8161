"""The processes that work through a store's buckets."""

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
from d1index.indexing.bulk.spool import Spool, digits_for
from d1index.indexing.pipeline import Pipeline, open_pipeline, relax_collector
from d1index.logs import log
from d1index.model.errors import D1IndexError, Unavailable
from d1index.progress import Figures, progress
from d1index.settings.config import Config, setting, whole_number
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
    """`pipeline` is this process's own; each of the others has one too."""

    def __init__(self, pipeline: Pipeline, spool: Spool, pool: ProcessPoolExecutor) -> None:
        self.pipeline = pipeline
        self.spool = spool
        self._pool = pool

    def each(
        self, label: str, work: Pass, job: BulkJob, meanwhile: Callable[[], None] | None = None
    ) -> Counter[str]:
        """Run a pass on every bucket, and return the sum of its counts."""
        totals: Counter[str] = Counter()
        futures = [self._pool.submit(_work, work, job, bucket) for bucket in job.spool.buckets()]
        with progress(label, len(futures), log_figures=_log_progress) as advance:
            if meanwhile:
                meanwhile()
            for future in as_completed(futures):
                totals.update(future.result())
                advance(1)
        return totals


def _log_progress(label: str, figures: Figures) -> None:
    log(logging.INFO, "sweep_progress", step=label, **figures)


@contextmanager
def open_pool(config: Config) -> Iterator[ProcessPool]:
    """Check the store and Solr, and start the processes. Call it before starting any thread."""
    pipeline = open_pipeline(config)
    pipeline.check()
    # A process waits while Solr works, so one more than there are cores keeps them all busy.
    processes = config.load(BulkSettings).processes or min(len(os.sched_getaffinity(0)) + 1, 16)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="d1index-")))
        pool = ProcessPoolExecutor(processes, multiprocessing.get_context("fork"), _begin, (config,))
        stack.callback(pool.shutdown, cancel_futures=True)
        try:
            pool.submit(int).result()
            yield ProcessPool(pipeline, Spool(folder, digits_for(pipeline.store)), pool)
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
