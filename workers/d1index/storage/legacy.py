"""In legacy storage mode, system metadata comes from the Member Node, and bytes from Metacat's folders."""

import hashlib
import os
import stat
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from d1index.model.errors import SettingsError, Unavailable
from d1index.model.sysmeta_xml import MAX_SYSMETA_BYTES, UnreadableSystemMetadata, parse_sysmeta
from d1index.settings.config import Config, Inherited, one_of, setting
from d1index.settings.groups import url_of
from d1index.settings.properties import Properties
from d1index.storage.hashstore_reader import OUT_OF_REACH
from d1index.storage.member_node import MemberNode
from d1index.storage.reader import Content

_MODES = {"HashStoreObjManager": "hashstore", "LegacyStoreObjManager": "legacy"}

# Enough for the batches in progress, which locate the pids whose system metadata they have just read.
_REMEMBERED = 4096


def _mode(properties: Properties) -> str | None:
    name = properties.variable("DATAONE_INDEXER_OBJECT_MANAGER_CLASS_NAME")
    return name and _MODES.get(name.rpartition(".")[2], name)


def _inherit(variable: str, key: str | None = None) -> Inherited:
    return lambda properties: (
        properties.variable(f"DATAONE_INDEXER_{variable}") or (key and properties.get(key))
    )


@dataclass(frozen=True)
class LegacySettings:
    """Legacy storage mode."""

    storage_mode: str = setting(
        "hashstore",
        "hashstore, or legacy for a site without one",
        parse=one_of(*_MODES.values()),
        inherited=_mode,
    )
    legacy_node_url: str | None = setting(
        None,
        "The Member Node, such as https://HOST/metacat/d1/mn",
        inherited=_inherit("NODE_BASE_URL", "dataone.mn.baseURL"),
    )
    legacy_token: str | None = setting(
        None, "A bearer token that may read every object", inherited=_inherit("AUTH_TOKEN"), secret=True
    )
    legacy_token_file: Path | None = setting(
        None, "A file that holds the token", parse=Path, inherited="dataone.nodeToken.file"
    )
    legacy_ca_file: Path | None = setting(None, "Certificates to trust, in place of the system's", parse=Path)
    legacy_document_root: Path = setting(
        Path("/var/metacat/documents"),
        "Metacat's folder of metadata files",
        parse=Path,
        inherited=_inherit("METACAT_DOCUMENT_ROOT_DIR", "index.document.root.directory"),
    )
    legacy_data_root: Path = setting(
        Path("/var/metacat/data"),
        "Metacat's folder of data files",
        parse=Path,
        inherited=_inherit("METACAT_DATA_ROOT_DIR", "index.data.root.directory"),
    )


@dataclass(frozen=True, slots=True)
class _Located(Content):
    """This says where an object's bytes are: in the file at `path`, or without one, at the node."""

    pid: str
    path: str | None


def legacy_store(config: Config) -> "LegacyStore | None":
    """Return the store of legacy mode, or None if the settings ask for a HashStore."""
    settings = config.load(LegacySettings)
    return LegacyStore(settings) if settings.storage_mode == "legacy" else None


def _describes_a_version_of(name: str, document: bytes) -> bool:
    """Say whether the node took the name for a series id, and answered for the series' current version.

    A store holds nothing under a series id. Taking the answer would give the version a second document,
    which no later change to its access rules would reach.
    """
    try:
        meta = parse_sysmeta(document)
    except UnreadableSystemMetadata:
        return False
    return meta.series_id == name and meta.identifier != name


