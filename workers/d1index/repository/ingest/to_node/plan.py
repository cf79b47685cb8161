"""This module holds the plan of an ingest to a node: every call that it will make, settled beforehand."""

import base64
from dataclasses import astuple, dataclass, field
from enum import IntEnum
from typing import Self

from d1index.node.line_journal import Record
from d1index.repository.ingest.report import IngestReport
from d1index.repository.ingest.source import Item


class Stage(IntEnum):
    """The order of sending. A package shows in searches only when all that it names is there."""

    DATA = 0
    METADATA = 1
    MAP = 2


@dataclass(frozen=True, slots=True)
class PlannedObject:
    """One create or update. Its bytes are a file of the source (`item`), or a `document` of our own.

    `checksum` is the one in `sysmeta`. A later plan gives the same pid to a file with the same `identity`.
    """

    pid: str
    stage: Stage
    sysmeta: bytes
    size: int
    cid: str
    checksum: str
    obsoletes: str | None = None
    item: Item | None = None
    document: bytes | None = None
    identity: str | None = None

    @property
    def name(self) -> str:
        """What to call it in a message."""
        return repr(self.item.path) if self.item else self.pid

    def as_record(self) -> Record:
        return {
            **{name: getattr(self, name) for name in self.__slots__},
            "sysmeta": self.sysmeta.decode(),
            "item": self.item and astuple(self.item),
            "document": self.document and base64.b64encode(self.document).decode(),
        }

    @classmethod
    def from_record(cls, record: Record) -> Self:
        decoded = {
            "stage": Stage(record["stage"]),
            "sysmeta": record["sysmeta"].encode(),
            "item": record["item"] and Item(*record["item"]),
            "document": record["document"] and base64.b64decode(record["document"]),
        }
        return cls(**{**record, **decoded})


@dataclass(frozen=True, slots=True)
class Plan:
    """All that one ingest will do.

    `request` is a digest of the options and the files. `access_pids` are old members that get new rules.
    """

    request: str
    report: IngestReport
    objects: list[PlannedObject] = field(default_factory=list)
    access_pids: list[str] = field(default_factory=list)

    def as_record(self) -> Record:
        return {
            "request": self.request,
            "report": self.report.as_json(),
            "objects": [each.as_record() for each in self.objects],
            "access_pids": self.access_pids,
        }

    @classmethod
    def from_record(cls, record: Record) -> Self:
        objects = [PlannedObject.from_record(each) for each in record["objects"]]
        return cls(
            record["request"], IngestReport.from_json(record["report"]), objects, record["access_pids"]
        )
