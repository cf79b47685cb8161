"""This module counts the bytes of the replicas that this node holds or has promised to hold."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from d1index.replication.jobs import JobFolder
from d1index.repository import Repository
from d1index.repository.errors import InsufficientResources, ServiceFailure
from d1index.repository.replicas import REPLICAS_FOLDER, pid_digest, replica_record

_USAGE = "replication/usage"
_LOCK = "replication quota"
# A count is trusted for this many times as long as it took, so counting takes at most 5% of the time.
_TRUST = 20


class Quota:
    """The space for replicas, shared by all servers on one store.

    The stored total only grows, and is written before the replica's own record. So a crash, a failed transfer
    or a delete can leave it too high, but never too low. The replicas are counted afresh before it is
    allowed to refuse one.
    """

    def __init__(self, repository: Repository, transfers: JobFolder, limit: int) -> None:
        self._repository, self._records = repository, repository.record_store
        self._transfers, self._limit = transfers, limit
        self._count_again_at = 0.0

    @contextmanager
    def reserving(self, pid: str, size: int, source: str) -> Iterator[None]:
        """Mark the pid as a replica and count its size, or raise `InsufficientResources`.

        Add the transfer's job inside the block: a count frees a reservation with neither job nor object.
        """
        with self._records.store.lock(_LOCK):
            reserved = self._records.read(replica_record(pid))
            needed = size - (reserved["size"] if reserved else 0)
            if not reserved or needed > 0:
                self._add_to_total(pid, size, needed)
                self._records.write(replica_record(pid), {"pid": pid, "size": size, "source": source})
            yield

    def release(self, pid: str) -> None:
        """Say that the pid is no replica: its transfer failed, or this node has become its authority."""
        with self._records.store.lock(_LOCK):
            self._records.remove(replica_record(pid))

    def _add_to_total(self, pid: str, size: int, needed: int) -> None:
        used = self._stored_total()
        if used is None or (used + needed > self._limit and time.monotonic() >= self._count_again_at):
            used, needed = self._count(without=pid), size
        if used + needed > self._limit:
            raise InsufficientResources(
                f"{pid} has {size:,} bytes, and {max(0, self._limit - used):,} of this node's "
                f"{self._limit:,} bytes for replicas are free.",
                pid,
            )
        self._records.write(_USAGE, {"bytes": used + needed})

    def _stored_total(self) -> int | None:
        with suppress(ServiceFailure):
            if record := self._records.read(_USAGE):
                return int(record["bytes"])
        return None

    def _count(self, without: str) -> int:
        """Add up the other pids' records, and remove those of replicas that were deleted or never came."""
        started, others, own = time.monotonic(), 0, 0
        # Jobs first: one that ends after this line has left its object by the time that we look for it.
        promised = self._transfers.pid_digests()
        for folder in self._records.children(REPLICAS_FOLDER):
            for digest in self._records.children(f"{REPLICAS_FOLDER}/{folder}"):
                name = f"{REPLICAS_FOLDER}/{folder}/{digest}"
                record = self._records.read(name)
                if not record:
                    continue
                if digest == pid_digest(without):
                    own = record["size"]
                elif digest in promised or self._repository.objects.document(record["pid"]) is not None:
                    others += record["size"]
                else:
                    self._repository.objects.reader.check()
                    self._records.remove(name)
        self._records.write(_USAGE, {"bytes": others + own})
        self._count_again_at = started + (time.monotonic() - started) * _TRUST
        return others
