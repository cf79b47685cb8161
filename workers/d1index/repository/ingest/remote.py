"""This module lists and reads anything that rclone can, as a source."""

import os
import shutil
import subprocess
import tempfile
from collections import defaultdict
from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from typing import Any

import orjson

from d1index.model.errors import SettingsError, Unavailable
from d1index.repository.ingest.paths import MAX_FILES, check_paths, refusal, too_many_files
from d1index.repository.ingest.source import Item, Opened, Source

# Small files are fetched together into a temporary folder. A larger one is streamed, and never lands there.
_GROUP_BYTES = 256 * 2**20
_GROUP_FILES = 1000


def rclone(verb: str, flags: Sequence[str], *places: str, given: bytes = b"") -> bytes:
    """Run rclone, and return its output. Raises `Unavailable` with its last message if it fails."""
    return _run(verb, flags, places, given).stdout


def _run(
    verb: str, flags: Sequence[str], places: Sequence[str], given: bytes = b""
) -> "subprocess.CompletedProcess[bytes]":
    done = subprocess.run(_command(verb, flags, places), input=given, capture_output=True)
    if done.returncode:
        raise _failure(places[0], done.stderr)
    return done


def describe(remote: str) -> dict[str, Any]:
    found: dict[str, Any] = orjson.loads(rclone("lsjson", ["--stat", "--no-mimetype"], remote))
    return found


def _command(verb: str, flags: Sequence[str], places: Sequence[str]) -> list[str]:
    if not (program := shutil.which("rclone")):
        raise SettingsError("The source is no local file. To read it as a remote, install rclone.")
    return [program, verb, "--ask-password=false", *flags, "--", *places]


def _log_entries(log: bytes) -> Iterator[dict[str, Any]]:
    for line in log.splitlines():
        with suppress(ValueError):
            if isinstance(entry := orjson.loads(line), dict):
                yield entry


def _failure(remote: str, errors: bytes) -> Unavailable:
    lines = [str(entry.get("msg")).strip() for entry in _log_entries(errors.strip().rpartition(b"\n")[2])]
    lines = lines or errors.decode(errors="replace").strip().splitlines() or ["it gave no cause"]
    # A connection string may hold a password.
    name, _, path = remote.rpartition(":")
    shown = f"{name.partition(',')[0]}:{path}"
    return Unavailable(f"rclone cannot read {shown}: {lines[-1].replace(name, name.partition(',')[0])[:500]}")


class RemoteSource(Source):
    """A folder that rclone can list, named as `remote:path`."""

    def __init__(self, remote: str) -> None:
        name = remote.rpartition(":")[2].rstrip("/").rpartition("/")[2] or remote.partition(",")[0].strip(":")
        super().__init__(name, remote)
        self._remote = remote
        listing = _run(
            "lsjson", ["--recursive", "--no-mimetype", "--log-level", "NOTICE", "--use-json-log"], [remote]
        )
        entries = orjson.loads(listing.stdout)
        for entry in sorted(entries, key=lambda entry: entry["Path"]):
            # A Google document has no size until it is exported.
            if not entry["IsDir"]:
                stamp = f"{entry['Size']} {entry['ModTime']}"
                self.items.append(Item(entry["Path"], entry["Path"], max(entry["Size"], 0), stamp))
        if len(self.items) > MAX_FILES:
            raise too_many_files()
        self.note_empty(entry["Path"] for entry in entries if entry["IsDir"])
        self._note_skipped(listing.stderr)

    def _note_skipped(self, log: bytes) -> None:
        """Report what rclone passed over, such as links, which it tells only in its log."""
        skipped = defaultdict(list)
        for entry in _log_entries(log):
            if entry.get("object"):
                skipped[str(entry.get("msg"))[:200]].append(str(entry["object"]))
        for message, paths in skipped.items():
            why = f"rclone says {message!r}"
            if "symlink" in message:
                why = "it is a link (with RCLONE_COPY_LINKS=true, rclone follows links)"
            self.leave_out(sorted(paths), why)

    def open_each(self, items: Sequence[Item]) -> Generator[Opened, None, None]:
        # These names become paths in a temporary folder.
        check_paths({item.key: None for item in items})
        group: list[Item] = []
        size = 0
        for item in items:
            if item.size > _GROUP_BYTES:
                yield from self._stream(item)
                continue
            group.append(item)
            if (size := size + item.size) >= _GROUP_BYTES or len(group) >= _GROUP_FILES:
                yield from self._fetch(group)
                group, size = [], 0
        if group:
            yield from self._fetch(group)

    def _fetch(self, group: list[Item]) -> Iterator[Opened]:
        names = "".join(f"{item.key}\n" for item in group).encode()
        with tempfile.TemporaryDirectory(prefix="d1index-") as folder:
            flags = ["--files-from-raw", "-", "--transfers", "8"]
            rclone("copy", flags, self._remote, folder, given=names)
            for item in group:
                if os.path.isfile(path := os.path.join(folder, item.key)):
                    with open(path, "rb", buffering=0) as stream:
                        yield Opened(item, stream, path)
                else:
                    yield from self._stream(item)

    def _stream(self, item: Item) -> Iterator[Opened]:
        place = self._remote + ("" if self._remote.endswith((":", "/")) else "/") + item.key
        with (
            tempfile.TemporaryFile() as errors,
            subprocess.Popen(
                _command("cat", [], [place]), stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=errors
            ) as process,
        ):
            try:
                yield Opened(item, _Download(process, errors, place, item))
            finally:
                process.kill()


class _Download:
    """rclone's output, which ends only if rclone succeeded."""

    def __init__(self, process: "subprocess.Popen[bytes]", errors: Any, place: str, item: Item) -> None:
        self._process, self._errors, self._place, self._item = process, errors, place, item
        self._size = 0

    def read(self, size: int = -1, /) -> bytes:
        assert self._process.stdout
        chunk: bytes = self._process.stdout.read(size)
        self._size += len(chunk)
        if not chunk and self._process.wait():
            self._errors.seek(0)
            raise _failure(self._place, self._errors.read())
        if not chunk and self._item.size not in (0, self._size):
            raise refusal(self._item.path, "it changed during the ingest. Run it again")
        return chunk
