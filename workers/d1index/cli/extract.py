"""This module is the command `d1index extract`, which prints a file's Solr fields and needs no service."""

import argparse
import sys
from contextlib import nullcontext
from pathlib import Path

from d1index.cli.output import print_json, printable
from d1index.extract.detect import detect_format, looks_like_json
from d1index.extract.extractor import Extractor, ExtractSettings
from d1index.extract.resource_map import declared_pid, map_claims
from d1index.extract.standards.schema_org import SCHEMA_ORG_FORMAT_ID
from d1index.extract.system import system_fields
from d1index.model.claims import Claims
from d1index.model.errors import D1IndexError, SettingsError
from d1index.model.fields import Extraction
from d1index.model.formats import ANNOTATOR_FORMAT_ID
from d1index.model.identifiers import pid_fault
from d1index.model.sysmeta import SYSMETA_FORMAT_ID, SystemMetadata
from d1index.model.sysmeta_xml import UnreadableSystemMetadata, parse_sysmeta
from d1index.model.xml import MAX_DOCUMENT_BYTES, UnreadableXml, parse_xml
from d1index.settings.config import Config, add_flags

EXAMPLE = "d1index extract dataset.xml --sysmeta sysmeta.xml"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="Science metadata, system metadata or a resource map; - for standard input",
    )
    parser.add_argument("--format-id", metavar="ID", help="The file's format (default: detected)")
    parser.add_argument(
        "--sysmeta", metavar="FILE", help="The file's system metadata, whose fields are added"
    )
    parser.add_argument(
        "--pid", metavar="PID", help="The pid for `text` and `fileID` (default: from --sysmeta, or none)"
    )
    parser.add_argument(
        "--claims", action="store_true", help="Print what a map or an annotation says about other objects"
    )
    parser.add_argument("--json", action="store_true", help="Changes nothing: the output is always JSON")
    add_flags(parser, ExtractSettings)


def _read(name: str) -> bytes:
    try:
        with nullcontext(sys.stdin.buffer) if name == "-" else Path(name).open("rb") as file:
            return file.read(MAX_DOCUMENT_BYTES + 1)
    except OSError as error:
        raise SettingsError(f"{name} cannot be read: {error.strerror}.") from None


def _sysmeta(name: str, content: bytes) -> SystemMetadata:
    try:
        return parse_sysmeta(content)
    except UnreadableSystemMetadata as error:
        raise D1IndexError(f"{name}: {error}") from None


def _detect(name: str, content: bytes, extractor: Extractor) -> str:
    if format_id := detect_format(content):
        return format_id
    try:
        namespace, _, root = str(parse_xml(content).tag).lstrip("{").rpartition("}")
    except UnreadableXml as error:
        if looks_like_json(content):
            return SCHEMA_ORG_FORMAT_ID  # Whose rules then say what is wrong with it.
        raise D1IndexError(f"{name} is neither JSON nor well-formed XML: {error}.") from None
    if root == "systemMetadata":
        return SYSMETA_FORMAT_ID
    if extractor.handles(namespace):
        return namespace
    raise SettingsError(f"The format of {name} is not one that we can tell. Name it with --format-id.")


def _claims(pid: str, format_id: str, content: bytes, extractor: Extractor) -> Claims | None:
    if extractor.formats.is_map(format_id):
        return map_claims(pid, format_id, content)
    return extractor.annotation_claims(pid, content) if format_id == ANNOTATOR_FORMAT_ID else None


def run(arguments: argparse.Namespace, config: Config) -> int:
    extractor = Extractor(config.load(ExtractSettings))
    content = _read(arguments.file)
    meta = _sysmeta(arguments.sysmeta, _read(arguments.sysmeta)) if arguments.sysmeta else None
    format_id = (
        arguments.format_id or (meta and meta.format_id) or _detect(arguments.file, content, extractor)
    )
    if meta is None and format_id == SYSMETA_FORMAT_ID:
        meta = _sysmeta(arguments.file, content)
    if arguments.pid is not None and (fault := pid_fault(arguments.pid)):
        raise SettingsError(f"--pid is not a pid: {fault}.")
    pid = arguments.pid or (meta and meta.identifier) or ""
    if not pid and extractor.formats.is_map(format_id):
        pid = declared_pid(content)
    claims = _claims(pid or Path(arguments.file).name, format_id, content, extractor)
    if not (meta or claims or extractor.handles(format_id)):
        raise SettingsError(
            f"No standard has the format id {format_id}. docs/reference/fields.md lists those that do."
        )
    if arguments.claims:
        if claims is None:
            raise SettingsError(f"--claims needs a resource map or an annotation, and this is {format_id}.")
        return _show_claims(claims)

    found = system_fields(pid, meta, extractor) if meta else Extraction()
    science = extractor.extract(pid, format_id, content)
    found.fields.update(science.fields)
    found.problems += science.problems
    if not pid:
        found.fields.pop("fileID", None)
    if claims:
        found.fields.update(_sorted(claims.about.get(claims.source, {})))
        found.problems += [problem for problem in claims.problems if problem not in found.problems]
        print(
            f"It makes claims about {len(claims.about):,} object(s); --claims prints them.", file=sys.stderr
        )
    print_json(found.fields | ({"indexProblem_sm": found.problems} if found.problems else {}))
    if not science.fields and not (claims and claims.about):
        return _print_problems([problem for problem in found.problems if problem.startswith("content:")])
    return 0


def _sorted(fields: dict[str, list[str]]) -> dict[str, list[str]]:
    return {name: sorted(set(values)) for name, values in sorted(fields.items())}


def _show_claims(claims: Claims) -> int:
    print_json({name: _sorted(fields) for name, fields in sorted(claims.about.items())})
    status = _print_problems(claims.problems)
    return 0 if claims.about else status


def _print_problems(problems: list[str]) -> int:
    """Print the problems, and return the exit status that they call for."""
    for problem in problems:
        print(f"d1index extract: {printable(problem)}", file=sys.stderr)
    return 1 if problems else 0
