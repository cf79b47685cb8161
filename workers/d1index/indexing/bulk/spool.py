"""A spool is the scratch files that carry lists from one pass to the next, so that memory stays bounded."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import orjson

from d1index.storage.reader import HEX, StoreReader

# A process holds one bucket in memory at a time.
_MOST_IN_A_BUCKET = 6000
# With fewer, some parts of a split reindex would get much more work than others.
_BUCKETS_FOR_EACH_PART = 8


class Part(NamedTuple):
    """A part is one machine's share of a split reindex. `number` runs from 1 to `total`."""

    number: int = 1
    total: int = 1


WHOLE = Part()


def estimate_objects(store: StoreReader) -> int:
    """Return about how many objects the store has, from a sample of 1 pid in 4,096."""
    return 16**3 * sum(1 for _ in store.scan("000"))


def digits_for(objects: int, parts: int) -> int:
    """Return how many digits of a pid's digest name its bucket."""
    buckets = max(objects / _MOST_IN_A_BUCKET, parts * _BUCKETS_FOR_EACH_PART)
    return next((digits for digits in (1, 2, 3) if buckets <= 16**digits), 4)


@dataclass(frozen=True)
class Spool:
    """A spool holds named lists of records.

    Each is divided into buckets by the first `digits` digits of a pid's digest.

    The parts of a split reindex share one folder. Each writes only its own subfolder, since appending
    is not atomic between hosts, and reads them all. A pass that is repeated adds its records again, so
    a reader must not mind duplicates.
    """

    folder: Path
    digits: int
    part: Part = WHOLE

    def __post_init__(self) -> None:
        self.folder_of(self.part.number).mkdir(parents=True, exist_ok=True)

    def folder_of(self, number: int) -> Path:
        """Return the folder that one part writes."""
        return self.folder / f"part-{number}"

    def buckets(self) -> list[str]:
        """Return the buckets of all parts."""
        return ["".join(digits) for digits in product(HEX, repeat=self.digits)]

    def own_buckets(self) -> list[str]:
        """Return the buckets that this part works on."""
        return self.buckets()[self.part.number - 1 :: self.part.total]

    def within(self, name: str) -> "Spool":
        """Return an empty spool with the same buckets."""
        return replace(self, folder=self.folder / name)

    def add(self, name: str, bucket: str, records: list[Any]) -> None:
        """Add records to one bucket of a list."""
        if records:
            # One write in append mode, so that processes can share the file. It starts with a line
            # break, so that it stays readable after a write that a crash cut short.
            with open(self.folder_of(self.part.number) / f"{name}-{bucket}", "ab", buffering=0) as file:
                line = b"\n" + orjson.dumps(records)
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
        """Yield the records in one bucket of a list."""
        for number in range(1, self.part.total + 1):
            try:
                content = (self.folder_of(number) / f"{name}-{bucket}").read_bytes()
            except FileNotFoundError:
                continue
            for line in content.split(b"\n")[1:]:
                try:
                    yield from orjson.loads(line)
                except orjson.JSONDecodeError:
                    # Its writer was killed before its checkpoint, so the records have been added again.
                    continue
