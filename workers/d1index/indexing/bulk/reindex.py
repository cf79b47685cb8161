"""This module reindexes in our own processes, or chooses the tasks to queue for the workers."""

from collections import Counter
from collections.abc import Iterator

from d1index.indexing.bulk.job import CLAIMS, OBJECTS, SOURCES, STALE, TASKS, BulkJob
from d1index.indexing.bulk.pool import ProcessPool
from d1index.indexing.bulk.scan import scan_bucket
from d1index.indexing.bulk.surplus import find_surplus, list_index, refuse_mass_delete
from d1index.indexing.bulk.write import gather_all, gather_stale, write_documents, write_maps
from d1index.indexing.document import FINGERPRINT
from d1index.indexing.pipeline import Pipeline
from d1index.model.claims import MENTIONED_BY, RESOURCE_MAP
from d1index.model.errors import SettingsError

_BUCKETS_SAMPLED = 10


def compare(pool: ProcessPool, job: BulkJob, with_surplus: bool) -> Counter[str]:
    """Survey the store, and if asked the index too."""
    listing = with_surplus and not job.only
    counts = pool.each(
        "Comparing", scan_bucket, job, (lambda: list_index(pool.pipeline, job)) if listing else None
    )
    if with_surplus:
        counts.update(pool.each("Looking for surplus", find_surplus, job))
    return counts


def write(pool: ProcessPool, job: BulkJob, surveyed: Counter[str]) -> Counter[str]:
    """Run the passes that follow the scan."""
    # A document that was lost took with it the record of which maps name it, so all must be asked.
    pool.each(
        "Reading maps",
        gather_all if job.rebuild or surveyed["unlinked"] else gather_stale,
        job,
        items=surveyed["sources"],
    )
    _require_earlier_writes(pool, job)
    counts = pool.each("Objects", write_documents, job, items=surveyed["stale"] - surveyed["stale_sources"])
    counts.update(pool.each("Maps", write_maps, job, items=surveyed["stale_sources"]))
    return counts


def _require_earlier_writes(pool: ProcessPool, job: BulkJob) -> None:
    """Refuse to resume if the core has been emptied or replaced since the checkpoint."""
    sample: list[str] = []
    for bucket in pool.finished_buckets(write_documents)[:_BUCKETS_SAMPLED]:
        written_last = {pid for pid, _ in job.spool.read(SOURCES, bucket)}
        in_store = set(job.spool.read(OBJECTS, bucket))
        sample += sorted(in_store.intersection(job.spool.read(STALE, bucket)) - written_last)[:10]
    if sample and not any(
        FINGERPRINT in found for found in pool.pipeline.index.get(sample, [FINGERPRINT]).values()
    ):
        raise SettingsError(
            f"Solr lacks the documents that the run in {job.spool.folder} has written, such as {sample[0]}. "
            "If the core was emptied, use a new --work-dir."
        )


def reindex_directly(pool: ProcessPool, job: BulkJob, allow_mass_delete: bool = False) -> Counter[str]:
    """Make the index agree with the store on the job's objects, and return once searches show it."""
    # A limited rebuild never counts what is gone. A resumable one would keep its survey of the wrong store.
    if job.rebuild and not allow_mass_delete and (pool.is_resumable or not job.is_whole):
        pool.pipeline.require_own_store()
    counts = compare(pool, job, with_surplus=job.rebuild and job.is_whole)
    if not allow_mass_delete:
        refuse_mass_delete(counts["gone"], counts["documents"], counts["objects"])
    counts.update(write(pool, job, counts))
    pool.pipeline.index.soft_commit()
    return counts


def choose_tasks(pool: ProcessPool, job: BulkJob) -> tuple[Counter[str], Iterator[str]]:
    """Return the scan's counts and the pids to queue.

    Maps come first. A worker then writes each member together with its links, and the member's own
    task finds nothing left to write.
    """
    counts = compare(pool, job, with_surplus=False)
    if counts["unlinked"] and counts["stale"] < counts["objects"]:
        pool.each("Reading maps", gather_all, job)
        pool.each("Finding packages", _add_claimants, job)
    return counts, _in_order(job)


def _add_claimants(pipeline: Pipeline, job: BulkJob, bucket: str) -> Counter[str]:
    """List the current sources that name a stale document which lacks their links."""
    stale = set(job.spool.read(STALE, bucket))
    claims = [
        (name, links)
        for name, wanted, links in job.spool.read(CLAIMS, bucket)
        if name in stale and not wanted
    ]
    stored = pipeline.index.get({name for name, _ in claims}, (RESOURCE_MAP, MENTIONED_BY))
    lacking = {
        source
        for name, links in claims
        for field in (RESOURCE_MAP, MENTIONED_BY)
        for source in links.get(field, ())
        if source not in stored.get(name, {}).get(field, ())
    }
    job.spool.spread(TASKS, pipeline.store, [(pid, pid) for pid in lacking])
    return Counter()


def _in_order(job: BulkJob) -> Iterator[str]:
    for sources_now in (True, False):
        for bucket in job.spool.buckets():
            pids = {*job.spool.read(STALE, bucket), *job.spool.read(TASKS, bucket)}
            sources = {pid for pid, _ in job.spool.read(SOURCES, bucket)}
            yield from sorted(pids & sources if sources_now else pids - sources)
