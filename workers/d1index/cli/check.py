"""`d1index check` compares a package's files with its EML."""

import argparse
import os
import re
import sys
from dataclasses import asdict
from functools import partial

from d1index.cli.output import print_json, printable
from d1index.model.errors import SettingsError
from d1index.quality.checking import check_package
from d1index.quality.findings import Fault, Report
from d1index.quality.packages import source_package, stored_package
from d1index.repository import WriteSettings
from d1index.repository.ingest import IngestOptions
from d1index.repository.ingest.opening import open_source
from d1index.settings.config import Config, add_flags
from d1index.storage.opening import StoreSettings
from d1index.views.packages import Packages
from d1index.views.paths import local_caller
from d1index.views.tree import Tree

EXAMPLE = "d1index check survey/ && d1index ingest survey/ --store /srv/store"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "package",
        nargs="?",
        metavar="PACKAGE",
        help="A folder, an archive or a bag; else a pid or a series id. Under `d1index watch`, leave it out",
    )
    parser.add_argument("--metadata", metavar="FILE", help="The EML (default: the package's own)")
    parser.add_argument(
        "--ignore",
        action="append",
        default=[],
        choices=[fault.value for fault in Fault],
        metavar="KIND",
        help=f"Leave out one kind of finding: {', '.join(Fault)}. Repeatable",
    )
    parser.add_argument(
        "--missing-value",
        action="append",
        default=[],
        metavar="CODE",
        help="Take this, such as NA, as a missing-value code in every column. Repeatable",
    )
    parser.add_argument(
        "--exclude", action="append", default=[], metavar="GLOB", help="As for `d1index ingest`. Repeatable"
    )
    parser.add_argument(
        "--subject", metavar="SUBJECT", help="Check only what this subject may read (default: everything)"
    )
    parser.add_argument("--json", action="store_true", help="Print the report as JSON")
    add_flags(parser, StoreSettings)


def run(arguments: argparse.Namespace, config: Config) -> int:
    # An event's pid is a stranger's text, so it is never taken for a path on this machine.
    event_pid = None if arguments.package else config.environ.get("D1INDEX_EVENT_PID")
    if not (name := arguments.package or event_pid):
        raise SettingsError("Name a folder, an archive, a bag or a pid.")
    check = partial(check_package, ignored=arguments.ignore, missing_values=arguments.missing_value)
    if not event_pid and os.path.exists(name):
        options = IngestOptions(exclude=arguments.exclude)
        with open_source(name, options, config.load(WriteSettings)) as source:
            report = check(source_package(source, arguments.metadata))
    else:
        if not event_pid and re.match(r"\.{0,2}/|.*/$", name):
            raise SettingsError(f"There is no file or folder at {name}.")
        tree = Tree(Packages.from_config(config), local_caller(arguments.subject))
        if event_pid and not _is_new_package(config, tree):
            return 0
        report = check(stored_package(tree, name, arguments.metadata))
    if arguments.json:
        print_json(asdict(report), one_line=bool(event_pid))
    else:
        _print(report)
    return 1 if report.findings else 0


def _is_new_package(config: Config, tree: Tree) -> bool:
    is_package = tree.packages.repository.formats.is_package(
        config.environ.get("D1INDEX_EVENT_FORMAT_ID", "")
    )
    return is_package and config.environ.get("D1INDEX_EVENT_TYPE") == "created"


def _print(report: Report) -> None:
    for note in report.notes:
        print(printable(note), file=sys.stderr)
    for finding in report.findings:
        print(printable(str(finding)))
    counts = {"findings": len(report.findings), "files": report.files, "tables": report.tables}
    told = ", ".join(f"{name} {count:,}" for name, count in {**counts, "rows": report.rows}.items())
    print(printable(f"{report.package}: {told}"))
