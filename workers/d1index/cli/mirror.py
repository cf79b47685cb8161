"""`d1index mirror` keeps a store as a copy of a Member Node."""

import argparse
import logging
import math
import os
import re
import signal
import sys
import time
from dataclasses import asdict, replace

from d1index.cli.output import print_json, printable
from d1index.extract.extractor import ExtractSettings
from d1index.logs import log
from d1index.model.errors import SettingsError, Unavailable
from d1index.node.client import NodeClient
from d1index.node.settings import NodeSettings, connect
from d1index.progress import progress
from d1index.repository import Repository
from d1index.repository.live_metacat import MetacatGuard, MetacatGuardSettings
from d1index.repository.mirror.fetching import LocalCopy
from d1index.repository.mirror.run import Mirror, MirrorOptions
from d1index.repository.mirror.verifying import verify
from d1index.repository.mirror.writing import MirrorReport
from d1index.settings.config import Config, add_flags, positive_seconds
from d1index.settings.groups import BrokerSettings
from d1index.storage.opening import StoreSettings, open_reader, open_store

EXAMPLE = """
d1index mirror --node https://example.org/metacat/d1/mn --token-file token.txt --store /srv/copy
d1index mirror --node https://example.org/metacat/d1/mn --store /srv/copy --follow --max-rate 20M
"""

_MULTIPLES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}
_REASONS = {
    "gone": "the node no longer has it",
    "unreadable": "the token may no longer read it",
    "other_bytes": "the node has other bytes under its pid",
}


def _rate(text: str) -> float:
    found = re.fullmatch(r"([0-9]+(?:\.[0-9]+)?) ?([kmg]?)b?(?:/s)?", text.strip().lower())
    if not found or not 0 < float(found[1]) < math.inf:
        raise argparse.ArgumentTypeError(f"expected a number above 0, such as 50 or 20M, not {text!r}")
    return float(found[1]) * _MULTIPLES[found[2]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    def flag(name: str, about: str) -> None:
        parser.add_argument(name, action="store_true", help=about)

    add = parser.add_argument
    flag("--follow", "Go on taking changes until stopped")
    about = "With --follow, the pause between runs (default: 60)"
    add("--interval", type=positive_seconds, default=60.0, metavar="SECONDS", help=about)
    flag("--full", "Ask about every object, not only those whose dates have changed")
    flag("--verify", "Only say whether the node and the store agree")
    add("--from-store", metavar="DIR", help="The node's own store, to read bytes from in place of downloads")
    flag("--link", "With --from-store, make hard links. This is for moving, and makes no second copy")
    add("--max-rate", type=_rate, metavar="BYTES", help="The most bytes a second, such as 20M")
    add("--max-objects", type=_rate, metavar="N", help="The most objects a second")
    flag("--remove-hidden", "Delete for good the objects that have been hidden")
    flag("--allow-mass-delete", "Let any number of objects be hidden or removed")
    flag("--json", "Print the result as JSON; with --follow, one line for each run that did something")
    add_flags(parser, NodeSettings, StoreSettings, MetacatGuardSettings, BrokerSettings, ExtractSettings)


def run(arguments: argparse.Namespace, config: Config) -> int:
    if arguments.link and not arguments.from_store:
        raise SettingsError("--link needs the node's own store. Name it with --from-store.")
    if arguments.verify and (arguments.follow or arguments.remove_hidden):
        raise SettingsError("--verify changes nothing, so it goes with neither --follow nor --remove-hidden.")
    settings = config.load(NodeSettings)
    with connect(settings) as node:
        if arguments.verify:
            return _verify(arguments, config, node, settings.node_jobs)
        options = _options(arguments, config, settings.node_jobs)
        if not arguments.follow:
            # A wrong address or token should not leave a new store behind.
            node.capabilities()
            node.subject()
        with Repository.from_config(config, create=True) as repository:
            guard = replace(config.load(MetacatGuardSettings), metacat_url=node.url)
            MetacatGuard(repository.store, guard).check()
            if arguments.follow:
                return _follow(repository, node, options, arguments)
            report = Mirror(repository, node, options, progress).run()
            _print(report, repository, arguments)
    return int(bool(report.failed))


def _options(arguments: argparse.Namespace, config: Config, jobs: int) -> MirrorOptions:
    local = None
    if arguments.from_store:
        if os.path.realpath(arguments.from_store) == os.path.realpath(
            config.load(StoreSettings).store or "/"
        ):
            raise SettingsError("--from-store and --store name the same store.")
        local = LocalCopy(
            open_store(StoreSettings(store=arguments.from_store), read_only=True), arguments.link
        )
    if arguments.link:
        print("--link makes no second copy: both stores will share the same files.", file=sys.stderr)
    names = ("full", "remove_hidden", "allow_mass_delete", "max_rate", "max_objects")
    return MirrorOptions(jobs=jobs, local=local, **{name: getattr(arguments, name) for name in names})


def _follow(
    repository: Repository, node: NodeClient, options: MirrorOptions, arguments: argparse.Namespace
) -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        while True:
            try:
                report = Mirror(repository, node, options, progress).run()
            except Unavailable as error:
                log(logging.WARNING, "mirror_waiting", cause=error)
            else:
                options = replace(options, full=False)
                if not report.is_empty:
                    _print(report, repository, arguments)
                    sys.stdout.flush()
            time.sleep(arguments.interval)
    except KeyboardInterrupt:
        return 0


def _verify(arguments: argparse.Namespace, config: Config, node: NodeClient, jobs: int) -> int:
    result = verify(node, open_reader(config.load(StoreSettings)), jobs, progress)
    if arguments.json:
        differences = [each._asdict() for each in result.differences]
        print_json({"agree": not differences, "compared": result.compared, "differences": differences})
    else:
        for each in result.differences:
            print(printable(f"{each.kind}: {each.pid}: {each.detail}"))
        verdict = f"{len(result.differences):,} differ" if result.differences else "the two sides agree"
        print(f"Compared {result.compared:,} objects: {verdict}.")
    return int(bool(result.differences))


def _print(report: MirrorReport, repository: Repository, arguments: argparse.Namespace) -> None:
    if arguments.json:
        waiting = bool(repository.outbox.waiting())
        print_json({**asdict(report), "events_waiting": waiting}, one_line=arguments.follow)
        return
    for pid, reason in report.hidden.items():
        print(printable(f"hidden: {pid}: {_REASONS[reason]}"))
    for outcome, pids in (("revealed", report.revealed), ("removed", report.removed)):
        for pid in pids:
            print(printable(f"{outcome}: {pid}"))
    for pid, cause in report.failed.items():
        print(printable(f"failed: {pid}: {cause}"))
    print(
        f"Copied {report.copied:,} objects ({report.copied_bytes:,} bytes), updated {report.updated:,}, "
        f"hid {len(report.hidden):,}; {len(report.failed):,} failed, {report.unreadable:,} unreadable. "
        f"The mirror shows {report.objects:,} objects and hides {report.hidden_objects:,}."
    )
