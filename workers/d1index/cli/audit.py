"""`d1index audit` compares the store with the index, and can repair the index."""

import argparse
import json
import logging
import signal
import time
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import chain

from d1index.cli import pid_sources
from d1index.cli.audit_preview import run_preview
from d1index.cli.moments import moment
from d1index.cli.output import printable
from d1index.cli.withdrawals import restore_withdrawals
from d1index.indexing.bulk.audit import KINDS, REPAIRABLE, Audit, audit
from d1index.indexing.bulk.pool import BulkSettings, ProcessPool, open_pool
from d1index.indexing.bulk.recent import changed_on_cephfs
from d1index.indexing.bulk.spool import Spool
from d1index.indexing.dry_run import Finding
from d1index.indexing.pipeline import PIPELINE_SETTINGS
from d1index.logs import log
from d1index.maintenance.node_comparison import NodeComparison, compare_with_node
from d1index.model.errors import SettingsError, Unavailable
from d1index.node.settings import NodeSettings, connect
from d1index.progress import progress
from d1index.settings.config import Config, add_flags, seconds
from d1index.settings.groups import BrokerSettings
from d1index.storage.opening import open_reader
from d1index.storage.settings import StoreSettings

EXAMPLE = """
d1index audit
d1index audit --deep --repair
d1index audit --preview > what-would-change.txt
"""

# Metacat writes to the store a moment before it publishes the task.
_PUBLISH_SECONDS = 2.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--deep", action="store_true", help="Compare every field and link, not only fingerprints")
    add("--preview", action="store_true", help="Report what a switch from dataone-indexer would change")
    add("--repair", action="store_true", help="Mend what is found")
    add("--allow-mass-delete", action="store_true", help="Let --repair remove any number of documents")
    add("--grace", type=seconds, default=60.0, metavar="SECONDS", help="Longest wait for tasks (default: 60)")
    add(
        "--changed-since",
        type=moment,
        metavar="DATE",
        help="Only what has changed in the store since then: a date (UTC), or a span such as 2d or 36h",
    )
    add(
        "--margin",
        type=seconds,
        default=600.0,
        metavar="SECONDS",
        help="Look this much further back than --changed-since, for delays and wrong clocks (default: 600)",
    )
    add("--json", action="store_true", help="Report as JSON")
    add_flags(parser, *PIPELINE_SETTINGS, BulkSettings, BrokerSettings, NodeSettings)


def run(arguments: argparse.Namespace, config: Config) -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if arguments.preview:
        if arguments.repair or arguments.changed_since or getattr(arguments, "node", None):
            raise SettingsError("--preview reads the whole index and writes nothing. Use it by itself.")
        return run_preview(config, arguments.json)
    broker = config.load(BrokerSettings)
    on_node = None if arguments.changed_since else _compare_with_node(config)
    node_findings = on_node.findings if on_node else []
    with open_pool(config) as pool:
        only = None
        if arguments.changed_since:
            since = arguments.changed_since - timedelta(seconds=arguments.margin)
            only = _changed_since(since, pool, config)
        if arguments.repair:
            restore_withdrawals(broker, pool.pipeline)
        found = audit(pool, arguments.deep, lambda: _let_tasks_finish(broker, arguments.grace), only)
        remaining = found
        counts = found.counts()
        mendable = sum(counts[kind] for kind in REPAIRABLE)
        summary: dict[str, int] = {"objects": found.objects, "documents": found.documents, **counts}
        summary |= on_node.counts() if on_node else {}
        try:
            if arguments.repair and mendable:
                whole = _with_the_indexs_totals(found) if only and not arguments.allow_mass_delete else found
                remaining = whole.repair(arguments.allow_mass_delete)
            left = remaining.counts()
            if arguments.repair:
                summary["repaired"] = mendable - sum(left[kind] for kind in REPAIRABLE)
        finally:
            (_print_json if arguments.json else _print_text)(found, node_findings, summary)
    return int(
        bool(node_findings) or any(left[kind] for kind in KINDS if found.confirmed or kind not in REPAIRABLE)
    )


def _changed_since(since: datetime, pool: ProcessPool, config: Config) -> Spool:
    """Return a spool with the pids that have changed, as the node says if one is named, and else CephFS."""
    node = config.load(NodeSettings)
    if not node.node:
        return changed_on_cephfs(pool, config.load(StoreSettings), since)
    spool = pool.spool.within("recent")
    pid_sources.spool_pids(spool, pool.pipeline.store, pid_sources.on_node(node, since))
    return spool


def _with_the_indexs_totals(found: Audit) -> Audit:
    """Let the guard against mass deletes weigh a partial audit's findings against the whole index."""
    pipeline = found.pool.pipeline
    # The store has not been counted, so a sample must show that it is the right one.
    pipeline.require_own_store()
    documents = pipeline.solr.select("*:*", {"rows": 0})["response"]["numFound"]
    return replace(found, documents=documents, objects=documents - found.gone)


def _compare_with_node(config: Config) -> NodeComparison | None:
    settings = config.load(NodeSettings)
    if not settings.node:
        return None
    with connect(settings) as node:
        return compare_with_node(node, open_reader(config.load(StoreSettings)), settings.node_jobs, progress)


def _let_tasks_finish(broker: BrokerSettings, grace: float) -> bool:
    """Wait for the queue to empty, and say whether the findings can then be taken as final.

    Raises:
        SettingsError: The broker refuses our login.
    """
    from d1index.broker.connection import BrokerUnreachable
    from d1index.broker.status import Status, wait_until_idle

    busy, has_answered = True, False

    def watch(status: Status) -> None:
        nonlocal busy, has_answered
        has_answered = True
        busy = bool(status.unfinished or status.silent_workers)
        if busy and not (status.depths.consumers or status.depths.workers):
            raise TimeoutError

    time.sleep(min(grace, _PUBLISH_SECONDS))
    try:
        wait_until_idle(broker, watch, timeout=grace)
    except TimeoutError:
        return not busy
    except Unavailable as error:
        log(logging.WARNING, "broker_not_asked", cause=error)
        # With no broker there are no tasks to wait for. One that cannot tell, or went away, may have some.
        return isinstance(error, BrokerUnreachable) and not has_answered
    return True


def _print_json(found: Audit, node_findings: list[Finding], summary: dict[str, int]) -> None:
    # Written piece by piece, since an empty index gives a finding for every object.
    print(json.dumps({**summary, "confirmed": found.confirmed})[:-1] + ', "findings": [', end="")
    for number, finding in enumerate(chain(found.findings(), node_findings)):
        print(
            "," if number else "", "\n  ", json.dumps(finding._asdict(), ensure_ascii=False), sep="", end=""
        )
    print("]}")


def _print_text(found: Audit, node_findings: list[Finding], summary: dict[str, int]) -> None:
    for finding in chain(found.findings(), node_findings):
        kind = finding.kind if found.confirmed or finding.kind not in REPAIRABLE else f"{finding.kind}?"
        print(printable(f"{kind}: {finding.pid}: {finding.detail}"))
    print(", ".join(f"{count:,} {name}" for name, count in summary.items()))
    if not found.confirmed:
        print("Tasks may be waiting that would settle what is marked with ?. Audit again when they are done.")
