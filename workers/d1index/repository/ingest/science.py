"""This module finds a package's science metadata among the user's files, or else writes a minimal EML."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from lxml import etree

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
from d1index.repository.validation import EML_FORMAT_ID

GENERATED_NAME = "science-metadata.xml"

# The mark of a document that we wrote, and so may write again.
_SYSTEM = "urn:d1index:ingest"
# MetacatUI's editor adds xsi:schemaLocation without declaring the prefix, so it must be declared already.
_XSI = "http://www.w3.org/2001/XMLSchema-instance"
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


def minimal_eml(pid: str, title: str, creators: Sequence[str], today: date) -> bytes:
    """Return valid EML 2.2.0 that says no more than is known."""
    root = etree.Element(f"{{{EML_FORMAT_ID}}}eml", nsmap={"eml": EML_FORMAT_ID, "xsi": _XSI})
    dataset = etree.SubElement(root, "dataset")
    try:
        root.attrib.update({"packageId": pid, "system": _SYSTEM})
        etree.SubElement(dataset, "title").text = title
        for creator in creators:
            etree.SubElement(etree.SubElement(dataset, "creator"), "organizationName").text = creator
        etree.SubElement(dataset, "pubDate").text = today.isoformat()
        etree.SubElement(etree.SubElement(dataset, "contact"), "organizationName").text = creators[0]
    except ValueError:
        raise InvalidRequest("The title or a creator holds a character that XML cannot carry.") from None
    etree.indent(root)
    return etree.tostring(root, xml_declaration=True, encoding="UTF-8") + b"\n"


def generated_from(content: bytes) -> tuple[str, list[str]] | None:
    """Return the title and creators of a document that `minimal_eml` wrote and nobody has added to."""
    try:
        root = parse_xml(content)
        title = root.findtext("dataset/title") or ""
        creators = [name.text or "" for name in root.iterfind("dataset/creator/organizationName")]
        today = date.fromisoformat(root.findtext("dataset/pubDate") or "")
        written = minimal_eml(root.get("packageId", ""), title, creators, today) if creators else b""
    except (UnreadableXml, ValueError):
        return None
    # Version 0.1.0 wrote the same document without the xsi prefix.
    earlier = written.replace(f' xmlns:xsi="{_XSI}"'.encode(), b"", 1)
    return (title, creators) if content in (written, earlier) else None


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
