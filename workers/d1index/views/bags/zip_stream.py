"""This zip file's length is known before any entry is read, and it can be read from any offset.

Each CRC follows its entry, so nothing is read twice. Java's ZipInputStream accepts that only for
deflated entries, so the bytes go into deflate's uncompressed blocks, whose size is known too.
"""

import struct
from array import array
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from datetime import datetime
from typing import Protocol

from d1index.model.errors import D1IndexError

_BLOCK = 0xFFFF
_BLOCK_HEADER = struct.Struct("<BHH")
_FRAMED_BLOCK = _BLOCK_HEADER.size + _BLOCK
_READ = 16 * _BLOCK
_SMALLEST_CHUNK = 1 << 18

# From these values on, a number needs ZIP64.
_LARGE = 0xFFFFFFFF
_MANY = 0xFFFF

_CRC_FOLLOWS_AND_UTF8 = 0x0808
_DEFLATE = 8
_MADE_ON_UNIX = 3 << 8 | 45
_FILE_MODE = 0o100644 << 16
_FOLDER_MODE = 0o040755 << 16 | 0x10
_LOCAL = struct.Struct("<4s5H3L2H")
_CENTRAL = struct.Struct("<4s6H3L5H2L")


class Readable(Protocol):
    """This is as much of a file as is needed to read an entry's bytes."""

    def read(self, size: int, /) -> bytes: ...


class ZipEntry(Protocol):
    """A file, or a folder if its path ends in `/`."""

    path: str
    size: int
    modified: datetime

    def open_at(self, offset: int) -> AbstractContextManager[Readable]: ...

    def crc(self) -> int:
        """Return the CRC-32 of the whole entry, however much of it has been read."""


class ZipStream:
    """This is a zip file of uncompressed entries, which is made as it is read."""

    def __init__(self, entries: Sequence[ZipEntry]) -> None:
        self._entries = entries
        # Where each entry starts, and last where the directory does.
        self._offsets = array("Q", [0])
        self._directory_size = 0
        for entry in entries:
            if (name_size := len(entry.path.encode())) > 0xFFFF:
                raise D1IndexError(f"The path {entry.path[:80]}... is too long for a zip file.")
            offset = self._offsets[-1]
            self._directory_size += _CENTRAL.size + name_size + len(_central_extra(entry, offset))
            around = _LOCAL.size + name_size + (20 + 24 if _is_large(entry) else 16)
            self._offsets.append(offset + around + _framed_size(entry.size))
        self.size = self._offsets[-1] + self._directory_size + len(self._ending())

    def read(self, start: int, stop: int) -> Iterator[bytes]:
        """Yield the bytes from `start` up to `stop`, in chunks that are worth a system call."""
        waiting: list[bytes] = []
        waiting_size = 0
        for piece in self._pieces(start, stop):
            waiting.append(piece)
            waiting_size += len(piece)
            if waiting_size >= _SMALLEST_CHUNK:
                yield b"".join(waiting)
                waiting, waiting_size = [], 0
        if waiting_size:
            yield b"".join(waiting)

    def _pieces(self, start: int, stop: int) -> Iterator[bytes]:
        def part(piece: bytes, at: int) -> bytes:
            return piece[max(start - at, 0) : max(stop - at, 0)]

        for index in range(bisect_right(self._offsets, start) - 1, len(self._entries)):
            entry, at = self._entries[index], self._offsets[index]
            yield part(header := _local_header(entry), at)
            at += len(header)
            end = at + _framed_size(entry.size)
            if max(start, at) < min(stop, end):
                yield from _framed(entry, max(start - at, 0), min(stop, end) - at)
            if stop <= end:
                return
            yield part(_descriptor(entry), end)
        at = self._offsets[-1]
        for entry, offset in zip(self._entries, self._offsets, strict=False):
            if stop <= at:
                return
            name, extra = entry.path.encode(), _central_extra(entry, offset)
            size = _CENTRAL.size + len(name) + len(extra)
            if start < at + size:
                yield part(_central_header(entry, offset, name, extra), at)
            at += size
        yield part(self._ending(), at)

    def _ending(self) -> bytes:
        count, size, offset = len(self._entries), self._directory_size, self._offsets[-1]
        small = (min(count, _MANY), min(count, _MANY), min(size, _LARGE), min(offset, _LARGE))
        ending = struct.pack("<4s4H2LH", b"PK\5\6", 0, 0, *small, 0)
        if count < _MANY and size < _LARGE and offset < _LARGE:
            return ending
        record = struct.pack("<4sQ2H2L4Q", b"PK\6\6", 44, _MADE_ON_UNIX, 45, 0, 0, count, count, size, offset)
        return record + struct.pack("<4sLQL", b"PK\6\7", 0, offset + size, 1) + ending


