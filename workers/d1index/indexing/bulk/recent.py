"""These passes choose the pids that an audit of recent changes looks at."""

from collections import Counter
from datetime import datetime

from d1index.indexing.bulk.job import INDEXED, ONLY, UNCHANGED, BulkJob
from d1index.indexing.bulk.pool import ProcessPool
from d1index.indexing.bulk.spool import Spool
from d1index.indexing.bulk.surplus import list_index
from d1index.indexing.pipeline import Pipeline
from d1index.storage.opening import StoreSettings, open_stores
from d1index.storage.recent_changes import recent_changes, require_change_times


def changed_on_cephfs(pool: ProcessPool, settings: StoreSettings, since: datetime) -> Spool:
    """Return a spool whose list `ONLY` has the pids that were added, changed or removed since then.

    It may have others too, such as those of placeholders.

    Raises:
        SettingsError: One of the stores is not on CephFS.
    """
    for store in open_stores(settings, read_only=True).by_label.values():
        require_change_times(store)
    job = BulkJob(pool.spool.within("recent"), changed_since=since.timestamp(), stores=settings)
    pool.each("Looking for changes", _find_changed, job, lambda: list_index(pool.pipeline, job))
    pool.each("Looking for removals", _find_removed, job)
    return job.spool


def _find_changed(pipeline: Pipeline, job: BulkJob, bucket: str) -> Counter[str]:
    assert job.stores
    assert job.changed_since is not None
    for label, store in open_stores(job.stores, read_only=True).by_label.items():
        found = recent_changes(store, bucket, job.changed_since, pipeline.read_pool.threads)
        scans = pipeline.read_pool.map(lambda digest: list(pipeline.store.scan(digest)), found.changed)
        job.spool.add(ONLY, bucket, [pid for scan in scans for pid, _ in scan])
        job.spool.add(UNCHANGED, bucket, [[label, found.unchanged]])
    # A store that was unmounted half-way has simply seemed to have no changes.
    pipeline.store.check()
    return Counter()


def _find_removed(pipeline: Pipeline, job: BulkJob, bucket: str) -> Counter[str]:
    """List the documents that lie in no unchanged folder. Their files have changed, or are not there."""
    unchanged = [set(prefixes) for _, prefixes in job.spool.read(UNCHANGED, bucket)]
    lengths = {len(prefix) for prefixes in unchanged for prefix in prefixes}
    doubtful = []
    for pid in job.spool.read(INDEXED, bucket):
        digest = pipeline.store.digest(pid)
        folders = [digest[:length] for length in lengths]
        if any(prefixes.isdisjoint(folders) for prefixes in unchanged):
            doubtful.append(pid)
    job.spool.add(ONLY, bucket, doubtful)
    return Counter()
