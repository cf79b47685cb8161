"""The first pass: compare each object's fingerprint with its document's."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from d1index.indexing.bulk.job import FINDINGS, FOLLOW_UPS, OBJECTS, ONLY, SOURCES, STALE, TASKS, BulkJob
from d1index.indexing.document import (
    CLAIMS_DIGEST,
    FINGERPRINT,
    MISSING_MEMBERS_PREFIX,
    PLACEHOLDER,
    PROBLEMS,
)
from d1index.indexing.index import chunks
from d1index.indexing.pipeline import Pipeline
from d1index.indexing.snapshot import StoredObject, StoreSnapshot
from d1index.indexing.withdrawn import WITHDRAWN, WITHDRAWN_ID, withdrawn_in
from d1index.model.fields import Fields
from d1index.storage.reader import HEX

_FIELDS = (FINGERPRINT, CLAIMS_DIGEST, PLACEHOLDER, PROBLEMS, WITHDRAWN)


def scan_bucket(pipeline: Pipeline, job: BulkJob, bucket: str) -> Counter[str]:
    """List what is stale. Counts `objects`, `stale`, and `unlinked`: those that may have lost their links."""
    return _BucketScan(pipeline, job, bucket).run()


def why_outdated(view: StoreSnapshot, entry: StoredObject, held: Fields) -> tuple[str, str] | None:
    """Return the kind of difference and its cause, or None if the document's fingerprint is current."""
    if not held:
        return "missing", "It is in the store, but has no document."
    if PLACEHOLDER in held:
        return "missing", "It is in the store, but has only a placeholder."
    if FINGERPRINT not in held:
        return "outdated", "Its document was not written by d1index."
    if held[FINGERPRINT] != view.fingerprint(entry):
        return "outdated", "Its document was made from other system metadata, bytes or rules."
    if held.get(CLAIMS_DIGEST) != view.mark(entry):
        return "outdated", "The links that it makes are not all up to date."
    return None


class _BucketScan:
    def __init__(self, pipeline: Pipeline, job: BulkJob, bucket: str) -> None:
        self.pipeline = pipeline
        self.job = job
        self.bucket = bucket
        self.only = set(job.only.read(ONLY, bucket)) if job.only else None
        self.lists: defaultdict[str, list[Any]] = defaultdict(list)
        self.counts: Counter[str] = Counter()
        self.series: set[str] = set()
        self.maps: list[str] = []

    def run(self) -> Counter[str]:
        for entries in self._entries():
            self._compare(*entries)
        if self.only:
            self.lists[STALE if self.job.rebuild else TASKS] += self.only.difference(self.lists[OBJECTS])
        self.lists[FOLLOW_UPS].append([sorted(self.series), self.maps])
        for name, records in self.lists.items():
            self.job.spool.add(name, self.bucket, records)
        return self.counts

    def _entries(self) -> Iterator[tuple[StoreSnapshot, list[StoredObject]]]:
        # A rebuild needs every map, whichever documents it is limited to.
        if self.only is not None and not self.job.rebuild:
            for pids in chunks(self.only):
                view = self.pipeline.view()
                yield view, [entry for entry in view.read(pids).values() if entry.raw is not None]
            return
        parts = [self.bucket + digit for digit in HEX]
        for files in chunks(self.pipeline.read_pool.scan(self.pipeline.store.scan, self.bucket, parts)):
            view = self.pipeline.view()
            yield view, list(view.enter(dict(files)).values())

    def _compare(self, view: StoreSnapshot, entries: list[StoredObject]) -> None:
        chosen = {e.pid for e in entries if self.job.selection.admits(e.meta)}
        if self.only is not None:
            chosen &= self.only
        stored = self.pipeline.index.get([*chosen, WITHDRAWN_ID], _FIELDS)
        withdrawn = withdrawn_in(stored)
        entries = [entry for entry in entries if entry.pid not in withdrawn]
        for entry in entries:
            self.lists[OBJECTS].append(entry.pid)
            if entry.pid in chosen:
                self._sort(view, entry, stored.get(entry.pid, {}))
            elif entry.makes_claims:
                self.lists[SOURCES].append([entry.pid, False])
        if self.job.auditing:
            self._look_for_bytes([entry for entry in entries if entry.pid in chosen])

    def _sort(self, view: StoreSnapshot, entry: StoredObject, held: Fields) -> None:
        pid = entry.pid
        self.counts["objects"] += 1
        if entry.meta is None:
            self.lists[FINDINGS].append([pid, "unreadable", entry.fault])
        elif entry.meta.series_id:
            self.series.add(entry.meta.series_id)
        if held.get(PROBLEMS, [""])[-1].startswith(MISSING_MEMBERS_PREFIX):
            self.maps.append(pid)
        difference = why_outdated(view, entry, held)
        if difference and self.job.auditing:
            self.lists[FINDINGS].append([pid, *difference])
        stale = bool(difference) or self.job.force
        self.counts["stale"] += stale
        self.counts["unlinked"] += FINGERPRINT not in held
        retracts = CLAIMS_DIGEST in held and held[CLAIMS_DIGEST] != view.mark(entry) and not self.job.auditing
        if entry.makes_claims:
            self.lists[SOURCES].append([pid, stale and not retracts])
        if stale:
            self.lists[TASKS if retracts else STALE].append(pid)

    def _look_for_bytes(self, entries: list[StoredObject]) -> None:
        unchecked = [entry.pid for entry in entries if entry.content is None]
        faults = self.pipeline.read_pool.map(lambda pid: bytes_fault(self.pipeline, pid), unchecked)
        for pid, fault in zip(unchecked, faults, strict=True):
            if fault:
                self.lists[FINDINGS].append([pid, "bytes_gone", fault])


def bytes_fault(pipeline: Pipeline, pid: str) -> str | None:
    """Say what is wrong with a pid's bytes. One that never had any here, being held elsewhere, is fine."""
    try:
        if pipeline.store.locate(pid) is None and (cid := pipeline.store.cid(pid)):
            return f"The store names its bytes as {cid}, but does not hold them."
    except OSError as error:
        return f"Its bytes cannot be reached: {error.strerror or error}."
    return None
