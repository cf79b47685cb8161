"""The repository keeps its own files in one folder of the store, and each carries a version."""

import io
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import orjson

from d1index.repository.errors import ServiceFailure
from hashstore.interface import Store
from hashstore.interface.files import OWN_TMP, Staged, own_key, stage_bytes

VERSION = 1
FOLDER = "repository"

_GROUP = 1000

Record = dict[str, Any]


class RecordStore:
    """Named JSON files. Each write is atomic and durable, and none takes a lock."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.files = store.records(FOLDER)

    def read(self, name: str) -> Record | None:
        content = self.files.read(name)
        return None if content is None else self.decode(name, content)

    def decode(self, name: str, content: bytes) -> Record:
        try:
            record: Record = orjson.loads(content)
            version = record["version"]
        except (ValueError, LookupError, TypeError):
            raise self.damaged(name) from None
        if version != VERSION:
            raise ServiceFailure(
                f"{self.address(name)} has version {version}, and this d1index reads {VERSION}. Upgrade it."
            )
        return record

    def damaged(self, name: str) -> ServiceFailure:
        return ServiceFailure(
            f'{self.address(name)} is damaged. See docs/reference/transactions.md, "Repairs".'
        )

    def exists(self, name: str) -> bool:
        return self.store.backend.stat(_key(name)) is not None

    def children(self, folder: str) -> list[str]:
        """Return the names of the files and folders directly in a folder."""
        start = _key(folder) + "/"
        return [key.removeprefix(start).rstrip("/") for key in self.store.backend.children(start)]

    def write(self, name: str, record: Record) -> None:
        self.files.write(name, encode(record))

    def walk(self, folder: str) -> Iterator[str]:
        """Yield the name of every file in a folder or below it, in no order."""
        return (
            folder + key.removeprefix(_key(folder)) for key in self.store.backend.walk(_key(folder) + "/")
        )

    def open(self, name: str) -> io.BufferedReader:
        """Open a file that is not JSON, or raise FileNotFoundError."""
        return self.store.backend.open(_key(name))

    def write_chunks(self, name: str, chunks: Iterable[bytes]) -> None:
        """Write a large file that is not JSON."""
        self.store.check_writable()
        staged = self.store.backend.stage(OWN_TMP)
        try:
            for chunk in chunks:
                staged.write(chunk)
            staged.close()
            self.store.backend.publish([(staged, _key(name))])
        finally:
            staged.discard()

    def write_all(self, records: Mapping[str, Record]) -> None:
        """Write many files, which share their syncs."""
        self.store.check_writable()
        backend, names = self.store.backend, list(records)
        for start in range(0, len(names), _GROUP):
            moves: list[tuple[Staged, str]] = []
            try:
                for name in names[start : start + _GROUP]:
                    moves.append((stage_bytes(backend, OWN_TMP, encode(records[name])), _key(name)))
                backend.publish(moves)
            finally:
                for staged, _ in moves:
                    staged.discard()

    def remove(self, *names: str) -> None:
        self.store.check_writable()
        self.store.backend.remove([_key(name) for name in names])

    def address(self, name: str) -> str:
        return self.store.backend.address(_key(name))


def encode(record: Record) -> bytes:
    return orjson.dumps({"version": VERSION, **record}, option=orjson.OPT_APPEND_NEWLINE)


def _key(name: str) -> str:
    return own_key(f"{FOLDER}/{name}")
