"""This module finds a package's science metadata among the user's files."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass

from d1index.extract.detect import detect_format, looks_like_json
from d1index.extract.json_text import UnreadableJson, parse_json
from d1index.model.errors import SettingsError
from d1index.model.sysmeta import SystemMetadata
from d1index.model.xml import MAX_DOCUMENT_BYTES, UnreadableXml, parse_xml
from d1index.repository.errors import InvalidRequest
from d1index.repository.ingest.checks import Checks
from d1index.repository.ingest.destination import Destination
from d1index.repository.ingest.options import IngestOptions
from d1index.repository.ingest.paths import file_name
from d1index.repository.ingest.source import Item, Source

GENERATED_NAME = "science-metadata.xml"

_LARGEST_LOOKED_AT = {"xml": 64 * 2**20, "eml": 64 * 2**20, "jsonld": 4 * 2**20, "json": 2**20}
_USUAL_NAME = re.compile(r"(eml|metadata|science[-_]metadata)\.\w+", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Science:
    """The user's document. `path` is its place among the package's files, if it has one."""

    name: str
    content: bytes
    format_id: str
    path: str | None


def find_science(
    destination: Destination,
    source: Source,
    files: Sequence[Item],
    tags: Sequence[Item],
    options: IngestOptions,
) -> Science | None:
    """Return the document that was named, or else the one that lies at the top. It has been validated."""
    if options.metadata:
        found: Science | None = _named(destination, source, files, os.fspath(options.metadata), options)
    else:
        found = _discovered(destination, source, files, tags)
    if found:
        meta = SystemMetadata(format_id=found.format_id, size=len(found.content), file_name=found.name)
        content = found.content
        destination.validator.check(meta, lambda: content)
        if found.path is None:
            Checks(options.check).check_bytes(found.name, content)
    return found


def science_format(destination: Destination, content: bytes) -> str | None:
    known = destination.formats.get(detect_format(content) or "")
    return known.id if known and known.type == "METADATA" else None


def _named(
    destination: Destination, source: Source, files: Sequence[Item], name: str, options: IngestOptions
) -> Science:
    if os.path.isfile(name):
        with open(name, "rb") as file:
            content = file.read(MAX_DOCUMENT_BYTES + 1)
        alike = [i for i in files if i.size == len(content) and file_name(i.path) == os.path.basename(name)]
        same = [item.path for item, held in source.read_each(alike, MAX_DOCUMENT_BYTES) if held == content]
        path = min(same, key=len, default=None)
    elif inside := [item for item in files if item.path == name]:
        path, content = name, dict(source.read_each(inside, MAX_DOCUMENT_BYTES))[inside[0]]
    else:
        raise SettingsError(f"--metadata {name} is neither a file nor a path in {source.name}.")
    if format_id := options.metadata_format:
        if getattr(destination.formats.get(format_id), "type", None) != "METADATA":
            raise SettingsError(f"--metadata-format {format_id} is not a format id of science metadata.")
    elif not (format_id := science_format(destination, content)):
        raise InvalidRequest(f"{name} is not science metadata that we can tell: {_why_unknown(content)}.")
    return Science(os.path.basename(name), content, format_id, path)


def _why_unknown(content: bytes) -> str:
    try:
        parse_json(content) if looks_like_json(content) else parse_xml(content)
    except (UnreadableXml, UnreadableJson) as error:
        return f"it is not well-formed: {error}"
    return "its standard is unknown. Name it with --metadata-format"


def _discovered(
    destination: Destination, source: Source, files: Sequence[Item], tags: Sequence[Item]
) -> Science | None:
    top = os.path.commonpath([item.path.rpartition("/")[0] for item in files] or [""])
    near = [i for i in files if i.path.rpartition("/")[0] in (top, f"{top}/metadata".lstrip("/"))]
    looked_at = [
        item
        for item in (*near, *tags)
        if item.size <= _LARGEST_LOOKED_AT.get(item.path.rpartition(".")[2].lower(), -1)
    ]
    formats = {}
    for item, content in source.read_each(looked_at, MAX_DOCUMENT_BYTES):
        if format_id := science_format(destination, content):
            formats[item] = format_id
        elif _USUAL_NAME.fullmatch(file_name(item.path)):
            source.notes.append(f"{item.path!r} is not used as science metadata: {_why_unknown(content)}.")
    chosen = [item for item in formats if _USUAL_NAME.fullmatch(file_name(item.path))] or list(formats)
    if len(chosen) > 1:
        source.notes.append(
            f"{len(chosen):,} files could be the science metadata, among them {chosen[0].path!r} and "
            f"{chosen[1].path!r}. They are kept as data. Choose one with --metadata."
        )
    if len(chosen) != 1:
        return None
    [(item, content)] = source.read_each(chosen, MAX_DOCUMENT_BYTES)
    return Science(file_name(item.path), content, formats[item], None if item in tags else item.path)