class LegacyStore:
    """This is the `StoreReader` of a site that has no HashStore. That protocol says what each method does."""

    def __init__(self, settings: LegacySettings) -> None:
        try:
            url = url_of("https", "http")(settings.legacy_node_url or "")
        except ValueError as error:
            raise SettingsError(
                f"Legacy storage mode needs --legacy-node-url (dataone.mn.baseURL): {error}."
            ) from None
        for flag, root in (("document", settings.legacy_document_root), ("data", settings.legacy_data_root)):
            if not os.path.isdir(root):
                raise SettingsError(f"{root} is not a folder. Check --legacy-{flag}-root, and the mount.")
        self._roots = [
            os.path.realpath(settings.legacy_document_root),
            os.path.realpath(settings.legacy_data_root),
        ]
        self._node = MemberNode(
            url, settings.legacy_token, settings.legacy_token_file, settings.legacy_ca_file
        )
        self.is_remote = True
        self._recent: dict[str, bytes] = {}
        self._lock = threading.Lock()

    def check(self) -> None:
        self._check_roots()
        self._node.check()

    def system_metadata(self, pid: str) -> bytes | None:
        document = self._node.get("meta", pid, MAX_SYSMETA_BYTES + 1)
        if document and _describes_a_version_of(pid, document):
            document = None
        with self._lock:
            self._recent.pop(pid, None)
            if document and len(document) < 8192:
                self._recent[pid] = document
            if len(self._recent) > _REMEMBERED:
                del self._recent[next(iter(self._recent))]
        return document

    def has_annotations(self) -> bool:
        return False

    def annotations(self, pid: str) -> bytes | None:
        return None

    def locate(self, pid: str, doc_id: str | None = None) -> Content | None:
        path = self._find(doc_id) if doc_id else None
        if doc_id and not path:
            return None
        document = self._recent.get(pid) or self.system_metadata(pid)
        if not document:
            return None
        try:
            meta = parse_sysmeta(document)
        except UnreadableSystemMetadata as error:
            raise OSError(str(error)) from None
        # An object's bytes never change, so this names them whichever way they are reached.
        cid = self.digest(f"{pid} {meta.checksum}")
        return _Located(cid, os.path.getsize(path) if path else meta.size or 0, pid, path)

    def cid(self, pid: str) -> str | None:
        return None  # Only Metacat's database says which file is a pid's.

    def read(self, content: Content) -> bytes | None:
        assert isinstance(content, _Located)
        if content.path is None:
            # Room for a size that is a little off, but not for one that hides a huge object.
            limit = content.size * 2 + (1 << 20)
            found = self._node.get("object", content.pid, limit)
            if found and len(found) >= limit:
                raise OSError("The object is far larger than its system metadata says.")
            return found
        try:
            with open(os.open(content.path, os.O_RDONLY | os.O_NOFOLLOW), "rb") as file:
                return file.read()
        except OSError as error:
            self._blame_store(error)
            return None

    def scan(self, prefix: str = "") -> Iterator[tuple[str, bytes]]:
        raise SettingsError(
            "Legacy storage cannot be listed, so audit and reindex need a HashStore. To reindex, ask "
            "Metacat. For one object, use `d1index status PID` and `d1index submit PID`."
        )

    def digest(self, pid: str) -> str:
        return hashlib.sha256(pid.encode(errors="replace")).hexdigest()

    def _find(self, doc_id: str) -> str | None:
        """Return the file's real path. Whoever can publish a task chooses `doc_id`: trust none of it."""
        if "\0" in doc_id or os.path.isabs(doc_id) or ".." in doc_id.split("/"):
            raise PermissionError(f"The doc_id {doc_id!r} leads out of the document and data folders.")
        for root in self._roots:
            path = os.path.realpath(os.path.join(root, doc_id))
            if not any(Path(path).is_relative_to(allowed) for allowed in self._roots):
                raise PermissionError(f"The doc_id {doc_id!r} leads out of the document and data folders.")
            try:
                if stat.S_ISREG(os.stat(path).st_mode):
                    return path
            except OSError as error:
                self._blame_store(error)
        return None

    def _blame_store(self, error: OSError) -> None:
        """Return only if the error means that this one file is not there."""
        if error.errno in OUT_OF_REACH:
            raise Unavailable(f"Metacat's folders cannot be read. Are they mounted? {error}") from None
        self._check_roots()
        if not isinstance(error, FileNotFoundError | NotADirectoryError):
            raise error

    def _check_roots(self) -> None:
        for root in self._roots:
            try:
                os.scandir(root).close()
            except OSError as error:
                raise Unavailable(f"{root} cannot be read: {error.strerror}. Is it mounted?") from None
