"""`d1index watch` prints store events, or runs a command for each."""

import argparse
import logging
import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from typing import Any

import orjson

from d1index.broker.events import TASK_TYPES, EventSubscription, Received
from d1index.cli.output import print_json, printable
from d1index.logs import log
from d1index.model.errors import SettingsError, Unavailable
from d1index.repository.ingest.checks import words_of
from d1index.settings.config import Config, add_flags, positive_seconds, whole_number
from d1index.settings.groups import BrokerSettings

_NAME = re.compile(r"[A-Za-z0-9_-]{1,40}")
_SECONDS_BETWEEN_TRIES = 2
# RabbitMQ takes back a message that is held for 30 minutes.
_USUAL_TIMEOUT = 1500

EXAMPLE = """\
d1index watch --json
d1index watch --name scan --type created --run ./scan.sh
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--name",
        default="watch",
        metavar="NAME",
        help="The subscription, which keeps events for you (default: watch)",
    )
    parser.add_argument(
        "--run", metavar="COMMAND", help="Run for each event, with its JSON on standard input"
    )
    parser.add_argument("--type", action="append", choices=list(TASK_TYPES), help="Only these. Repeatable")
    parser.add_argument("--format-id", action="append", metavar="ID", help="Only these formats. Repeatable")
    parser.add_argument(
        "--timeout",
        type=positive_seconds,
        default=_USUAL_TIMEOUT,
        metavar="SECONDS",
        help=f"For each command (default: {_USUAL_TIMEOUT})",
    )
    parser.add_argument("--count", type=whole_number(1), metavar="N", help="Stop after this many events")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--drain", action="store_true", help="Stop when no event is waiting")
    mode.add_argument(
        "--retry-failed", action="store_true", help="Take the events whose command failed, and stop"
    )
    mode.add_argument("--unsubscribe", action="store_true", help="End the subscription, and drop its events")
    parser.add_argument("--json", action="store_true", help="Print each event as a line of JSON")
    add_flags(parser, BrokerSettings)


def run(arguments: argparse.Namespace, config: Config) -> int:
    if not _NAME.fullmatch(arguments.name):
        raise SettingsError("--name takes up to 40 letters, digits, _ and -.")
    settings, watcher = config.load(BrokerSettings), _Watcher(arguments)
    signal.signal(signal.SIGTERM, lambda *_: watcher.stop.set())
    create = not (arguments.retry_failed or arguments.unsubscribe)
    while not watcher.stop.is_set():
        try:
            with EventSubscription(settings, arguments.name, create=create) as subscription:
                if arguments.unsubscribe:
                    subscription.remove()
                else:
                    watcher.watch(subscription)
            break
        except Unavailable as error:
            if arguments.drain or not create:
                raise
            log(logging.WARNING, "watch_paused", cause=error)
            watcher.stop.wait(_SECONDS_BETWEEN_TRIES)
    return int(watcher.failed > 0 and not watcher.stop.is_set())


class _Watcher:
    """The loop that prints each event of a subscription, or runs the command for it."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        self._arguments = arguments
        self._command = words_of(arguments.run) if arguments.run is not None else None
        self.stop = threading.Event()
        self.handled = self.failed = 0

    def watch(self, subscription: EventSubscription) -> None:
        arguments = self._arguments
        queue = subscription.failed_queue if arguments.retry_failed else subscription.queue
        # An event that fails again goes to the back of that same queue, so it is taken once only.
        left = subscription.depth(queue) if arguments.retry_failed else sys.maxsize
        subscription.listen(queue, prefetch=1 if self._command else 200)
        log(logging.INFO, "watch_ready", queue=queue)
        while left and not self.stop.is_set() and self.handled != arguments.count:
            received = subscription.receive(0.2)
            drained = (arguments.drain or arguments.retry_failed) and not (
                received or subscription.depth(queue)
            )
            # One may have been on its way to us as the queue was measured.
            if drained and not (received := subscription.receive(0.2)):
                return
            if received:
                self._handle(subscription, received)
                left -= 1

    def _handle(self, subscription: EventSubscription, received: Received) -> None:
        event, arguments = received.event, self._arguments
        filters = ((arguments.type, event["type"]), (arguments.format_id, event.get("format_id")))
        if all(wanted is None or value in wanted for wanted, value in filters):
            if not self._command:
                self._print(event)
            elif cause := self._run(self._command, event, subscription):
                log(logging.ERROR, "watch_command_failed", pid=event["pid"], id=event.get("id"), cause=cause)
                subscription.set_aside(received)
                self.handled, self.failed = self.handled + 1, self.failed + 1
                return
            self.handled += 1
        subscription.acknowledge(received)

    def _print(self, event: dict[str, Any]) -> None:
        if self._arguments.json:
            print_json(event, one_line=True)
        else:
            print(
                printable(
                    "  ".join(str(event.get(name)) for name in ("time", "type", "pid", "format_id", "size"))
                )
            )
        sys.stdout.flush()

    def _run(self, words: list[str], event: dict[str, Any], subscription: EventSubscription) -> str | None:
        """Run the command, and return why it failed if it did."""
        texts = {name: "" if value is None else str(value).replace("\0", "") for name, value in event.items()}
        variables = {
            f"D1INDEX_EVENT_{name.upper()}": text for name, text in texts.items() if name.isidentifier()
        }
        with tempfile.TemporaryFile() as given:
            given.write(orjson.dumps(event, option=orjson.OPT_APPEND_NEWLINE))
            given.seek(0)
            try:
                process = subprocess.Popen(words, stdin=given, env=os.environ | variables, process_group=0)
            except OSError as error:
                return str(error)
        try:
            deadline = time.monotonic() + self._arguments.timeout
            while (left := deadline - time.monotonic()) > 0:
                with suppress(subprocess.TimeoutExpired):
                    return f"exit status {status}" if (status := process.wait(min(left, 5))) else None
                subscription.idle()
            return f"it ran for more than {self._arguments.timeout:g} s"
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()
