"""This module finds the Solr documents that the store does not account for."""

from collections import Counter

from d1index.indexing.bulk.job import FINDINGS, INDEXED, OBJECTS, ONLY, STALE, BulkJob
from d1index.indexing.document import PLACEHOLDER
from d1index.indexing.index import chunks
from d1index.indexing.pipeline import Pipeline
from d1index.indexing.withdrawn import WITHDRAWN_ID, read_withdrawn
from d1index.model.claims import MENTIONED_BY, RESOURCE_MAP
from d1index.model.errors import D1IndexError

_FIELDS = (PLACEHOLDER, RESOURCE_MAP, MENTIONED_BY)


def list_index(pipeline: Pipeline, job: BulkJob) -> None:
    """Send every document's id to its bucket."""
    pipeline.index.soft_commit()
    ids = (document["id"] for document in pipeline.index.everything(["id"]))
    for chunk in chunks(ids, 50_000):
        job.spool.spread(INDEXED, pipeline.store, [(pid, pid) for pid in chunk if pid != WITHDRAWN_ID])


def find_surplus(pipeline: Pipeline, job: BulkJob, bucket: str) -> Counter[str]:
    """Count `documents`, and as `gone` the real ones that have no object. A rebuild lists them as stale."""
    ids = set(job.only.read(ONLY, bucket) if job.only else job.spool.read(INDEXED, bucket))
    counts = Counter(documents=len(ids))
    for pids in chunks(ids.difference(job.spool.read(OBJECTS, bucket))):
        stored = pipeline.index.get(pids, _FIELDS)
        snapshot = pipeline.snapshot()
        sources = {
            pid: {*indexed.get(RESOURCE_MAP, ()), *indexed.get(MENTIONED_BY, ())}
            for pid, indexed in stored.items()
        }
        objects = snapshot.read(set(stored).union(*sources.values()), read_withdrawn(pipeline.index))
        findings = []
        for pid, indexed in stored.items():
            if objects[pid].raw is not None:
                # The walk of the store passes over a file that is too damaged to name its pid.
                if objects[pid].meta is None:
                    findings.append([pid, "unreadable", objects[pid].fault or ""])
            elif PLACEHOLDER not in indexed:
                counts["gone"] += 1
                findings.append([pid, "surplus", "It has a document, but is not in the store."])
            elif not any(objects[source].makes_claims for source in sources[pid]):
                findings.append(
                    [pid, "surplus", "It is a placeholder, but lists no map that is in the store."]
                )
        if job.auditing:
            job.spool.add(FINDINGS, bucket, findings)
        if job.rebuild:
            job.spool.add(STALE, bucket, list(stored))
    return counts


def refuse_mass_delete(gone: int, documents: int, objects: int) -> None:
    """Raise if so many documents lack an object that the wrong store is the likelier cause."""
    if gone > 10_000 or (gone > 10 and gone > documents / 10) or (gone and not objects):
        raise D1IndexError(
            f"Nothing was changed: this would delete {gone:,} of the index's {documents:,} documents, "
            f"and the store has {objects:,} objects. Check that it is the right store and fully mounted. "
            "If it is, add --allow-mass-delete."
        )
