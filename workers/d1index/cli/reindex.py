"""`d1index reindex`"""

import argparse
import logging
import signal
import sys
import time
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime
from itertools import chain, islice

from d1index.cli.output import print_json, printable
from d1index.cli.pid_list import checked_pids, read_pids
from d1index.indexing.bulk.audit import findings_in
from d1index.indexing.bulk.job import ONLY, BulkJob, Selection
from d1index.indexing.bulk.pool import BulkSettings, ProcessPool, open_pool
from d1index.indexing.bulk.reindex import choose_tasks, reindex_directly
from d1index.indexing.index import chunks
from d1index.indexing.pipeline import PIPELINE_SETTINGS
from d1index.logs import log
from d1index.model.errors import SettingsError
from d1index.progress import progress
from d1index.settings.config import Config, add_flags, whole_number
from d1index.settings.groups import BrokerSettings

_MOST_FAILURES_LISTED = 1000


def _moment(text: str) -> datetime:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a date such as 2025-01-31 or 2025-01-31T12:00Z"
        ) from None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("pids", nargs="*", metavar="PID", help="Only these pids")
    add("--pids-from", metavar="FILE", help="Only the pids in this file, one on a line; - is standard input")
    add("--format-id", action="append", default=[], metavar="ID", help="Only this format; may be repeated")
    add("--since", type=_moment, metavar="DATE", help="Only system metadata modified then or later (UTC)")
    add("--until", type=_moment, metavar="DATE", help="Only system metadata modified before then (UTC)")
    add("--force", action="store_true", help="Also objects whose documents look current")
    add("--direct", action="store_true", help="Index in this command's own processes, with no broker")
    add(
        "--rebuild", action="store_true", help="--direct --force, and clear stale links and surplus documents"
    )
    add("--allow-mass-delete", action="store_true", help="Let --rebuild remove any number of documents")
    add("--priority", type=whole_number(0, 255), default=1, metavar="N", help="Of the tasks (default: 1)")
    add("--wait", action="store_true", help="Show progress, and return when the queue is empty")
    add("--json", action="store_true", help="Report as JSON")
    add_flags(parser, *PIPELINE_SETTINGS, BulkSettings, BrokerSettings)


def run(arguments: argparse.Namespace, config: Config) -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    selection = Selection(frozenset(arguments.format_id), arguments.since, arguments.until)
    if arguments.since and arguments.until and arguments.since >= arguments.until:
        raise SettingsError("--since must be earlier than --until.")
    with open_pool(config) as pool:
        job = BulkJob(
            pool.spool, selection, force=arguments.force or arguments.rebuild, rebuild=arguments.rebuild
        )
        if arguments.pids or arguments.pids_from is not None:
            listed = read_pids(arguments.pids_from) if arguments.pids_from is not None else ()
            for pids in chunks(chain(checked_pids(arguments.pids), listed), 50_000):
                pool.spool.spread(ONLY, pool.pipeline.store, [(pid, pid) for pid in pids])
            job = replace(job, only=pool.spool)
        if arguments.direct or arguments.rebuild:
            counts = reindex_directly(pool, job, arguments.allow_mass_delete)
            report = _report(counts, "written", "deleted", "problems")
        else:
            report = _queue(pool, job, arguments, config.load(BrokerSettings))
        findings = findings_in(job.spool)
        failures = list(islice(findings, _MOST_FAILURES_LISTED))
        report["failed"] = len(failures) + sum(1 for _ in findings)
    if not report["objects"]:
        log(logging.WARNING, "nothing_selected", cause="No object in the store matches.")
    if arguments.json:
        print_json({**report, "failures": [failure._asdict() for failure in failures]})
    else:
        for failure in failures:
            print(printable(f"{failure.kind}: {failure.pid}: {failure.detail}"))
        print(", ".join(f"{count:,} {name}" for name, count in report.items()))
    return 1 if report["failed"] or report.get("parked") else 0


def _report(counts: Counter[str], *more: str) -> dict[str, int]:
    current = counts["objects"] - counts["stale"]
    return {"objects": counts["objects"], "current": current, **{name: counts[name] for name in more}}


def _queue(
    pool: ProcessPool, job: BulkJob, arguments: argparse.Namespace, broker: BrokerSettings
) -> dict[str, int]:
    from d1index.broker.generator import TaskGenerator
    from d1index.broker.status import queue_depths

    # This also finds a broker that is down before the store has been walked.
    parked_before = queue_depths(broker).parked
    counts, pids = choose_tasks(pool, job)
    with TaskGenerator(broker) as generator:
        counts["queued"] = generator.submit_all(pids, priority=arguments.priority)
    if not arguments.wait:
        return _report(counts, "queued")
    counts["parked"] = max(0, _wait(broker, counts["queued"]) - parked_before)
    pool.pipeline.index.soft_commit()
    return _report(counts, "queued", "parked")


def _wait(broker: BrokerSettings, queued: int) -> int:
    """Wait for the workers, and return how many tasks are parked then."""
    from d1index.broker.status import Status, wait_until_idle

    done, logged_at, warned = 0, time.monotonic(), False
    with progress("Indexing", queued, log_figures=None) as advance:

        def show(status: Status) -> None:
            nonlocal done, logged_at, warned
            advance((now_done := max(done, queued - status.unfinished)) - done)
            done = now_done
            if status.unfinished and not status.depths.consumers and not warned:
                log(logging.WARNING, "no_workers", cause="No worker is taking tasks. Still waiting.")
                warned = True
            if not sys.stderr.isatty() and time.monotonic() - logged_at > 5:
                values = {"left": status.unfinished, "rate": status.rate, "seconds_left": status.seconds_left}
                log(logging.INFO, "reindex_progress", done=done, workers=len(status.workers), **values)
                logged_at = time.monotonic()

        return wait_until_idle(broker, show).parked
