"""`d1index status` shows the queues and the workers, or explains the state of one pid."""

import argparse
from dataclasses import asdict
from datetime import timedelta

from d1index.broker.parked import list_parked
from d1index.broker.status import Status, read_status, wait_until_idle
from d1index.cli.output import print_json, printable
from d1index.cli.parked import describe
from d1index.indexing.pipeline import PIPELINE_SETTINGS, open_pipeline
from d1index.model.errors import D1IndexError, SettingsError
from d1index.model.identifiers import pid_fault
from d1index.settings.config import Config, add_flags
from d1index.settings.groups import BrokerSettings
from d1index.storage.legacy import LegacySettings

_PROBLEMS_SHOWN = 10

EXAMPLE = """\
d1index status --wait
d1index status doi:10.5063/EX1
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("pid", nargs="?", metavar="PID", help="Explain this pid instead of the queues")
    parser.add_argument(
        "--wait", action="store_true", help="First wait until no task is left but parked ones"
    )
    parser.add_argument("--json", action="store_true", help="Print the report as JSON")
    add_flags(parser, BrokerSettings, *PIPELINE_SETTINGS, LegacySettings)


def run(arguments: argparse.Namespace, config: Config) -> int:
    settings = config.load(BrokerSettings)
    if arguments.pid is not None and (fault := pid_fault(arguments.pid)):
        raise SettingsError(f"{arguments.pid[:100]!r} is not a pid: {fault}.")
    idle = wait_until_idle(settings) if arguments.wait else None
    if arguments.pid:
        return _explain(arguments.pid, config, settings, arguments.json)
    status = idle or read_status(settings, partial=True)
    if arguments.json:
        print_json(status.as_json())
    else:
        print("\n".join(map(printable, _lines(status))))
    status.depths.require_complete()
    return 0


def _lines(status: Status) -> list[str]:
    left = status.seconds_left
    rows = {
        "Waiting": f"{status.waiting:,}",
        "In progress": f"{status.in_progress:,}",
        "Retrying": f"{status.retrying:,}",
        "Parked": f"{status.parked:,}" + ("  (see `d1index parked list`)" if status.parked else ""),
        "Rate": f"{status.rate:,g} tasks a second",
        "Time left": "unknown: no task is being finished" if left is None else timedelta(seconds=round(left)),
        "Workers": f"{status.depths.workers}, of which {sum(each.ready for each in status.workers)} ready",
    }
    if status.depths.unreachable:
        counts = {"Waiting": status.waiting, "Retrying": status.retrying, "Parked": status.parked}
        rows |= {
            name: f"cannot tell, but at least {count:,}" if count else "cannot tell"
            for name, count in counts.items()
        }
        rows["Time left"] = "cannot tell"
    lines = [f"{name:<12} {value}" for name, value in rows.items()]
    for worker in status.workers:
        state = "ready" if worker.ready else f"not ready. {worker.trouble}"
        lines.append(f"  {worker.name}: {worker.held:,} held, {worker.done:,} done, {state}")
    if status.blocked:
        lines.append(f"RabbitMQ takes no messages while it is {status.blocked}, so workers cannot report.")
    elif status.silent_workers:
        lines.append(f"  No answer from {status.silent_workers}. The tasks that they hold are not counted.")
    if status.has_foreign_consumer:
        lines.append("Another program, perhaps dataone-indexer, also consumes this queue.")
    if len({worker.rules for worker in status.workers} - {None}) > 1:
        lines.append("These workers do not all index by the same rules, as is usual during a rollout.")
    if problems := list(status.problems.items())[:_PROBLEMS_SHOWN]:
        lines.append("Problems since these workers started")
        lines += [f"  {count:>8,}  {cause}" for cause, count in problems]
    return lines


def _explain(pid: str, config: Config, settings: BrokerSettings, as_json: bool) -> int:
    from d1index.indexing.explain import explain
    from d1index.replication.failures import find_failure

    explanation = explain(open_pipeline(config), pid)
    unsynchronized = find_failure(config, pid)
    try:
        parked, unknown = list_parked(settings, [pid]), None
    except D1IndexError as error:
        parked, unknown = [], f"Whether a task is parked is not known: {error}"
    if as_json:
        print_json(
            {
                **explanation.as_json(),
                "parked": None if unknown else [asdict(task) for task in parked],
                "synchronization_failure": asdict(unsynchronized) if unsynchronized else None,
            }
        )
    else:
        print("\n".join(map(printable, [*explanation.lines(), *filter(None, [unknown])])))
        for line in unsynchronized.lines() if unsynchronized else ():
            print(printable(line))
        for task in parked:
            print(f"Parked: {describe(task)}")
        if parked:
            print("Once the cause is mended, run `d1index parked retry` with this pid.")
    return 0 if explanation.agrees and not parked else 1
