"""This module reads zip and tar archives as sources. Nothing is unpacked to a path that an archive names."""

import bz2
import gzip
import lzma
import os
import re
import stat
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import IO, Any

from d1index.repository.errors import InsufficientResources, InvalidRequest
from d1index.repository.ingest.bag import PAYLOAD, marks_a_bag
from d1index.repository.ingest.paths import MAX_FILES, file_name, refusal, relative_path, too_many_files
from d1index.repository.ingest.source import Item, Opened, Source, follow_links
from d1index.repository.settings import WriteSettings

ARCHIVE_SUFFIX = re.compile(r"\.(zip|tar|tgz|tbz2?|txz|tar\.(gz|bz2|xz))$", re.IGNORECASE)
ALWAYS_ALLOWED_EXPANSION = 256 * 2**20

_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError, EOFError, OSError, struct.error)
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_LITTER = re.compile(r"(^|/)(__MACOSX/|(\.DS_Store|Thumbs\.db|desktop\.ini)$)")
_COMMIT_ID = re.compile(r"[0-9a-f]{40}")
_OTHER_METHODS = {9: "Deflate64", 12: "bzip2", 14: "LZMA", 93: "Zstandard"}
_MOST_ENTRIES = 4 * MAX_FILES
_LONGEST_READ = 4 * 2**20
_UTF8_NAME, _ENCRYPTED, _UNICODE_PATH = 0x800, 0x1, 0x7075


def open_archive(
    file: IO[bytes], name: str, identity: str | None, settings: WriteSettings, encoding: str | None
) -> Source:
    """List a zip or a tar, whichever the seekable file is.

    `name` is the archive's file name, and `encoding` that of its entries' names where it does not say.
    Raises `InvalidRequest` if it is damaged or one entry is unfit, and `InsufficientResources` past a limit.
    """
    file.seek(0)
    start = file.read(512)
    is_tar = (
        start[257:262] == b"ustar" or start.startswith(tuple(_UNPACKERS)) or name.lower().endswith(".tar")
    )
    kind = _Tar if is_tar else _Zip
    source = kind(file, name, identity, settings)
    try:
        with _reporting_damage(name):
            source.list_entries(encoding)
        source.tidy()
    except BaseException:
        source.close()
        raise
    return source


@contextmanager
def _reporting_damage(name: str) -> Iterator[None]:
    """Turn the errors of the unpacking libraries into a refusal that names the archive or entry."""
    try:
        yield
    except (*_DAMAGE, ValueError, NotImplementedError, RecursionError) as error:
        raise InvalidRequest(f"{name} is damaged, cut short, or not a zip or tar archive: {error}.") from None


class _Entry:
    """An entry's bytes as a stream, whose errors name the entry."""

    def __init__(self, stream: IO[bytes], item: Item, archive: str) -> None:
        self._stream, self._left, self._name = stream, item.size, f"{item.path!r} in {archive}"

    def read(self, size: int = -1, /) -> bytes:
        with _reporting_damage(self._name):
            chunk = self._stream.read(size)
            self._left -= len(chunk)
            if not chunk and self._left:
                raise EOFError("it is shorter than the archive says")
        return chunk


