"""This module is the part of `d1index access` that works through a running node."""

import argparse
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path

from d1index.cli.output import print_json, printable
from d1index.extract.extractor import Extractor, ExtractSettings
from d1index.model.encodings import UndecodableText, decode_text
from d1index.model.errors import SettingsError
from d1index.node.errors import NodeRefusal
from d1index.node.line_journal import LineJournal, parse_journal, state_file
from d1index.node.settings import NodeSettings, connect
from d1index.progress import progress
from d1index.repository import AccessChange
from d1index.repository.on_node.access import UNDO_FORMAT, AccessEditor, NodeAccessReport, undoing
from d1index.repository.on_node.reading import NodeReader
from d1index.settings.config import Config


def change(arguments: argparse.Namespace, config: Config, wanted: AccessChange, named: Sequence[str]) -> int:
    """Change the `named` pids, and those of the packages and the query. Return the exit status."""
    with ExitStack() as stack:
        reader = _reader(stack, arguments, config)
        pids, absent = list(named), []
        for package in arguments.package:
            members, elsewhere = reader.package_pids(package)
            pids += members
            absent += elsewhere
        if arguments.query:
            pids += _found(reader, arguments.query)
        undo = None
        if not arguments.dry_run:
            key = reader.node.url, wanted, named, arguments.package, arguments.query
            path = arguments.undo_file or state_file("access", key, ".unfinished.jsonl")
            header = {"node": reader.node.url, "change": asdict(wanted)}
            undo = stack.enter_context(LineJournal(path, UNDO_FORMAT, header))
            if any(undo.header.get(name) != value for name, value in header.items()):
                raise SettingsError(f"{path} is the undo file of another change. Name a new file.")
        editor = AccessEditor(reader, wanted.applied_to, undo=undo, dry_run=arguments.dry_run)
        try:
            with progress("Objects", len(set(pids))) as advance:
                report = editor.change_all(pids, advance)
        except BaseException:
            if undo:
                print(f"The same command goes on from here. Undo file: {undo.path}", file=sys.stderr)
            raise
        undo_file = _finished(undo, report, is_ours=not arguments.undo_file) if undo else None
    return _print(arguments, report, absent, undo_file)


def undo(arguments: argparse.Namespace, config: Config) -> int:
    """Give the objects in an undo file their earlier rules. Return the exit status."""
    path: Path = arguments.undo
    try:
        header, records = parse_journal(path, decode_text(path.read_bytes()).encode(), UNDO_FORMAT)
    except (OSError, UndecodableText) as error:
        raise SettingsError(f"The undo file {path} cannot be read: {error}.") from None
    pids, edit = undoing(records)
    with ExitStack() as stack:
        reader = _reader(stack, arguments, config)
        if header.get("node") != reader.node.url:
            raise SettingsError(f"{path} is the undo file of a change on {header.get('node')}.")
        with progress("Objects", len(pids)) as advance:
            report = AccessEditor(reader, edit, dry_run=arguments.dry_run).change_all(pids, advance)
    return _print(arguments, report, [], None)


def _reader(stack: ExitStack, arguments: argparse.Namespace, config: Config) -> NodeReader:
    if arguments.subjects:
        raise SettingsError("On a node the token says who acts, so --as cannot be used with --node.")
    if config.flags.get("store"):
        raise SettingsError("Give --node or --store, not both.")
    settings = config.load(NodeSettings)
    node = stack.enter_context(connect(settings))
    if not node.token.current():
        raise SettingsError("Changing access on a node needs a token. Name its file with --token-file.")
    return NodeReader(node, Extractor(config.load(ExtractSettings)).formats, settings.node_jobs)


def _found(reader: NodeReader, query: str) -> list[str]:
    try:
        return list(reader.node.search(query))
    except NodeRefusal as refusal:
        if refusal.status != 400:
            raise
        raise SettingsError(f"The node refuses the query: {refusal.description}") from None


def _finished(journal: LineJournal, report: NodeAccessReport, *, is_ours: bool) -> Path | None:
    """Return the undo file. One that we named gets a date, so that the same change later starts its own."""
    if not is_ours or report.failed:
        return journal.path
    if not (journal.records or report.changed):
        journal.remove()
        return None
    name = journal.path.name.replace(".unfinished", f"-{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}")
    return journal.path.rename(journal.path.with_name(name))


def _print(
    arguments: argparse.Namespace, report: NodeAccessReport, absent: list[str], undo_file: Path | None
) -> int:
    if arguments.json:
        print_json({"dry_run": arguments.dry_run, **asdict(report), "absent": absent, "undo_file": undo_file})
        return int(bool(report.failed))
    for pid in report.changed:
        print(printable(pid))
    for pid, cause in report.failed.items():
        print(printable(f"failed: {pid}: {cause}"), file=sys.stderr)
    parts = [
        f"{'Would change' if arguments.dry_run else 'Changed'} {len(report.changed):,} objects",
        f"{len(report.unchanged):,} were already so",
        *([f"{len(report.failed):,} failed"] if report.failed else []),
        *([f"{len(absent):,} members are not on this node"] if absent else []),
    ]
    print("; ".join(parts) + ".")
    if undo_file:
        print(f"To take it back, give --undo {undo_file}")
    return int(bool(report.failed))
