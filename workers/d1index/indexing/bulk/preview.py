"""A preview reports what `reindex --rebuild` would change in an index, and changes nothing.

It is for an operator who is about to switch from dataone-indexer. The documents are worked out by the same
edits as a rebuild's, and compared with Solr's in place of being written.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from d1index.indexing.bulk.job import CLAIMS, MAP_DOCUMENTS, STALE, BulkJob
from d1index.indexing.bulk.pool import ProcessPool
from d1index.indexing.bulk.reindex import compare
from d1index.indexing.bulk.spool import Spool
from d1index.indexing.bulk.write import gather_all
from d1index.indexing.changes import Change
from d1index.indexing.differences import audience, field_changes
from d1index.indexing.document import HELD_FOR
from d1index.indexing.dry_run import DryRunReconciler
from d1index.indexing.edit import Edit
from d1index.indexing.links.series import move_links
from d1index.indexing.pipeline import Pipeline
from d1index.model.claims import merge
from d1index.model.fields import Fields

KINDS = ("gain", "lose", "change")

_DIFFERENCES = "differences"
_PORTAL_QUERY = "collectionQuery"
_EXAMPLES = 3
_VALUES_SHOWN = 5
_CHARACTERS_SHOWN = 200


@dataclass
class FieldSummary:
    """How many documents would gain, lose or change a value of one field, with a few examples of each."""

    counts: Counter[str] = field(default_factory=Counter)
    examples: list[Fields] = field(default_factory=list)

    def add(self, pid: str, kind: str, before: list[Any], after: list[Any]) -> None:
        self.counts[kind] += 1
        if self.counts[kind] <= _EXAMPLES:
            self.examples.append({"pid": pid, "kind": kind, "before": before, "after": after})


class Preview:
    """This is the outcome of a preview. The lists are read from scratch files, so memory stays bounded.

    `totals` counts `objects` and `documents`, the documents that would be `added`, `removed` or `changed`,
    and the changes of `visibility` and of `portals`. `fields` covers the changed documents.
    """

    def __init__(self, spool: Spool, objects: int, documents: int) -> None:
        self._spool = spool
        self.totals = {"objects": objects, "documents": documents}
        self.totals |= dict.fromkeys(("added", "removed", "changed", "visibility", "portals"), 0)
        summaries: dict[str, FieldSummary] = {}
        for record in self._records():
            self.totals[record["kind"]] += 1
            self.totals["visibility"] += "visibility" in record
            self.totals["portals"] += "portal" in record
            for name, change in record["fields"].items():
                summaries.setdefault(name, FieldSummary()).add(record["pid"], *change)
        self.fields = dict(sorted(summaries.items()))

    @property
    def has_changes(self) -> bool:
        return any(self.totals[kind] for kind in ("added", "removed", "changed"))

    def visibility(self) -> Iterator[Fields]:
        """Yield each pid that other people would find, with the `audience` before and after."""
        return (
            {"pid": each["pid"], **each["visibility"]} for each in self._records() if "visibility" in each
        )

    def portals(self) -> Iterator[Fields]:
        """Yield each portal or collection whose query would change, with the query before and after."""
        return ({"pid": each["pid"], **each["portal"]} for each in self._records() if "portal" in each)

    def _records(self) -> Iterator[Fields]:
        for bucket in self._spool.buckets():
            # A series' head is worked out twice: by itself, and then with the links that it holds.
            records = sorted(
                self._spool.read(_DIFFERENCES, bucket), key=lambda r: (r["pid"], r["holds_links"])
            )
            yield from (
                last for last in {record["pid"]: record for record in records}.values() if last["kind"]
            )


def preview(pool: ProcessPool) -> Preview:
    """Compare every document with what the store calls for. Nothing is written to Solr."""
    job = BulkJob(pool.spool.within("preview"), force=True, rebuild=True, auditing=True)
    counts = compare(pool, job, with_surplus=True)
    pool.each("Reading maps", gather_all, job, items=counts["sources"])
    pool.each("Previewing", _preview_bucket, job, items=counts["objects"])
    return Preview(job.spool, counts["objects"], counts["documents"])


class _Recorder(DryRunReconciler):
    """A reconciler that keeps what users would notice of each document that it would write."""

    def __init__(self, pipeline: Pipeline) -> None:
        super().__init__(pipeline.index, pipeline.snapshot())
        self.records: list[Fields] = []

    def _write(self, changes: list[Change]) -> None:
        self.records += map(_record, changes)


def _preview_bucket(pipeline: Pipeline, job: BulkJob, bucket: str) -> Counter[str]:
    edits = {pid: Edit(reread_own_fields=True, rebuild=True) for pid in job.spool.read(STALE, bucket)}
    for name, _, links, *_ in (*job.spool.read(CLAIMS, bucket), *job.spool.read(MAP_DOCUMENTS, bucket)):
        merge(edits.setdefault(name, Edit(rebuild=True)).add, links)
    recorder = _Recorder(pipeline)
    series = recorder.apply(edits).todo.series
    move_links(recorder, series, maps=set(), recheck=False)
    job.spool.spread(_DIFFERENCES, pipeline.store, [(record["pid"], record) for record in recorder.records])
    return Counter()


def _record(change: Change) -> Fields:
    before, after = change.indexed, change.wanted
    fields = field_changes(before, after) if before and after else {}
    record: Fields = {
        "pid": change.pid,
        "kind": "added" if not before else "removed" if not after else "changed" if fields else None,
        "holds_links": HELD_FOR in (after or {}),
        "fields": {name: [kind, _short(old), _short(new)] for name, (kind, old, new) in fields.items()},
    }
    if audience(before) != audience(after):
        record["visibility"] = {"before": audience(before), "after": audience(after)}
    old_query, new_query = ((document or {}).get(_PORTAL_QUERY) for document in (before, after))
    if old_query != new_query:
        record["portal"] = {
            "label": (after or before or {}).get("label"),
            "before": old_query,
            "after": new_query,
        }
        record["kind"] = record["kind"] or "changed"
    return record


def _short(values: list[Any]) -> list[Any]:
    def cut(value: Any) -> Any:
        is_long = isinstance(value, str) and len(value) > _CHARACTERS_SHOWN
        return value[:_CHARACTERS_SHOWN] + "…" if is_long else value

    more = [f"… and {len(values) - _VALUES_SHOWN:,} more"] if len(values) > _VALUES_SHOWN else []
    return [*map(cut, values[:_VALUES_SHOWN]), *more]
