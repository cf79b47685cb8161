"""`d1index store move` moves objects from one of a site's stores to another."""

import argparse
import sys
from collections import Counter
from dataclasses import asdict

from d1index.cli.output import print_json, printable
from d1index.cli.pid_list import checked_pids, read_pids
from d1index.maintenance.moving import Move
from d1index.maintenance.walk import StoreFinding, StoreWalk
from d1index.model.errors import SettingsError
from d1index.progress import Progress
from d1index.storage.opening import open_stores
from d1index.storage.settings import MAIN, StoreSettings
from d1index.storage.stores import Stores


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("pids", nargs="*", metavar="PID", help="An object to move")
    about = f"The label of the store that they leave (default: {MAIN})"
    parser.add_argument("--from", dest="source", default=MAIN, metavar="LABEL", help=about)
    parser.add_argument("--to", required=True, metavar="LABEL", help="The label of the store that gets them")
    about = "A package, by pid or series id, with all that is in it. Repeatable"
    parser.add_argument("--package", action="append", default=[], metavar="ID", help=about)
    parser.add_argument("--pids-from", metavar="FILE", help="Pids, one on a line; - for standard input")
    parser.add_argument("--all", action="store_true", help="Everything in the store")
    parser.add_argument("--dry-run", action="store_true", help="Only say what would be moved")


def run(arguments: argparse.Namespace, settings: StoreSettings, progress: Progress) -> bool:
    if arguments.all == bool(arguments.pids or arguments.package or arguments.pids_from):
        raise SettingsError("Name what to move, by pids, --package or --pids-from; or else give --all.")
    stores = open_stores(settings, read_only=arguments.dry_run)
    # Each job may hold some tens of megabytes on its way to S3.
    walk = StoreWalk(stores.get(arguments.source), arguments.jobs or 4, progress)
    move = Move(stores, arguments.source, arguments.to, walk)
    counts, findings, size = Counter({"moved": 0, "already_there": 0}), [], 0
    verb = "Would move" if arguments.dry_run else "Moved"
    for outcome in move.everything() if arguments.all else move.these(_chosen(arguments, stores)):
        if isinstance(outcome, StoreFinding):
            findings.append(outcome)
            line = f"{outcome.kind}: {outcome.pid or outcome.path}: {outcome.detail}"
            print(printable(line), file=sys.stderr)
            continue
        counts[outcome.status] += 1
        size += outcome.size or 0
        if outcome.status == "moved" and not arguments.json:
            print(printable(f"{verb} {outcome.pid}"), flush=True)
    if arguments.json:
        listed = list(map(asdict, findings))
        print_json({"dry_run": arguments.dry_run, **counts, "bytes": size, "findings": listed})
    else:
        rest = f"Already there: {counts['already_there']:,}. Not moved: {len(findings):,}."
        print(f"{verb} to {arguments.to}: {counts['moved']:,}, with {size:,} bytes. {rest}")
    return bool(findings)


def _chosen(arguments: argparse.Namespace, stores: Stores) -> list[str]:
    pids = [*checked_pids(arguments.pids), *(read_pids(arguments.pids_from) if arguments.pids_from else ())]
    if arguments.package:
        from d1index.repository import Repository

        with Repository(stores) as repository:
            for package in arguments.package:
                found = repository.package_pids(repository.operator, package)[0]
                pids += [pid for pid in found if stores.home(pid) in (arguments.source, arguments.to)]
    return list(dict.fromkeys(pids))
