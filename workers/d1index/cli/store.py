"""`d1index store` lists, checks, sweeps, creates and moves stores."""

import argparse
import csv
import logging
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from functools import partial
from itertools import chain
from typing import TypeVar

from d1index.cli import store_move
from d1index.cli.output import print_json, printable
from d1index.logs import log
from d1index.maintenance.check import Check
from d1index.maintenance.inventory import list_checksums, list_pids
from d1index.maintenance.leftovers import LEFTOVER_KINDS, confirmed_damage
from d1index.maintenance.sweep import Sweep, Swept
from d1index.maintenance.walk import StoreFinding, StoreWalk
from d1index.model.errors import SettingsError
from d1index.progress import Figures, progress
from d1index.repository.live_metacat import MetacatGuard, MetacatGuardSettings
from d1index.settings.config import Config, add_flags
from d1index.settings.groups import LogSettings
from d1index.storage.opening import create_stores, open_store
from d1index.storage.settings import StoreSettings, is_s3, labelled
from hashstore.filehashstore_exceptions import UnsupportedAlgorithm
from hashstore.interface import DEFAULT_ALGORITHMS, normalize_algorithm

EXAMPLE = """
d1index store check --fixity --store /srv/store
d1index store check --damage-only --store /var/metacat/hashstore
"""

Item = TypeVar("Item")

# By label.
Walks = dict[str, tuple[StoreWalk, StoreSettings]]

_SECONDS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}
_MAY_WRITE = ("check", "sweep", "move")
_MOST_JOBS = 256


def _duration(text: str) -> float:
    if not (found := re.fullmatch(r"([0-9]+(?:\.[0-9]+)?) ?([smhd]?)", text.strip().lower())):
        raise argparse.ArgumentTypeError(f"expected seconds, or a time such as 30m, 12h or 7d, not {text!r}")
    return float(found[1]) * _SECONDS[found[2]]