def _framed_size(size: int) -> int:
    return size + _BLOCK_HEADER.size * max(1, -(-size // _BLOCK))


def _is_large(entry: ZipEntry) -> bool:
    return _framed_size(entry.size) >= _LARGE


def _framed(entry: ZipEntry, start: int, stop: int) -> Iterator[bytes]:
    """Yield part of the entry's deflate stream."""
    first = start // _FRAMED_BLOCK
    at, offset = first * _FRAMED_BLOCK, first * _BLOCK
    end = min(entry.size, -(-stop // _FRAMED_BLOCK) * _BLOCK)
    with entry.open_at(offset) as source:
        while at < stop:
            wanted = min(_READ, end - offset)
            if len(chunk := memoryview(source.read(wanted))) != wanted:
                raise D1IndexError(f"{entry.path} has become shorter. Run `d1index store check`.")
            pieces: list[bytes | memoryview] = []
            for begin in range(0, wanted or 1, _BLOCK):
                block = chunk[begin : begin + _BLOCK]
                offset += len(block)
                pieces += (_BLOCK_HEADER.pack(offset == entry.size, len(block), len(block) ^ 0xFFFF), block)
            framed = b"".join(pieces)
            yield framed[max(start - at, 0) : stop - at]
            at += len(framed)


def _dos_time(moment: datetime) -> tuple[int, int]:
    if not 1980 <= moment.year <= 2107:
        return 0, 1 << 5 | 1
    return (
        moment.hour << 11 | moment.minute << 5 | moment.second // 2,
        (moment.year - 1980) << 9 | moment.month << 5 | moment.day,
    )


def _local_header(entry: ZipEntry) -> bytes:
    name = entry.path.encode()
    version, size, extra = (
        (45, _LARGE, struct.pack("<2H2Q", 1, 16, 0, 0)) if _is_large(entry) else (20, 0, b"")
    )
    start = (b"PK\3\4", version, _CRC_FOLLOWS_AND_UTF8, _DEFLATE, *_dos_time(entry.modified))
    return _LOCAL.pack(*start, 0, size, size, len(name), len(extra)) + name + extra


def _descriptor(entry: ZipEntry) -> bytes:
    form = "<4sL2Q" if _is_large(entry) else "<4s3L"
    return struct.pack(form, b"PK\7\x08", entry.crc(), _framed_size(entry.size), entry.size)


def _central_extra(entry: ZipEntry, offset: int) -> bytes:
    values = [entry.size, _framed_size(entry.size)] if _is_large(entry) else []
    values += [offset] if offset >= _LARGE else []
    return struct.pack(f"<2H{len(values)}Q", 1, 8 * len(values), *values) if values else b""


def _central_header(entry: ZipEntry, offset: int, name: bytes, extra: bytes) -> bytes:
    sizes = (_LARGE, _LARGE) if _is_large(entry) else (_framed_size(entry.size), entry.size)
    mode = _FOLDER_MODE if entry.path.endswith("/") else _FILE_MODE
    start = (b"PK\1\2", _MADE_ON_UNIX, 45 if extra else 20, _CRC_FOLLOWS_AND_UTF8, _DEFLATE)
    end = (len(name), len(extra), 0, 0, 0, mode, min(offset, _LARGE))
    return _CENTRAL.pack(*start, *_dos_time(entry.modified), entry.crc(), *sizes, *end) + name + extra
