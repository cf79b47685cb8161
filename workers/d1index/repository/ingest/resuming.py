"""This module keeps what an ingest has done so far in the store, until it is over."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

from d1index.repository.errors import ServiceFailure
from d1index.repository.record_store import Record, RecordStore

_OUTCOME = "outcome"


class Checkpoint:
    """The files that one ingest has staged, and its outcome. Losing it costs only a second copy."""

    def __init__(self, record_store: RecordStore, key: str | None) -> None:
        self._record_store = record_store
        self._folder = key and "ingests/" + hashlib.sha256(key.encode(errors="surrogatepass")).hexdigest()
        self._parts = 0

    @contextmanager
    def held(self) -> Iterator[None]:
        """Make a second run on the same source wait for this one."""
        with self._record_store.store.lock(f"repository {self._folder}") if self._folder else nullcontext():
            yield

    def files(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        parts = sorted(int(name) for name in self._names() if name.isdecimal())
        for part in parts:
            found |= self._read(str(part)).get("files", {})
        self._parts = max(parts, default=0)
        return found

    def add_files(self, files: Mapping[str, Any]) -> None:
        if self._folder and files:
            self._parts += 1
            self._record_store.write(f"{self._folder}/{self._parts}", {"files": files})

    def outcome(self, request: str) -> Record | None:
        """Return the report of a run of the same request that got as far as its commit."""
        record = self._read(_OUTCOME)
        return record["report"] if record.get("request") == request else None

    def expect(self, request: str, report: Record) -> None:
        if self._folder:
            self._record_store.write(f"{self._folder}/{_OUTCOME}", {"request": request, "report": report})

    def remove(self) -> None:
        # The outcome goes last: until it has gone, the same request is known to be done.
        if names := sorted(self._names(), key=lambda name: name == _OUTCOME):
            self._record_store.remove(*(f"{self._folder}/{name}" for name in names))

    def _names(self) -> list[str]:
        return self._record_store.children(self._folder) if self._folder else []

    def _read(self, name: str) -> Record:
        with suppress(ServiceFailure):
            return (self._record_store.read(f"{self._folder}/{name}") if self._folder else None) or {}
        return {}
