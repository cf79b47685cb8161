"""This module has the local, append-only file in which work on a node is recorded before it is done."""

import fcntl
import hashlib
import os
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import orjson

from d1index.model.errors import SettingsError

Record = dict[str, Any]

VERSION = 1


def state_file(kind: str, key: object, suffix: str = ".jsonl") -> Path:
    """Return the file for one piece of work. The same kind and key always give the same file."""
    digest = hashlib.sha256(repr(key).encode(errors="surrogatepass")).hexdigest()[:16]
    home = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    return Path(home, "d1index", f"{kind}-{digest}{suffix}")


class LineJournal:
    """A file of JSON lines that one process holds at a time. Threads may share an instance.

    The first line is the header, with the file's `format` and `version`. `records` are the lines that
    followed it when the file was opened. A last line that a kill cut short is dropped.
    """

    def __init__(self, path: Path, format_name: str, header: Record) -> None:
        """Open the file, or start it with `header`. Raises `SettingsError` if it is in use, or not ours."""
        self.path = path
        self._writing = threading.Lock()
        try:
            path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            self._file = open(path, "a+b", opener=lambda name, flags: os.open(name, flags, 0o600))  # noqa: SIM115
        except OSError as error:
            raise SettingsError(f"The file {path} cannot be written: {error.strerror}.") from None
        try:
            self._lock()
            self._file.seek(0)
            content = self._file.read()
            if content:
                self.header, self.records = parse_journal(path, content, format_name)
                self._end_last_line(content)
            else:
                self.header, self.records = {"format": format_name, "version": VERSION, **header}, []
                self.append(self.header)
                _sync_folder(path.parent)
        except BaseException:
            self._file.close()
            raise

    def append(self, record: Record, *, durable: bool = True) -> None:
        """Add a line. Unless it is `durable`, it outlives a kill but maybe not a power cut."""
        line = orjson.dumps(record, option=orjson.OPT_APPEND_NEWLINE)
        with self._writing:
            self._file.write(line)
            self._file.flush()
        if durable:
            os.fdatasync(self._file.fileno())

    def remove(self) -> None:
        self.path.unlink(missing_ok=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def _end_last_line(self, content: bytes) -> None:
        end = content.rfind(b"\n") + 1
        if _whole_record(content[end:]) is None:
            self._file.truncate(end)
        else:
            self._file.write(b"\n")

    def _lock(self) -> None:
        with suppress(BlockingIOError):
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # A rival that finished just now has removed the file that we opened.
            if os.fstat(self._file.fileno()).st_nlink:
                return
        raise SettingsError(f"The same command is running already, and holds {self.path}.")


def parse_journal(path: Path, content: bytes, format_name: str) -> tuple[Record, list[Record]]:
    """Return a journal's header and its other records. Raises `SettingsError` for any other file."""
    lines = content.removeprefix(b"\xef\xbb\xbf").split(b"\n")
    try:
        header, *records = [orjson.loads(line) for line in lines[:-1] if line.strip()]
        if header["format"] != format_name or not all(isinstance(record, dict) for record in records):
            raise ValueError
    except (ValueError, LookupError, TypeError):
        raise SettingsError(f"{path} is not a {format_name} file, or is damaged.") from None
    if (version := header.get("version")) != VERSION:
        raise SettingsError(f"{path} has version {version}, and this d1index reads {VERSION}. Upgrade it.")
    last = _whole_record(lines[-1])
    return header, records if last is None else [*records, last]


def _whole_record(line: bytes) -> Record | None:
    """Read a last line without a newline. An editor may have dropped that, but a kill leaves no JSON."""
    with suppress(ValueError):
        record = orjson.loads(line)
        return record if isinstance(record, dict) else None
    return None


def _sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
