"""This module is `d1index ingest --watch`, and the check against the EML that `--check-eml` adds."""

import argparse
import logging
import os
import signal
import sys
import threading
import time
from contextlib import ExitStack

from d1index.cli.ingest_target import StoreTarget, open_target
from d1index.cli.output import print_json, printable
from d1index.logs import log
from d1index.model.errors import SettingsError
from d1index.node.settings import NodeSettings
from d1index.quality.checking import check_package
from d1index.quality.packages import source_package
from d1index.repository import InvalidRequest, WriteSettings
from d1index.repository.ingest import IngestOptions
from d1index.repository.ingest.drop_folder.watching import DropFolder, Outcome
from d1index.repository.ingest.source import Source
from d1index.settings.config import Config, flag_of

# These are about one package, or would tie the store to files that uploaders can still change.
_NOT_WITH_WATCH = ("pid", "series_id", "update", "elsewhere", "link", "dry_run", "withdraw", "journal")
_SECONDS_BETWEEN_LOOKS = 2.0
_SECONDS_BETWEEN_SENDINGS = 60.0
_FINDINGS_TOLD = 20


def check_against_eml(source: Source, arguments: argparse.Namespace) -> None:
    """With `--check-eml`, raise `InvalidRequest` if `d1index check` has findings."""
    if not arguments.check_eml:
        return
    findings = check_package(source_package(source, arguments.metadata)).findings
    if findings:
        told = "".join(f"\n{printable(str(finding))}" for finding in findings[:_FINDINGS_TOLD])
        more = "\nRun `d1index check` for the rest." if len(findings) > _FINDINGS_TOLD else ""
        raise InvalidRequest(f"{source.name} does not match its EML:{told}{more}")


def watch(arguments: argparse.Namespace, config: Config, options: IngestOptions) -> int:
    """Take submissions until SIGTERM, or with `--once` those that are ready. Return the exit status."""
    for name in _NOT_WITH_WATCH:
        if getattr(arguments, name, None):
            raise SettingsError(f"{flag_of(name)} cannot be used with --watch.")
    if not (arguments.subjects or config.load(NodeSettings).node):
        raise SettingsError("Uploaders are not administrators. Name the subject that they act as with --as.")
    stop = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: stop.set())
    all_taken, next_sending = True, 0.0
    with ExitStack() as stack:
        settings = config.load(WriteSettings)
        folder = DropFolder(arguments.watch, options, settings, lambda s: check_against_eml(s, arguments))
        stack.enter_context(folder)
        target = open_target(stack, arguments, config, options)
        log(logging.INFO, "drop_folder_watched", folder=os.path.realpath(arguments.watch))
        while not stop.is_set():
            for outcome in folder.take_ready(target):
                all_taken &= outcome.status == "ingested"
                _print(outcome, arguments.json)
                if stop.is_set():
                    break
            if arguments.once:
                return int(not all_taken)
            stop.wait(_SECONDS_BETWEEN_LOOKS)
            # Tasks and events wait in the store while the broker is down, and no next write may come.
            if isinstance(target, StoreTarget) and time.monotonic() >= next_sending:
                next_sending = time.monotonic() + _SECONDS_BETWEEN_SENDINGS
                if target.repository.outbox.waiting():
                    target.repository.outbox.announce()
    return 0


def _print(outcome: Outcome, as_json: bool) -> None:
    told: dict[str, str] = {
        key: outcome.values[key] for key in ("package", "reason") if key in outcome.values
    }
    if as_json:
        print_json({"name": outcome.name, "status": outcome.status, **told}, one_line=True)
    else:
        print(printable("  ".join((f"{outcome.status:<9}", outcome.name, *told.values()))))
    sys.stdout.flush()
