"""`d1index ingest` makes a package of a folder, an archive or a bag, in a store or on a node."""

import argparse
import os
import sys
from collections import Counter
from contextlib import ExitStack
from dataclasses import asdict, fields

from d1index.cli.grants import add_caller_flag, parse_rules
from d1index.cli.ingest_target import StoreTarget, open_node, open_target
from d1index.cli.ingest_watch import check_against_eml, watch
from d1index.cli.output import print_json, printable
from d1index.extract.extractor import ExtractSettings
from d1index.logs import redact
from d1index.model.errors import D1IndexError, SettingsError, Unavailable
from d1index.node.errors import NodeRefusal
from d1index.node.settings import NodeSettings
from d1index.progress import progress
from d1index.repository import DataONEError, InvalidRequest, WriteSettings
from d1index.repository.ingest import IngestOptions, IngestReport
from d1index.repository.ingest.opening import open_source
from d1index.repository.ingest.options import StageCallback
from d1index.repository.ingest.to_node.settings import UploadSettings
from d1index.repository.live_metacat import MetacatGuardSettings
from d1index.settings.config import Config, add_flags
from d1index.settings.groups import BrokerSettings
from d1index.storage.opening import StoreSettings

EXAMPLE = """
d1index ingest survey/ --store /srv/store --public
d1index ingest survey/ --node https://example.org/metacat/d1/mn --token-file token.txt
d1index ingest --watch /srv/drop --store /srv/store --as CN=kelp-project,DC=example,DC=org
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    def flag(name: str, about: str) -> None:
        parser.add_argument(name, action="store_true", help=about)

    def repeated(name: str, metavar: str, about: str) -> None:
        parser.add_argument(name, action="append", default=[], metavar=metavar, help=f"{about}. Repeatable")

    taken = parser.add_mutually_exclusive_group(required=True)
    taken.add_argument(
        "source", nargs="?", help="A file, a folder, a zip or tar archive, a bag, or an rclone remote:path"
    )
    taken.add_argument(
        "--watch", metavar="DIR", help="Take each NAME in this drop folder once NAME.ready marks it complete"
    )
    flag("--once", "With --watch: take what is ready, and stop")
    parser.add_argument("--metadata", metavar="FILE", help="Science metadata (default: found, or written)")
    parser.add_argument("--metadata-format", metavar="ID", help="Its format id (default: detected)")
    parser.add_argument(
        "--title", metavar="TEXT", help="For the EML that is written (default: the source's name)"
    )
    repeated("--creator", "NAME", "For the EML that is written")
    flag("--public", "Let everyone read the package (default: only its rights holder)")
    repeated("--grant", "SUBJECT[:PERMISSION]", "Allow read, write or changePermission")
    parser.add_argument("--rights-holder", metavar="SUBJECT", help="The owner (default: whoever ingests)")
    add_caller_flag(parser)
    parser.add_argument("--pid", metavar="PID", help="The package's pid (default: a new UUID)")
    parser.add_argument("--series-id", metavar="ID", help="The package's series id (default: a new UUID)")
    parser.add_argument("--update", metavar="PID", help="Make the next version of this package or series")
    flag("--new-pids", "Make a new package of a bag's files, whatever pids it has")
    repeated("--exclude", "GLOB", "Leave out files and folders with this name or path")
    parser.add_argument(
        "--elsewhere", metavar="FILE", help="A table of files held elsewhere (default: held-elsewhere.csv)"
    )
    parser.add_argument(
        "--no-unpack", dest="unpack", action="store_false", help="Keep an archive as one file"
    )
    parser.add_argument("--name-encoding", metavar="NAME", help="For an archive's names that are not UTF-8")
    repeated("--check", "COMMAND", "Run on each file, named by {} or last; failure refuses the package")
    flag("--check-eml", "Refuse a package in which `d1index check` has a finding")
    flag("--link", "Make hard links, not copies, where possible. The files must never change afterwards")
    parser.add_argument("--to", metavar="LABEL", help="One of several stores (default: the default store)")
    flag("--dry-run", "Read and check everything, and write nothing")
    flag("--withdraw", "With --node: take back what an unfinished ingest of this source has uploaded")
    flag("--json", "Print the result as JSON")
    add_flags(parser, StoreSettings, NodeSettings, UploadSettings, WriteSettings, MetacatGuardSettings)
    add_flags(parser, BrokerSettings, ExtractSettings)


def run(arguments: argparse.Namespace, config: Config) -> int:
    if arguments.watch is not None:
        return watch(arguments, config, _options(arguments, None))
    if arguments.once:
        raise SettingsError("--once needs --watch.")
    try:
        return _withdraw(arguments, config) if arguments.withdraw else _ingest(arguments, config)
    except (D1IndexError, OSError) as error:
        if arguments.json:
            print_json(_as_json(error))
        raise


def _ingest(arguments: argparse.Namespace, config: Config) -> int:
    with ExitStack() as stack:
        options = _options(arguments, stack.enter_context(_Bars()).show)
        # The source is listed first, so that one that is refused does not even create the store.
        source = stack.enter_context(open_source(arguments.source, options, config.load(WriteSettings)))
        check_against_eml(source, arguments)
        target = open_target(stack, arguments, config, options)
        report = target.ingest(source, options, _place(arguments.source))
        waiting = (
            isinstance(target, StoreTarget) and not options.dry_run and target.repository.outbox.waiting()
        )
    if arguments.json:
        print_json({**report.as_json(), "events_waiting": bool(waiting)})
    else:
        _print(report)
    return 0


def _withdraw(arguments: argparse.Namespace, config: Config) -> int:
    if arguments.dry_run:
        raise SettingsError("--withdraw has no dry run.")
    options = _options(arguments, None)
    with ExitStack() as stack:
        report = open_node(stack, arguments, config, options).withdraw(_place(arguments.source), options)
    if arguments.json:
        print_json(asdict(report))
        return int(bool(report.failed))
    for outcome, pids in (("deleted", report.deleted), ("archived", report.archived)):
        for pid in pids:
            print(printable(f"{outcome:<9}  {pid}"))
    for pid, cause in report.failed.items():
        print(printable(f"failed: {pid}: {cause}"), file=sys.stderr)
    print(f"Deleted: {len(report.deleted):,}. Made private and archived: {len(report.archived):,}.")
    return int(bool(report.failed))


def _place(source: str) -> str:
    """Return a name for the source that is the same from any folder, and after the source has gone."""
    return os.path.realpath(source) if os.path.exists(source) or ":" not in source else source


def _as_json(error: Exception) -> dict[str, str]:
    """Describe a refusal with the keys that the HTTP API uses."""
    name = "Unavailable" if isinstance(error, Unavailable) else "ServiceFailure"
    if isinstance(error, DataONEError | NodeRefusal):
        name = error.name
    elif isinstance(error, SettingsError):
        name = "SettingsError"
    identifier = error.identifier if isinstance(error, DataONEError) else None
    return {
        "error": name,
        "message": redact(str(error)),
        **({"identifier": identifier} if identifier else {}),
    }


def _options(arguments: argparse.Namespace, show: StageCallback | None) -> IngestOptions:
    given = {
        field.name: value
        for field in fields(IngestOptions)
        if (value := getattr(arguments, field.name, None)) is not None
    }
    try:
        # Without --public, an update keeps the rules of the previous version.
        given["public"] = arguments.public or None
        return IngestOptions(**{**given, "grant": parse_rules(arguments.grant), "progress": show})
    except InvalidRequest as error:
        raise SettingsError(str(error)) from None


class _Bars(ExitStack):
    """This class shows one progress bar for each stage in turn."""

    _stage, _done = "", 0

    def show(self, stage: str, done: int, total: int) -> None:
        if stage != self._stage:
            self.close()
            self._stage, self._done = stage, 0
            self._advance = self.enter_context(
                progress(stage.capitalize(), total, in_bytes=stage != "objects")
            )
        self._advance(done - self._done)
        self._done = done


def _print(report: IngestReport) -> None:
    for note in report.notes:
        print(printable(note), file=sys.stderr)
    for member in report.members:
        print(printable(f"{member.status:<9}  {member.pid}  {member.path or ''}").rstrip())
    for pid in report.removed:
        print(printable(f"removed    {pid}"))
    counts = Counter(member.status for member in report.members)
    print(f"Members:   {', '.join(f'{count:,} {status}' for status, count in counts.items())}")
    for label, value in (
        ("Metadata", report.metadata),
        ("Series id", report.series_id),
        ("Package", report.package),
    ):
        if value:
            print(f"{label + ':':<10} {printable(value)}")
    if report.dry_run:
        print("This was a dry run: nothing was written, and a real run will choose other new pids.")