class _Archive(Source):
    """An archive of either kind: its limits, its links, and what the archiver added to it."""

    def __init__(self, file: IO[bytes], name: str, identity: str | None, settings: WriteSettings) -> None:
        super().__init__(ARCHIVE_SUFFIX.sub("", name), identity)
        self.file, self.label, self.settings = file, name, settings
        self.links: dict[str, str] = {}
        self.folders: list[str] = []
        self.from_git = False
        self._size = file.seek(0, os.SEEK_END)
        self._entries = 0
        file.seek(0)

    def list_entries(self, encoding: str | None) -> None:
        raise NotImplementedError

    def open_entry(self, index: int) -> IO[bytes]:
        raise NotImplementedError

    def open_each(self, items: Sequence[Item]) -> Generator[Opened, None, None]:
        # In the archive's own order, since a compressed tar can go back only by starting again.
        for item in sorted(items, key=lambda item: int(item.key)):
            with _reporting_damage(f"{item.path!r} in {self.label}"):
                stream = self.open_entry(int(item.key))
            with stream:
                yield Opened(item, _Entry(stream, item, self.label))

    def count_entry(self, expanded: int) -> None:
        """Refuse as soon as the entries so far pass a limit, before they are unpacked."""
        self._entries += 1
        if self._entries > _MOST_ENTRIES:
            raise too_many_files()
        if expanded > (limit := self.settings.max_archive_size):
            cause = f"the limit of {limit:,} bytes (--max-archive-size)"
        elif expanded > max(ALWAYS_ALLOWED_EXPANSION, self._size * self.settings.max_expansion):
            cause = f"the limit of {self.settings.max_expansion} times its own size (--max-expansion)"
        else:
            return
        raise InsufficientResources(f"{self.label} expands to {expanded:,} bytes or more, past {cause}.")

    def add_link(self, path: str, target: str) -> None:
        if path in self.links:
            raise refusal(path, "the same name occurs twice")
        self.links[path] = target

    def tidy(self) -> None:
        """Follow links, and drop what the archiver added: a desktop's litter, and an enclosing folder."""
        self.items = follow_links(self.items, self.links, self.folders)
        self.note_empty(folder for folder in self.folders if not _LITTER.search(folder + "/"))
        paths = {item.path for item in self.items}
        names = paths.union(self.folders)
        litter = {path for path in paths if _LITTER.search(path) or _is_resource_fork(path, names)}
        tops = {path.partition("/")[0] for path in paths - litter}
        top = tops.pop() if len(tops) == 1 and not tops <= paths else None
        prefix = _enclosing_bag(paths - litter)
        if not prefix and top and (self.from_git or top == self.name):
            prefix = f"{top}/"
        kept = [item for item in self.items if item.path not in litter]
        self.items, self.litter = (
            [replace(item, path=item.path.removeprefix(prefix)) for item in items]
            for items in (kept, [item for item in self.items if item.path in litter])
        )


def _enclosing_bag(paths: set[str]) -> str:
    """Return the folder, with its slash, that holds all the files and is a bag. Else return nothing."""
    folder = os.path.commonpath([path.rpartition("/")[0] for path in paths] or [""])
    names = [path[len(folder) + 1 :] for path in paths]
    has_payload = any(name.startswith(PAYLOAD) for name in names)
    is_bag = "bagit.txt" in names or (has_payload and any(map(marks_a_bag, names)))
    return f"{folder}/" if folder and is_bag else ""


def _is_resource_fork(path: str, names: set[str]) -> bool:
    name = file_name(path)
    return name.startswith("._") and (name == "._." or path.removesuffix(name) + name[2:] in names)


class _Zip(_Archive):
    """A zip archive, listed from its central directory."""

    def list_entries(self, encoding: str | None) -> None:
        self._zip = self.enter_context(zipfile.ZipFile(self.file))
        self.from_git = bool(_COMMIT_ID.fullmatch(self._zip.comment.decode("latin-1")))
        expanded, guessed = 0, []
        for index, info in enumerate(self._zip.infolist()):
            self.count_entry(expanded := expanded + info.file_size)
            if (name := _declared_name(info, encoding)) is None:
                guessed.append(name := info.orig_filename)
            path, kind = relative_path(name), stat.S_IFMT(info.external_attr >> 16)
            if name.endswith(("/", "\\")) or (kind == stat.S_IFDIR and not info.file_size):
                self.folders.append(path)
            elif info.flag_bits & _ENCRYPTED:
                raise refusal(path, "it is encrypted. Unpack the archive, and ingest the folder")
            # zipfile sets no bound on the memory that its other methods take.
            elif info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                method = _OTHER_METHODS.get(info.compress_type, f"method {info.compress_type}")
                raise refusal(
                    path, f"it is compressed by {method}. Unpack the archive, and ingest the folder"
                )
            elif kind == stat.S_IFLNK:
                with self._zip.open(info) as target:
                    self.add_link(path, target.read(4096).decode(errors="surrogateescape"))
            else:
                self.items.append(Item(path, str(index), info.file_size, f"{info.file_size} {info.CRC}"))
        if guessed:
            self.notes.append(
                f"The archive does not say how its names are encoded, so {guessed[0]!r} was read as code "
                "page 437, zip's default. If that is wrong, give --name-encoding, for example cp850."
            )

    def open_entry(self, index: int) -> IO[bytes]:
        return self._zip.open(self._zip.infolist()[index])


