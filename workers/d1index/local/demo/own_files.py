"""This module finds the science metadata, and the other files, in a user's folder."""

import hashlib
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote

from d1index.extract.detect import detect_format, looks_like_json
from d1index.extract.json_text import UnreadableJson, parse_json
from d1index.model.errors import SettingsError
from d1index.model.formats import ANNOTATOR_FORMAT_ID, MAP_FORMAT_IDS
from d1index.model.identifiers import MAX_PID_LENGTH, pid_fault
from d1index.model.xml import MAX_DOCUMENT_BYTES, UnreadableXml, parse_xml
from d1index.repository.ingest.formats import data_format

_XML_SUFFIXES = (".xml", ".eml")
_JSON_SUFFIXES = (".json", ".jsonld")
# What may precede a document's first character: byte-order marks, blanks, and UTF-16's zero bytes.
_PADDING = b"\x00 \t\r\n\xef\xbb\xbf\xfe\xff"


@dataclass(frozen=True)
class OwnFile:
    """One of the user's files. `name` is its path inside their folder."""

    path: Path
    name: str
    format_id: str

    @property
    def pid(self) -> str:
        """The path inside the folder, with what a pid cannot hold percent-encoded."""
        pid = "".join(
            quote(os.fsencode(c), safe="") if c == "%" or pid_fault(c) or not c.isprintable() else c
            for c in self.name
        )
        return (
            pid if len(pid) <= MAX_PID_LENGTH else f"{pid[:700]}.{hashlib.sha256(pid.encode()).hexdigest()}"
        )


@dataclass
class FolderContents:
    """What a folder holds.

    `failed` and `left_out` map names to causes: metadata that is broken, and files that are none.
    `data` has those of the latter that could be a record's data.
    """

    metadata: list[OwnFile] = field(default_factory=list)
    data: list[OwnFile] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)


class _NotMetadata(Exception):
    """A file is not science metadata.

    The message says what the file is. `head` is its first bytes, if it could be data.
    """

    def __init__(self, reason: str, head: bytes | None = None) -> None:
        super().__init__(reason)
        self.head = head


def read_folder(folder: Path) -> FolderContents:
    """Sort the files in and below the folder, except hidden ones. A single file will do as well."""
    if not folder.exists():
        raise SettingsError(f"There is no folder {folder}. Name one that holds metadata files, or none.")
    found = FolderContents()
    for path in _walk(folder, found) if folder.is_dir() else [folder]:
        name = path.name if path == folder else str(path.relative_to(folder))
        try:
            found.metadata.append(OwnFile(path, name, _format_of(path)))
        except _NotMetadata as reason:
            found.left_out[name] = str(reason)
            # A link could lead out of the folder, to something that the user does not mean to show.
            if reason.head is not None and not path.is_symlink():
                found.data.append(OwnFile(path, name, data_format(name, reason.head)))
        except (UnreadableXml, UnreadableJson) as error:
            found.failed[name] = str(error)
        except OSError as error:
            found.failed[name] = f"it cannot be read: {error.strerror}"
    return found


def _walk(folder: Path, found: FolderContents) -> Iterator[Path]:
    def note(error: OSError) -> None:
        found.failed[os.path.relpath(error.filename, folder)] = f"it cannot be listed: {error.strerror}"

    for parent, folders, files in os.walk(folder, onerror=note):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        # The walk does not enter linked folders. They are yielded so that the user hears of it.
        links = [name for name in folders if Path(parent, name).is_symlink()]
        yield from (Path(parent, name) for name in sorted(files + links) if not name.startswith("."))


def _format_of(path: Path) -> str:
    if path.exists() and not path.is_file():
        raise _NotMetadata("a link to a folder" if path.is_dir() else "not a regular file")
    suffix = path.suffix.lower()
    named_as_metadata = suffix in _XML_SUFFIXES + _JSON_SUFFIXES
    with path.open("rb") as file:
        head = file.read(4096)
        if not named_as_metadata and not head.lstrip(_PADDING).startswith((b"<", b"{", b"[")):
            raise _NotMetadata("neither XML nor JSON", head)
        content = head + file.read(MAX_DOCUMENT_BYTES)

    format_id = detect_format(content)
    if format_id in (*MAP_FORMAT_IDS, ANNOTATOR_FORMAT_ID):
        raise _NotMetadata("a resource map or an annotation, which names objects that are not here")
    if format_id:
        return format_id
    try:
        if suffix in _JSON_SUFFIXES or looks_like_json(content):
            parse_json(content)
            raise _NotMetadata("JSON without a schema.org Dataset", head)
        root = str(parse_xml(content).tag).rpartition("}")[2]
    except (UnreadableXml, UnreadableJson):
        if named_as_metadata:
            raise
        raise _NotMetadata("neither XML nor JSON", head) from None
    raise _NotMetadata(
        f"XML whose root, {root}, belongs to no standard of science metadata that we know", head
    )
