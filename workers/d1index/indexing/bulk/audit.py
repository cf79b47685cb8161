"""An audit finds where the index differs from the store, and can repair it."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from d1index.indexing.bulk.job import FINDINGS, ONLY, BulkJob
from d1index.indexing.bulk.pool import ProcessPool
from d1index.indexing.bulk.reindex import compare, reindex_directly, write
from d1index.indexing.bulk.spool import Spool
from d1index.indexing.bulk.surplus import refuse_mass_delete
from d1index.indexing.dry_run import Finding

KINDS = ("missing", "outdated", "surplus", "bytes_gone", "unreadable", "withdrawn")

# The others are in the store, and no change to the index can mend them.
REPAIRABLE = frozenset(KINDS[:3])


def findings_in(spool: Spool, bucket: str | None = None) -> Iterator[Finding]:
    """Yield the findings. A pid has at most one about the index, and one of each kind about the store."""
    for each in [bucket] if bucket else spool.buckets():
        found: dict[tuple[str, str], Finding] = {}
        for finding in map(Finding._make, spool.read(FINDINGS, each)):
            found.setdefault((finding.pid, "" if finding.kind in REPAIRABLE else finding.kind), finding)
        yield from sorted(found.values())


@dataclass
class Audit:
    """This is the outcome of an audit.

    `confirmed` is False if tasks were still on their way when the findings were checked.
    """

    pool: ProcessPool
    deep: bool
    spool: Spool
    objects: int = 0
    documents: int = 0
    gone: int = 0
    confirmed: bool = True

    def findings(self) -> Iterator[Finding]:
        return findings_in(self.spool)

    def counts(self) -> Counter[str]:
        return Counter({**dict.fromkeys(KINDS, 0), **Counter(finding.kind for finding in self.findings())})

    def look_again(self, name: str) -> "Audit":
        """Return the audit with only those findings that still hold now."""
        spool = self.pool.spool.within(name)
        only = self._limit(spool)
        job = BulkJob(spool.within("all"), only=only, force=self.deep, rebuild=self.deep, auditing=True)
        gone = _look(self.pool, job)["gone"]
        for bucket in spool.buckets():
            suspects = set(only.read(ONLY, bucket))
            spool.add(
                FINDINGS, bucket, [list(f) for f in findings_in(job.spool, bucket) if f.pid in suspects]
            )
        return Audit(self.pool, self.deep, spool, self.objects, self.documents, gone, self.confirmed)

    def repair(self, allow_mass_delete: bool) -> "Audit":
        """Mend the findings, and return the audit of what remains."""
        if not allow_mass_delete:
            refuse_mass_delete(self.gone, self.documents, self.objects)
        spool = self.pool.spool.within("repair")
        # While tasks wait, a missing document may be that of a delete whose files have yet to go.
        only = self._limit(spool, unless=None if self.confirmed else "missing")
        job = BulkJob(spool, only=only, force=True, rebuild=True)
        # What it deletes has been counted above.
        reindex_directly(self.pool, job, allow_mass_delete=True)
        return self.look_again("after")

    def _limit(self, spool: Spool, unless: str | None = None) -> Spool:
        for bucket in spool.buckets():
            spool.add(ONLY, bucket, [f.pid for f in findings_in(self.spool, bucket) if f.kind != unless])
        return spool


def audit(
    pool: ProcessPool, deep: bool, let_tasks_finish: Callable[[], bool], only: Spool | None = None
) -> Audit:
    """Compare the store with the index: wholly, or on the pids in the list `ONLY` of `only`.

    A difference may be a change whose task is still on its way. So `let_tasks_finish` is called, and
    says whether they did, and only what differs on a second look is a finding.
    """
    job = BulkJob(pool.spool.within("first"), only=only, force=deep, rebuild=deep, auditing=True)
    counts = _look(pool, job)
    first = Audit(pool, deep, job.spool, counts["objects"], counts["documents"])
    if next(first.findings(), None) is None:
        return first
    first.confirmed = let_tasks_finish()
    return first.look_again("second")


def _look(pool: ProcessPool, job: BulkJob) -> Counter[str]:
    counts = compare(pool, job, with_surplus=True)
    if job.rebuild:
        write(pool, job, counts)
    return counts