def _declared_name(info: zipfile.ZipInfo, encoding: str | None) -> str | None:
    """Return the entry's name, or None if its encoding can only be guessed."""
    if info.flag_bits & _UTF8_NAME:
        return info.orig_filename
    raw, extra = info.orig_filename.encode("cp437"), info.extra
    while len(extra) >= 4:
        tag, size = struct.unpack_from("<HH", extra)
        if tag == _UNICODE_PATH and extra[4:9] == struct.pack("<BL", 1, zlib.crc32(raw)):
            return extra[9 : 4 + size].decode(errors="surrogateescape")
        extra = extra[4 + size :]
    if encoding:
        return raw.decode(encoding, "surrogateescape")
    try:
        # macOS writes UTF-8 without saying so.
        return raw.decode()
    except UnicodeDecodeError:
        return None


class _TarBytes:
    """A stream that limits the size of a read, which a tar header can set, and keeps the last one."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self.seek, self.tell, self.seekable = stream.seek, stream.tell, stream.seekable
        self.last = b""

    def read(self, size: int) -> bytes:
        if not 0 <= size <= _LONGEST_READ:
            raise tarfile.ReadError(f"a header claims {size:,} bytes")
        self.last = self._stream.read(size)
        return self.last


class _Tar(_Archive):
    """A tar archive, plain or compressed, which is read to its end when it is listed."""

    def list_entries(self, encoding: str | None) -> None:
        start = self.file.read(6)
        self.file.seek(0)
        unpack = next((unpack for magic, unpack in _UNPACKERS.items() if start.startswith(magic)), None)
        stream: Any = _TarBytes(self.enter_context(unpack(self.file)) if unpack else self.file)
        self._tar = self.enter_context(tarfile.TarFile(fileobj=stream, encoding=encoding or "utf-8"))
        self._members: list[tarfile.TarInfo] = []
        expanded = 0
        for index, member in enumerate(self._tar):
            self._members.append(member)
            expanded += max(member.size, 0) + member.offset_data - member.offset
            self.count_entry(expanded)
            self._list(index, member)
        # tarfile takes a damaged or missing header for the end, and would drop the rest in silence.
        if stream.last != bytes(tarfile.BLOCKSIZE):
            raise tarfile.ReadError("it lacks a tar's end mark")
        # The checksum of a compressed stream is at its very end.
        while rest := stream.read(2**20):
            self.count_entry(expanded := expanded + len(rest))
            if rest.strip(b"\0"):
                raise tarfile.ReadError("more follows its end mark")
        self.from_git = bool(_COMMIT_ID.fullmatch(self._tar.pax_headers.get("comment", "")))

    def _list(self, index: int, member: tarfile.TarInfo) -> None:
        path = relative_path(member.name)
        if member.isdir():
            self.folders.append(path)
        elif member.issym():
            self.add_link(path, member.linkname)
        elif member.islnk():
            # A hard link's target is given from the root.
            up = "" if member.linkname.startswith("/") else "../" * path.count("/")
            self.add_link(path, up + member.linkname)
        elif member.isreg() and member.size >= 0:
            self.items.append(Item(path, str(index), member.size, f"{member.size} {member.chksum}"))
        else:
            raise refusal(path, "it is a device or a pipe, not a file")

    def open_entry(self, index: int) -> IO[bytes]:
        stream = self._tar.extractfile(self._members[index])
        assert stream
        return stream
