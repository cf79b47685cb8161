"""The journal has one file for each transaction that is committed but not yet finished."""

import gzip
import io
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import StrEnum

import orjson

from d1index.repository.record_store import RecordStore, encode
from d1index.repository.summary import Summary


class Kind(StrEnum):
    """What happened to an object."""

    CREATED = "created"
    UPDATED = "updated"
    ARCHIVED = "archived"
    DELETED = "deleted"
    READ = "read"


@dataclass(slots=True)
class Step:
    """One object's change. `document` is its system metadata from now on, and `cid` is given if it is new.

    A delete with a `document` only hides the object, and the document is its `Hidden` record.
    """

    kind: Kind
    summary: Summary
    cid: str | None = None
    document: bytes | None = None
    annotations: bytes | None = None


@dataclass(slots=True)
class Plan:
    """A whole transaction. No other may read or change the names that it `holds` until it is finished."""

    time: int
    subject: str
    address: str
    agent: str
    holds: set[str] = field(default_factory=set)
    steps: list[Step] = field(default_factory=list)
    # The label of the store that gets its new objects, if not the default one.
    store: str | None = None


class Journal:
    """Plans by number. Each is gzipped JSON lines: a header, then one line for each step."""

    def __init__(self, record_store: RecordStore) -> None:
        self._record_store = record_store

    def numbers(self) -> list[int]:
        return sorted(int(name) for name in self._record_store.children("journal") if name.isdecimal())

    def write(self, number: int, plan: Plan) -> None:
        header = {"time": plan.time, "subject": plan.subject, "address": plan.address, "agent": plan.agent}
        packer = zlib.compressobj(1, wbits=31)
        pieces = [packer.compress(encode({**header, "holds": list(plan.holds), "store": plan.store}))]
        for step in plan.steps:
            documents = [_text(content) for content in (step.document, step.annotations)]
            row = [step.kind, step.summary.as_row(), step.cid, *documents]
            pieces.append(packer.compress(orjson.dumps(row, option=orjson.OPT_APPEND_NEWLINE)))
        self._record_store.files.write(_name(number), b"".join([*pieces, packer.flush()]))

    def read(self, number: int, *, with_steps: bool = True) -> Plan | None:
        """Return the plan, or None if its transaction has been finished."""
        if (content := self._record_store.files.read(_name(number))) is None:
            return None
        try:
            with gzip.GzipFile(fileobj=io.BytesIO(content)) as lines:
                header = self._record_store.decode(_name(number), lines.readline())
                plan = Plan(header["time"], header["subject"], header["address"], header["agent"])
                plan.holds, plan.store = set(header["holds"]), header.get("store")
                plan.steps = list(_steps(lines)) if with_steps else []
        except (OSError, EOFError, zlib.error, ValueError, LookupError, TypeError):
            raise self._record_store.damaged(_name(number)) from None
        return plan

    def remove(self, number: int) -> None:
        self._record_store.remove(_name(number))


def _name(number: int) -> str:
    return f"journal/{number:012}"


def _steps(lines: gzip.GzipFile) -> Iterator[Step]:
    for line in lines:
        kind, summary, cid, *documents = orjson.loads(line)
        contents = [None if text is None else text.encode("latin-1") for text in documents]
        yield Step(Kind(kind), Summary(*summary), cid, *contents)


def _text(content: bytes | None) -> str | None:
    # One character for each byte keeps a document exact, whatever its encoding.
    return None if content is None else content.decode("latin-1")
