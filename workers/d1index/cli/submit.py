"""`d1index submit` publishes index tasks for the pids that it is given."""

import argparse
import sys
from dataclasses import asdict

from d1index.broker.generator import TaskGenerator, task_message
from d1index.broker.messages import Message
from d1index.broker.receipts import Outcome, submit_and_follow
from d1index.cli.output import print_json, printable
from d1index.cli.pid_list import read_pids
from d1index.model.errors import SettingsError
from d1index.model.tasks import TaskType
from d1index.progress import progress
from d1index.settings.config import Config, add_flags, positive_seconds
from d1index.settings.groups import BrokerSettings

EXAMPLE = """\
d1index submit doi:10.5063/EX1 --wait
d1index submit - --type sysmeta --priority 1 < pids.txt
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "pids", nargs="+", metavar="PID", help="Pids, or - to read one a line from standard input"
    )
    parser.add_argument(
        "--type",
        choices=[kind.value for kind in TaskType],
        default="create",
        help="The kind of task (default: create)",
    )
    parser.add_argument(
        "--priority", type=int, metavar="N", help="Higher goes first (default: 4, or 1 for a delete)"
    )
    parser.add_argument("--doc-id", metavar="NAME", help="The object's file name, in legacy storage mode")
    parser.add_argument("--wait", action="store_true", help="Return when workers have done these tasks")
    parser.add_argument(
        "--timeout", type=positive_seconds, metavar="SECONDS", help="Stop waiting after this long"
    )
    parser.add_argument("--json", action="store_true", help="Print the result as JSON")
    add_flags(parser, BrokerSettings)


def run(arguments: argparse.Namespace, config: Config) -> int:
    settings = config.load(BrokerSettings)
    pids = list(read_pids("-")) if arguments.pids == ["-"] else arguments.pids
    if arguments.doc_id and len(pids) != 1:
        raise SettingsError("--doc-id names one object's file, so give one pid with it.")
    if arguments.timeout and not arguments.wait:
        raise SettingsError("--timeout needs --wait.")
    # Every pid is checked before the first is sent.
    messages = [
        task_message(pid, arguments.type, arguments.priority, doc_id=arguments.doc_id) for pid in pids
    ]
    if arguments.wait:
        return _follow(settings, messages, arguments)
    with TaskGenerator(settings) as generator:
        if arguments.doc_id:
            generator.submit(pids[0], arguments.type, arguments.priority, doc_id=arguments.doc_id)
        else:
            generator.submit_all(pids, arguments.type, arguments.priority)
    if arguments.json:
        print_json({"submitted": len(pids)})
    else:
        print(f"Tasks submitted: {len(pids):,}")
    return 0


def _follow(settings: BrokerSettings, messages: list[Message], arguments: argparse.Namespace) -> int:
    warned = False

    def on_quiet(consumers: int) -> None:
        nonlocal warned
        if not consumers and not warned:
            print("No worker is taking tasks. Still waiting; see `d1index status`.", file=sys.stderr)
            warned = True

    receipts = []
    with progress("Tasks", len(messages)) as advance:
        for receipt in submit_and_follow(settings, messages, arguments.timeout, on_quiet):
            if receipt.outcome == Outcome.RETRYING:
                print(printable(f"{receipt.pid} will be retried: {receipt.cause}"), file=sys.stderr)
            else:
                receipts.append(receipt)
                advance(1)
    done = sum(receipt.outcome in (Outcome.DONE, Outcome.DELETE_PENDING) for receipt in receipts)
    if arguments.json:
        print_json({"submitted": len(messages), "done": done, "tasks": [asdict(each) for each in receipts]})
    else:
        for receipt in receipts:
            if receipt.outcome != Outcome.DONE:
                print(printable(f"{receipt.pid}: {receipt.outcome}. {receipt.cause}"))
        print(f"Tasks done: {done:,} of {len(messages):,}")
    return 0 if done == len(messages) else 1
