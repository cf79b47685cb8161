"""`d1index reindex` indexes the whole store or a selection, by itself or through the workers."""

import argparse
import hashlib
import logging
import re
import signal
from collections import Counter
from dataclasses import replace
from itertools import islice
from pathlib import Path

from d1index.cli.moments import moment
from d1index.cli.output import print_json, printable
from d1index.cli.pid_sources import add_pid_sources, listed_pids, spool_pids
from d1index.cli.withdrawals import restore_withdrawals
from d1index.indexing.bulk.audit import findings_in
from d1index.indexing.bulk.job import BulkJob, Selection
from d1index.indexing.bulk.pool import BulkSettings, open_pool
from d1index.indexing.bulk.reindex import reindex_directly
from d1index.indexing.bulk.spool import WHOLE, Part
from d1index.indexing.pipeline import PIPELINE_SETTINGS
from d1index.logs import log
from d1index.model.errors import SettingsError
from d1index.node.settings import NodeSettings
from d1index.settings.config import Config, add_flags, seconds, whole_number
from d1index.settings.groups import BrokerSettings

EXAMPLE = """\
d1index reindex --wait
d1index reindex --direct --solr-url http://localhost:8983/solr/next
"""

_MOST_FAILURES_LISTED = 1000
_MOST_PARTS = 256
_SELECTION_FLAGS = (
    "pids",
    "pids_from",
    "pids_from_solr",
    "pids_from_node",
    "format_id",
    "since",
    "until",
    "force",
    "rebuild",
)


def _part(text: str) -> Part:
    found = re.fullmatch(r"([0-9]{1,4})/([0-9]{1,4})", text)
    if not found or not 1 <= int(found[1]) <= int(found[2]) <= _MOST_PARTS:
        raise argparse.ArgumentTypeError(f"{text!r} is not a part such as 1/4, of at most {_MOST_PARTS}")
    return Part(int(found[1]), int(found[2]))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_pid_sources(parser)
    add("--format-id", action="append", default=[], metavar="ID", help="Only this format; may be repeated")
    add("--since", type=moment, metavar="DATE", help="Only system metadata modified then or later (UTC)")
    add("--until", type=moment, metavar="DATE", help="Only system metadata modified before then (UTC)")
    add("--force", action="store_true", help="Also objects whose documents look current")
    add("--direct", action="store_true", help="Index in this command's own processes, with no broker")
    add(
        "--rebuild", action="store_true", help="--direct --force, and clear stale links and surplus documents"
    )
    add("--allow-mass-delete", action="store_true", help="Let --rebuild remove any number of documents")
    add("--work-dir", type=Path, metavar="DIR", help="Keep checkpoints here, so that a direct run can resume")
    add(
        "--part",
        type=_part,
        default=WHOLE,
        metavar="I/N",
        help="Do the Ith of N shares of a direct run. All N run at once, and share one --work-dir",
    )
    add("--priority", type=whole_number(0, 255), default=1, metavar="N", help="Of the tasks (default: 1)")
    add("--wait", action="store_true", help="Show progress, and succeed only once the index is current")
    add(
        "--rollout-timeout",
        type=seconds,
        default=600.0,
        metavar="SECONDS",
        help="How long --wait waits for workers with other rules to be replaced (default: 600)",
    )
    add("--json", action="store_true", help="Report as JSON")
    add_flags(parser, *PIPELINE_SETTINGS, BulkSettings, BrokerSettings, NodeSettings)


def run(arguments: argparse.Namespace, config: Config) -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    selection = Selection(frozenset(arguments.format_id), arguments.since, arguments.until)
    if arguments.since and arguments.until and arguments.since >= arguments.until:
        raise SettingsError("--since must be earlier than --until.")
    is_direct = arguments.direct or arguments.rebuild
    if arguments.part.total > 1 and not arguments.work_dir:
        raise SettingsError("--part needs --work-dir: a folder that all the parts share.")
    if arguments.work_dir and not is_direct:
        raise SettingsError("--work-dir and --part are for --direct. Queued tasks need neither.")
    # A digest, since a URL among the flags may hold a password.
    flags = hashlib.sha256(repr([getattr(arguments, name) for name in _SELECTION_FLAGS]).encode()).hexdigest()
    with open_pool(config, arguments.work_dir, arguments.part, flags) as pool:
        job = BulkJob(
            pool.spool, selection, force=arguments.force or arguments.rebuild, rebuild=arguments.rebuild
        )
        if (listed := listed_pids(arguments, config)) is not None:
            spool_pids(pool.spool, pool.pipeline.store, listed)
            job = replace(job, only=pool.spool)
        broker = config.load(BrokerSettings)
        # --direct needs no broker, so it asks only one that the settings name.
        if not is_direct or broker != BrokerSettings():
            restore_withdrawals(broker, pool.pipeline)
        if is_direct:
            counts = reindex_directly(pool, job, arguments.allow_mass_delete)
            report = _report(counts, "written", "deleted", "problems")
        else:
            from d1index.cli.reindex_queue import QueuedReindex  # pika is slow to import.

            queued = QueuedReindex(pool, broker, arguments.priority)
            if arguments.wait:
                report = _report(queued.queue_and_verify(job, arguments.rollout_timeout), "queued", "parked")
            else:
                report = _report(queued.queue(job), "queued")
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
