"""`d1index ingest`."""

import argparse
import sys
import tempfile
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import fields

from d1index.cli.grants import add_caller_flag, caller_of, parse_rules
from d1index.cli.output import print_json, printable
from d1index.extract.extractor import ExtractSettings
from d1index.model.errors import SettingsError
from d1index.progress import progress
from d1index.repository import InvalidRequest, Repository, WriteSettings
from d1index.repository.ingest import IngestOptions, IngestReport
from d1index.repository.ingest.opening import open_source
from d1index.repository.ingest.run import Ingestion
from d1index.settings.config import Config, add_flags
from d1index.settings.groups import BrokerSettings
from d1index.storage.opening import StoreSettings, is_new


def add_arguments(parser: argparse.ArgumentParser) -> None:
    def flag(name: str, about: str) -> None:
        parser.add_argument(name, action="store_true", help=about)

    def repeated(name: str, metavar: str, about: str) -> None:
        parser.add_argument(name, action="append", default=[], metavar=metavar, help=f"{about}. Repeatable")

    parser.add_argument(
        "source", help="A file, a folder, a zip or tar archive, a bag, or an rclone remote:path"
    )
    parser.add_argument("--metadata", metavar="FILE", help="Science metadata (default: found, or written)")
    parser.add_argument("--metadata-format", metavar="ID", help="Its format id (default: detected)")
    parser.add_argument("--title", help="For the EML that is written (default: the source's name)")
    repeated("--creator", "NAME", "For the EML that is written")
    flag("--public", "Let everyone read the package (default: only its rights holder)")
    repeated("--grant", "SUBJECT[:PERMISSION]", "Allow read, write or changePermission")
    parser.add_argument("--rights-holder", metavar="SUBJECT", help="The owner (default: whoever ingests)")
    add_caller_flag(parser)
    parser.add_argument("--pid", help="The package's pid (default: a new UUID)")
    parser.add_argument("--series-id", metavar="ID", help="The package's series id (default: a new UUID)")
    parser.add_argument("--update", metavar="PID", help="Make the next version of this package or series")
    flag("--new-pids", "Make a new package of a bag's files, whatever pids it has")
    repeated("--exclude", "GLOB", "Leave out files and folders with this name or path")
    parser.add_argument(
        "--no-unpack", dest="unpack", action="store_false", help="Keep an archive as one file"
    )
    parser.add_argument("--name-encoding", metavar="NAME", help="For an archive's names that are not UTF-8")
    repeated("--check", "COMMAND", "Run on each file, named by {} or last; failure refuses the package")
    flag("--link", "Make hard links, not copies, where possible. The files must never change afterwards")
    parser.add_argument("--to", metavar="LABEL", help="One of several stores (default: the default store)")
    flag("--dry-run", "Read and check everything, and write nothing")
    flag("--json", "Print the result as JSON")
    add_flags(parser, StoreSettings, WriteSettings, BrokerSettings, ExtractSettings)


def run(arguments: argparse.Namespace, config: Config) -> int:
    with ExitStack() as stack:
        options = _options(arguments, stack.enter_context(_Bars()).show)
        # The source is listed first, so that one that is refused does not even create the store.
        source = stack.enter_context(open_source(arguments.source, options, config.load(WriteSettings)))
        if options.dry_run and not options.update and is_new(config.load(StoreSettings)):
            stand_in = stack.enter_context(tempfile.TemporaryDirectory(prefix="d1index-"))
            config = Config({**config.flags, "store": stand_in}, config.environ)
        repository = Repository.from_config(config, create=not options.update, read_only=options.dry_run)
        stack.enter_context(repository)
        report = Ingestion(repository, caller_of(arguments, repository), source, options).run()
        waiting = not options.dry_run and bool(repository.outbox.waiting())
    if arguments.json:
        print_json({**report.as_json(), "events_waiting": waiting})
    else:
        _print(report)
    return 0


def _options(arguments: argparse.Namespace, show: Callable[[str, int, int], None]) -> IngestOptions:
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
    """One bar for each stage in turn."""

    _stage, _done = "", 0

    def show(self, stage: str, done: int, total: int) -> None:
        if stage != self._stage:
            self.close()
            self._stage, self._done = stage, 0
            self._advance = self.enter_context(progress(stage.capitalize(), total, in_bytes=stage == "files"))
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
