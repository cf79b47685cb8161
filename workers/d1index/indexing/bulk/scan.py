"""The scan is the first pass. It compares each object's fingerprint with its document's."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from d1index.indexing.bulk.job import (
    FINDINGS,
    FOLLOW_UPS,
    OBJECTS,
    ONLY,
    SOURCES,
    STALE,
    TASKS,
    UNINDEXED,
    BulkJob,
)
from d1index.indexing.document import (
    CLAIMS_DIGEST,
    FINGERPRINT,
    MISSING_MEMBERS_PREFIX,
    PLACEHOLDER,
    PROBLEMS,
)
from d1index.indexing.index import chunks
from d1index.indexing.pipeline import Pipeline
from d1index.indexing.snapshot import Files
from d1index.indexing.stored_object import StoredObject
from d1index.indexing.withdrawn import WITHDRAWN_ADVICE, WITHDRAWN_FIELDS, WITHDRAWN_ID, withdrawn_in
from d1index.model.fields import Fields
from d1index.storage.reader import HEX

_FIELDS = (FINGERPRINT, CLAIMS_DIGEST, PLACEHOLDER, PROBLEMS, *WITHDRAWN_FIELDS)


def scan_bucket(pipeline: Pipeline, job: BulkJob, bucket: str) -> Counter[str]:
    """List what is stale. Counts `objects`, `stale`, and `unlinked`: those that may have lost their links."""
    return _BucketScan(pipeline, job, bucket).run()


def why_outdated(obj: StoredObject, indexed: Fields) -> tuple[str, str] | None:
    """Return the kind of difference and its cause, or None if the document's fingerprint is current."""
    if not indexed:
        return "missing", "It is in the store, but has no document."
    if PLACEHOLDER in indexed:
        return "missing", "It is in the store, but has only a placeholder."
    if FINGERPRINT not in indexed:
        return "outdated", "Its document was not written by d1index."
    if indexed[FINGERPRINT] != obj.fingerprint:
        return "outdated", "Its document was made from other system metadata, bytes or rules."
    if indexed.get(CLAIMS_DIGEST) != obj.claims_digest:
        return "outdated", "The links that it makes are not all up to date."
    return None


class _BucketScan:
    """This is the scan of one bucket. It collects counts, and the lists that later passes read."""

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
        for files in self._files():
            self._compare(files)
        if self.only:
            self.lists[STALE if self.job.rebuild else TASKS] += self.only.difference(self.lists[OBJECTS])
        self.lists[FOLLOW_UPS].append([sorted(self.series), self.maps])
        for name, records in self.lists.items():
            self.job.spool.add(name, self.bucket, records)
        return self.counts

    def _files(self) -> Iterator[Files]:
        # A rebuild needs every map, whichever documents it is limited to.
        if self.only is not None and not self.job.rebuild:
            return map(self.pipeline.snapshot().read_files, chunks(self.only))
        parts = [self.bucket + digit for digit in HEX]
        return map(dict, chunks(self.pipeline.read_pool.scan(self.pipeline.store.scan, self.bucket, parts)))

    def _compare(self, files: Files) -> None:
        snapshot = self.pipeline.snapshot()
        objects = [obj for obj in snapshot.parse(files) if obj.raw is not None]
        chosen = {e.pid for e in objects if self.job.selection.admits(e.meta)}
        if self.only is not None:
            chosen &= self.only
        stored = self.pipeline.index.get([*chosen, WITHDRAWN_ID], _FIELDS)
        # Without a document there is no digest to compare, so nothing more need be read.
        snapshot.complete([obj for obj in objects if obj.pid in stored])
        withdrawn = withdrawn_in(stored)
        if hidden := {obj.pid for obj in objects if obj.is_in(withdrawn)}:
            objects = [obj for obj in objects if obj.pid not in hidden]
            if self.job.auditing:
                self.lists[FINDINGS] += [[pid, "withdrawn", WITHDRAWN_ADVICE] for pid in hidden & chosen]
        for obj in objects:
            self.lists[OBJECTS].append(obj.pid)
            if obj.pid in chosen:
                self._sort(obj, stored.get(obj.pid, {}))
            elif obj.makes_claims:
                self.lists[SOURCES].append([obj.pid, False])
        if self.job.auditing:
            self._look_for_bytes([obj for obj in objects if obj.pid in chosen])

    def _sort(self, obj: StoredObject, indexed: Fields) -> None:
        pid = obj.pid
        self.counts["objects"] += 1
        if obj.meta is None:
            self.lists[FINDINGS].append([pid, "unreadable", obj.fault])
        elif obj.meta.series_id:
            self.series.add(obj.meta.series_id)
        if indexed.get(PROBLEMS, [""])[-1].startswith(MISSING_MEMBERS_PREFIX):
            self.maps.append(pid)
        difference = why_outdated(obj, indexed)
        if difference and self.job.auditing:
            self.lists[FINDINGS].append([pid, *difference])
        stale = bool(difference) or self.job.force
        self.counts["stale"] += stale
        self.counts["unlinked"] += FINGERPRINT not in indexed
        if not indexed and not self.job.auditing:
            self.lists[UNINDEXED].append(pid)
        retracts = (
            CLAIMS_DIGEST in indexed and indexed[CLAIMS_DIGEST] != obj.claims_digest and not self.job.auditing
        )
        if obj.makes_claims:
            self.lists[SOURCES].append([pid, stale and not retracts])
            self.counts.update(sources=1, stale_sources=int(stale))
        if stale:
            self.lists[TASKS if retracts else STALE].append(pid)

    def _look_for_bytes(self, objects: list[StoredObject]) -> None:
        unchecked = [obj.pid for obj in objects if obj.content is None]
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
