"""`d1index parked` lists, retries or drops the tasks in the dead-letter queue."""

import argparse
import sys
from collections.abc import Callable
from dataclasses import asdict
from functools import cache

from d1index.broker.parked import ParkedTask, drop_parked, list_parked, retry_parked
from d1index.cli.output import print_json, printable
from d1index.indexing.pipeline import PIPELINE_SETTINGS, Pipeline, open_pipeline
from d1index.indexing.withdrawn import read_withdrawn
from d1index.logs import redact
from d1index.model.errors import D1IndexError, SettingsError
from d1index.settings.config import Config, add_flags
from d1index.settings.groups import BrokerSettings
from d1index.storage.legacy import LegacySettings
from d1index.worker.retry import PARK_REASONS

EXAMPLE = """\
d1index parked list
d1index parked retry --reason failed
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "action",
        choices=("list", "retry", "drop"),
        help="list shows tasks with their causes; retry queues them afresh; drop forgets them. Dropping a "
        "delete also releases its pid, which may then be indexed again, so it needs the store and Solr",
    )
    parser.add_argument("pids", nargs="*", metavar="PID", help="Only these pids' tasks")
    parser.add_argument(
        "--all", action="store_true", help="Every parked task; drop needs this, a reason or pids"
    )
    parser.add_argument("--reason", choices=list(PARK_REASONS.values()), help="Only tasks parked for this")
    parser.add_argument("--json", action="store_true", help="Print the tasks as JSON")
    add_flags(parser, BrokerSettings, *PIPELINE_SETTINGS, LegacySettings)


def run(arguments: argparse.Namespace, config: Config) -> int:
    settings, pids, reason = config.load(BrokerSettings), arguments.pids or None, arguments.reason
    if arguments.all and pids:
        raise SettingsError("Give pids or --all, not both.")
    released: set[str] = set()
    if arguments.action == "list":
        tasks = list_parked(settings, pids, reason=reason)
    elif arguments.action == "retry":
        tasks = retry_parked(settings, pids, reason=reason)
    elif pids or reason or arguments.all:
        pipeline = cache(lambda: open_pipeline(config))
        tasks = drop_parked(settings, pids, lambda pid: pipeline().release(pid), reason=reason)
        if pids and not reason:
            released = _release_without_a_task(set(pids) - {task.pid for task in tasks}, pipeline)
    else:
        raise SettingsError("Say what to drop: pids, --reason or --all.")

    if arguments.json:
        print_json([asdict(task) for task in tasks])
    else:
        for task in tasks:
            print(describe(task))
        label = {"list": "parked", "retry": "queued again", "drop": "dropped"}[arguments.action]
        print(f"Tasks {label}: {len(tasks):,}")
    absent = set(arguments.pids) - {task.pid for task in tasks} if arguments.action != "list" else set()
    for pid in sorted(released):
        print(printable(f"{pid} had no parked task, but was withdrawn. It is released."), file=sys.stderr)
    absent -= released
    for pid in sorted(absent):
        print(printable(f"{pid} has no parked task to {arguments.action}."), file=sys.stderr)
    return 1 if absent else 0


def _release_without_a_task(pids: set[str], pipeline: Callable[[], Pipeline]) -> set[str]:
    """Release those of the pids that are withdrawn although their delete is gone, and return them."""
    if not pids:
        return set()
    try:
        withdrawn = pids.intersection(read_withdrawn(pipeline().index))
    except D1IndexError as error:
        print(
            printable(f"Cannot tell whether the other pids are withdrawn: {redact(str(error))}"),
            file=sys.stderr,
        )
        return set()
    for pid in withdrawn:
        pipeline().release(pid)
    return withdrawn


def describe(task: ParkedTask) -> str:
    """Return two lines about the task, for a terminal."""
    head = f"{task.pid or '(no pid)'}  {task.type or '(no type)'}  {task.reason}, attempts: {task.attempts}"
    return f"{printable(head)}  {task.parked_at}\n    {printable(task.cause)}"