def _algorithms(text: str) -> list[str]:
    try:
        return [normalize_algorithm(name.strip()) for name in text.split(",")]
    except UnsupportedAlgorithm as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _jobs(text: str) -> int:
    if not (text.isascii() and text.isdigit() and 1 <= int(text) <= _MOST_JOBS):
        raise argparse.ArgumentTypeError(f"expected a whole number from 1 to {_MOST_JOBS}")
    return int(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_flags(parser, StoreSettings)
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")

    def action(name: str, about: str, *, walks: bool = True) -> argparse.ArgumentParser:
        added = actions.add_parser(name, help=about, description=about, allow_abbrev=False)
        added.add_argument("--json", action="store_true", help="Print JSON")
        if name != "create":
            added.add_argument("--jobs", type=_jobs, metavar="N", help="How many files to work on at once")
        if walks:
            about = "Only this one of several stores (default: each in turn)"
            added.add_argument("--label", metavar="LABEL", help=about)
        added.add_argument("--config", metavar="FILE", default=argparse.SUPPRESS, help="A properties file")
        add_flags(added, StoreSettings, LogSettings, *[MetacatGuardSettings] * (name in _MAY_WRITE))
        return added

    ls = action("ls", "List the pids")
    ls.add_argument("-l", "--long", action="store_true", help="Add each pid's cid and size")

    check = action("check", "Find broken references, missing and unreferenced objects, and leftovers")
    check.add_argument("--fixity", action="store_true", help="Also read every object and compare checksums")
    check.add_argument("--repair", action="store_true", help="Mend what is unambiguous. No bytes are removed")
    about = "Pass over what ordinary uploads leave, so that an alert can rest on the exit status"
    check.add_argument("--damage-only", action="store_true", help=about)

    sweep = action("sweep", "Remove expired temporary files, uploads, delete markers and untagged objects")
    sweep.add_argument("--dry-run", action="store_true", help="Only say what would be removed")
    about = "Spare what is younger: seconds, or 30m, 12h, 7d (default: 1d)"
    sweep.add_argument("--grace", type=_duration, default="1d", metavar="TIME", help=about)

    checksums = action("checksums", "Print several digests of every object, reading each once")
    checksums.add_argument(
        "--format", choices=("jsonl", "csv"), default="jsonl", help="The output format (default: jsonl)"
    )
    about = "Names with commas between (default: MD5,SHA-1,SHA-256,SHA-384,SHA-512)"
    checksums.add_argument("--algorithms", type=_algorithms, action="extend", metavar="NAMES", help=about)

    action("create", "Make each of the stores that does not exist yet", walks=False)
    store_move.add_arguments(action("move", "Carry objects from one store to another", walks=False))


def run(arguments: argparse.Namespace, config: Config) -> int:
    action, settings = arguments.action, config.load(StoreSettings)
    # A file's name, or a line of a damaged reference, need not be valid Unicode.
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    shown = partial(progress, log_figures=_log_progress)
    if action == "create":
        return _create(settings, arguments)
    writes = arguments.repair if action == "check" else action in _MAY_WRITE and not arguments.dry_run
    if writes:
        MetacatGuard(open_store(settings, read_only=True), config.load(MetacatGuardSettings)).check()
    if action == "move":
        return int(store_move.run(arguments, settings, shown))
    places = labelled(settings)[0]
    if arguments.label and arguments.label not in places:
        raise SettingsError(f"No store has the label {arguments.label!r}. Known: {', '.join(places)}.")
    # A bar would only garble a listing that is scrolling past on the same terminal.
    listing = action in ("ls", "checksums") and sys.stdout.isatty()
    walks = {
        label: (
            StoreWalk(open_store(place, read_only=not writes), arguments.jobs, None if listing else shown),
            place,
        )
        for label, place in places.items()
        if arguments.label in (None, label)
    }
    commands = {"ls": _ls, "check": _check, "sweep": _sweep, "checksums": _checksums}
    return int(commands[action](walks, arguments))


def _create(settings: StoreSettings, arguments: argparse.Namespace) -> int:
    made = create_stores(settings)
    if arguments.json:
        print_json([{"label": label, "store": place, "created": new} for label, (place, new) in made.items()])
    else:
        for label, (place, new) in made.items():
            print(printable(f"{label}: {place} {'was created' if new else 'exists already'}."))
    return 0


def _log_progress(label: str, figures: Figures) -> None:
    log(logging.INFO, "store_progress", folder=label, **figures)


def _say(line: str) -> None:
    # On a terminal the cursor is at the end of the bar, which the line replaces.
    print("\r\x1b[K" + line if sys.stdout.isatty() else line)


def _line(finding: StoreFinding) -> str:
    kind = f"{finding.kind} (repaired)" if finding.repaired else finding.kind
    return printable(f"{kind}: {finding.pid + ': ' if finding.pid else ''}{finding.detail} [{finding.path}]")


def _past_damage(items: Iterable[Item | StoreFinding], findings: list[StoreFinding]) -> Iterator[Item]:
    """Yield the items, and report and collect the findings among them."""
    for item in items:
        if isinstance(item, StoreFinding):
            print(_line(item), file=sys.stderr)
            findings.append(item)
        else:
            yield item


def _ls(walks: Walks, arguments: argparse.Namespace) -> bool:
    findings: list[StoreFinding] = []
    everything = (
        ({"store": label} if len(walks) > 1 else {}, listed)
        for label, (walk, _) in walks.items()
        for listed in _past_damage(list_pids(walk), findings)
    )
    count = 0
    for count, (where, listed) in enumerate(everything, 1):
        if arguments.json:
            print("[" if count == 1 else ",", end="")
            print_json(asdict(listed) | where, one_line=True)
        elif arguments.long:
            size = "-" if listed.size is None else listed.size
            print(listed.cid or "-", size, _pid(listed.pid), *where.values(), sep="\t")
        else:
            print(_pid(listed.pid))
    if arguments.json:
        print("]" if count else "[]")
    return bool(findings)


def _pid(pid: str) -> str:
    # Another program needs the pid exactly; a terminal must not be steered by it.
    return printable(pid) if sys.stdout.isatty() else pid


def _check(walks: Walks, arguments: argparse.Namespace) -> bool:
    checks, findings = [Check(walk, fixity=arguments.fixity) for walk, _ in walks.values()], []
    found: Iterable[StoreFinding] = chain(*checks)
    if arguments.damage_only:
        everything = list(found)
        leftovers = sum(finding.kind in LEFTOVER_KINDS for finding in everything)
        found = confirmed_damage(everything, lambda: chain(*(Check(walk) for walk, _ in walks.values())))
    for finding in found:
        findings.append(finding)
        if not arguments.json:
            _say(_line(finding))
    if not arguments.damage_only:
        leftovers = sum(finding.kind in LEFTOVER_KINDS for finding in findings)
    checked = Counter[str]()
    for check in checks:
        checked.update(check.checked)
    repaired = sum(finding.repaired for finding in findings)
    left = len(findings) - repaired
    if arguments.json:
        listed = [asdict(finding) for finding in findings]
        print_json(
            {
                "checked": checked,
                "repaired": repaired,
                "remaining": left,
                "leftovers": leftovers,
                "findings": listed,
            }
        )
    else:
        counts = ", ".join(f"{name.replace('_', ' ')} {count:,}" for name, count in checked.items())
        mended = f", repaired: {repaired:,}" if arguments.repair else ""
        print(f"Checked: {counts}. Problems: {len(findings):,}{mended}.")
        if arguments.damage_only and leftovers:
            print(f"Leftovers of uploads and deletes, which harm no object: {leftovers:,}.")
    return left > 0


def _swept(walks: Walks, grace: float) -> Iterator[Swept | StoreFinding]:
    for walk, place in walks.values():
        yield from Sweep(walk, grace)
        if is_s3(place.store):
            from d1index.maintenance.bucket_sweep import BucketSweep

            yield from BucketSweep(walk, place, grace)


def _sweep(walks: Walks, arguments: argparse.Namespace) -> bool:
    findings: list[StoreFinding] = []
    verb, swept = "Would remove" if arguments.dry_run else "Removed", []
    for file in _past_damage(_swept(walks, arguments.grace), findings):
        swept.append(file)
        if not arguments.json:
            _say(printable(f"{verb} {file.kind}: {file.path}"))
    size = sum(file.size for file in swept)
    if arguments.json:
        lists = {"removed": list(map(asdict, swept)), "findings": list(map(asdict, findings))}
        print_json({"dry_run": arguments.dry_run, "bytes": size, **lists})
    else:
        print(f"{verb} {len(swept):,} {'file' if len(swept) == 1 else 'files'}, {size:,} bytes.")
    return bool(findings)


def _checksums(walks: Walks, arguments: argparse.Namespace) -> bool:
    findings: list[StoreFinding] = []
    algorithms = list(dict.fromkeys(arguments.algorithms or DEFAULT_ALGORITHMS))
    rows = _past_damage(chain(*(list_checksums(walk, algorithms) for walk, _ in walks.values())), findings)
    if arguments.format == "jsonl" or arguments.json:
        for row in rows:
            print_json(row, one_line=True)
    else:
        table = csv.DictWriter(sys.stdout, ["pid", "cid", "size", *algorithms], lineterminator="\n")
        table.writeheader()
        # The apostrophe keeps a spreadsheet from running a pid as a formula.
        table.writerows({**row, "pid": re.sub(r"^(?=[=+\-@'])", "'", str(row["pid"] or ""))} for row in rows)
    return bool(findings)
