"""Scratch files that carry lists from one pass over the store to the next, so that memory stays bounded."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import orjson

from d1index.storage.reader import HEX, StoreReader

# A process holds one bucket in memory at a time.
_MOST_IN_A_BUCKET = 6000


def digits_for(store: StoreReader) -> int:
    """Return how many digits of a pid's digest name its bucket, from a sample of 1 pid in 4,096."""
    estimate = 16**3 * sum(1 for _ in store.scan("000"))
    return next((digits for digits in (1, 2, 3) if estimate <= _MOST_IN_A_BUCKET * 16**digits), 4)


@dataclass(frozen=True)
class Spool:
    """Named lists of records, each divided into buckets as the store divides its pids."""

    folder: Path
    digits: int

    def buckets(self) -> list[str]:
        return ["".join(digits) for digits in product(HEX, repeat=self.digits)]

    def within(self, name: str) -> "Spool":
        """Return an empty spool with the same buckets."""
        (self.folder / name).mkdir()
        return Spool(self.folder / name, self.digits)

    def add(self, name: str, bucket: str, records: list[Any]) -> None:
        if records:
            # One write in append mode, so that processes can share the file.
            with open(self.folder / f"{name}-{bucket}", "ab", buffering=0) as file:
                line = orjson.dumps(records, option=orjson.OPT_APPEND_NEWLINE)
                if file.write(line) != len(line):
                    raise OSError(f"There is no room for scratch files in {self.folder}. Set TMPDIR.")

    def spread(self, name: str, store: StoreReader, records: Iterable[tuple[str, Any]]) -> None:
        """Add each (pid, record) to its pid's bucket."""
        buckets = defaultdict(list)
        for pid, record in records:
            buckets[store.digest(pid)[: self.digits]].append(record)
        for bucket, some in buckets.items():
            self.add(name, bucket, some)

    def read(self, name: str, bucket: str) -> Iterator[Any]:
        path = self.folder / f"{name}-{bucket}"
        if path.exists():
            with open(path, "rb") as lines:
                for line in lines:
                    yield from orjson.loads(line)

    def read_all(self, name: str) -> Iterator[Any]:
        for bucket in self.buckets():
            yield from self.read(name, bucket)
