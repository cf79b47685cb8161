"""These are the passes that write. Claims are gathered first, so that each document is written once."""

import logging
from collections import Counter
from collections.abc import Iterable

from d1index.indexing.batch import Batch
from d1index.indexing.bulk.job import (
    CLAIMS,
    FINDINGS,
    FOLLOW_UPS,
    MAP_DOCUMENTS,
    SOURCES,
    STALE,
    TASKS,
    UNINDEXED,
    BulkJob,
)
from d1index.indexing.dry_run import DryRunReconciler
from d1index.indexing.edit import Edit, Edits
from d1index.indexing.index import chunks
from d1index.indexing.links.update import update_links
from d1index.indexing.pipeline import Pipeline
from d1index.indexing.reconcile import Reconciler
from d1index.indexing.snapshot import StoreSnapshot
from d1index.indexing.stored_object import by_weight
from d1index.indexing.todo import Todo
from d1index.logs import log
from d1index.model.claims import merge, sources_of
from d1index.model.errors import Unavailable
from d1index.model.tasks import ResultKind, Task


def gather_all(pipeline: Pipeline, job: BulkJob, bucket: str) -> Counter[str]:
    """Send the claims of every source to the buckets of the pids that they are about."""
    return _gather(pipeline, job, bucket, dict(job.spool.read(SOURCES, bucket)))


def gather_stale(pipeline: Pipeline, job: BulkJob, bucket: str) -> Counter[str]:
    return _gather(
        pipeline, job, bucket, {pid: True for pid, stale in job.spool.read(SOURCES, bucket) if stale}
    )


def _gather(pipeline: Pipeline, job: BulkJob, bucket: str, sources: dict[str, bool]) -> Counter[str]:
    for group in by_weight(pipeline.snapshot().read(sources).values()):
        snapshot = pipeline.snapshot()
        records, map_documents = [], []
        claims = snapshot.claims(group)
        for obj in group:
            about = claims[obj.pid].about if obj.pid in claims else {}
            if stale := sources[obj.pid]:
                problems = claims[obj.pid].problems if obj.pid in claims else []
                map_documents.append([obj.pid, obj.claims_digest, about.pop(obj.pid, {}), problems])
            records += [(name, [name, stale, links]) for name, links in about.items()]
        job.spool.spread(CLAIMS, pipeline.store, records)
        job.spool.add(MAP_DOCUMENTS, bucket, map_documents)
    return Counter()


def write_documents(pipeline: Pipeline, job: BulkJob, bucket: str) -> Counter[str]:
    """Write the stale documents with their claims, and the claims of stale sources."""
    finished_later = {pid for pid, *_ in job.spool.read(MAP_DOCUMENTS, bucket)}
    stale = set(job.spool.read(STALE, bucket))
    # In a large index, looking for an id that is not there costs Solr a search of every segment.
    unindexed = set(job.spool.read(UNINDEXED, bucket))
    edits = {
        pid: Edit(reread_own_fields=True, rebuild=job.rebuild, had_no_document=pid in unindexed)
        for pid in stale - finished_later
    }
    claims = list(job.spool.read(CLAIMS, bucket))
    named = stale | {name for name, wanted, _ in claims if wanted}
    for name, _, links in claims:
        if name in named:
            merge((edits.get(name) or edits.setdefault(name, Edit(rebuild=job.rebuild))).add, links)
    return _apply(pipeline, pipeline.snapshot(), job, edits)


def write_maps(pipeline: Pipeline, job: BulkJob, bucket: str) -> Counter[str]:
    """Write the stale sources' own documents, and run the tasks that the earlier passes left."""
    tasks = set(job.spool.read(TASKS, bucket))
    edits: Edits = {}
    snapshot = pipeline.snapshot()
    for pid, claims_digest, links, problems in job.spool.read(MAP_DOCUMENTS, bucket):
        if pid not in tasks:
            edits[pid] = Edit(reread_own_fields=True, rebuild=job.rebuild, claims_digest=claims_digest)
            merge(edits[pid].add, links)
            snapshot.remember_problems(pid, claims_digest, problems)
    counts = _apply(pipeline, snapshot, job, edits, job.spool.read(FOLLOW_UPS, bucket))
    if not job.auditing:
        counts.update(_run_tasks(pipeline, job, bucket, set(job.spool.read(TASKS, bucket))))
    return counts


def _apply(
    pipeline: Pipeline,
    snapshot: StoreSnapshot,
    job: BulkJob,
    edits: Edits,
    to_recheck: Iterable[list[list[str]]] = (),
) -> Counter[str]:
    reconciler = (DryRunReconciler if job.auditing else Reconciler)(pipeline.index.for_bulk_work(), snapshot)
    todo = Todo()
    for series_ids, maps in to_recheck:
        todo.add_series(series_ids)
        todo.add(Todo(maps=set(maps)))
    if isinstance(reconciler, DryRunReconciler):
        todo.add(reconciler.apply(edits).todo)
        if todo.series or todo.maps:
            update_links(reconciler, todo.series, todo.maps, recheck=False)
        job.spool.spread(FINDINGS, pipeline.store, [(f.pid, list(f)) for f in reconciler.findings])
        return Counter()
    try:
        todo.add(reconciler.apply(edits).todo)
        Batch(reconciler).finish(todo)
    except Unavailable:
        raise
    except Exception as error:
        # Ordinary tasks keep one object's trouble from the others. The claims digests wait for them.
        log(logging.WARNING, "bucket_failed", cause=repr(error))
        pids = {pid for pid, edit in edits.items() if edit.reread_own_fields}.union(
            *(sources_of(e.add) for e in edits.values())
        )
        job.spool.spread(TASKS, pipeline.store, [(pid, pid) for pid in pids])
    return reconciler.counts


def _run_tasks(pipeline: Pipeline, job: BulkJob, bucket: str, pids: set[str]) -> Counter[str]:
    before = pipeline.counters.copy()
    for chunk in chunks(pids):
        results = pipeline.run([Task(pid, interrupted=job.rebuild) for pid in chunk], light=False)
        failures = [
            [pid, "unknown" if result.kind is ResultKind.NOT_FOUND else "failed", result.cause]
            for pid, result in results.items()
        ]
        job.spool.add(FINDINGS, bucket, failures)
    return pipeline.counters - before
