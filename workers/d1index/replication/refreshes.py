"""This module fetches system metadata that the Coordinating Node says has changed."""

import logging
from datetime import datetime
from functools import partial

from d1index.logs import log
from d1index.model.errors import Unavailable
from d1index.model.sysmeta import SystemMetadata
from d1index.replication.failures import forget_failure
from d1index.replication.federation import Federation
from d1index.replication.jobs import REFRESHES, Job, JobFolder, JobRunner
from d1index.replication.transfers import Transfers
from d1index.repository import Repository
from d1index.repository.errors import InvalidRequest, InvalidSystemMetadata, NotFound
from d1index.repository.replicas import pid_digest, replica_record, take_from_coordinating_node
from d1index.repository.summary import milliseconds

_THREADS = 2
# A Coordinating Node is several servers, and the one that answers may be behind the one that called.
_SECONDS_TO_CATCH_UP = 3600


class Refreshes:
    """The notices of changed system metadata that have yet to be followed.

    A notice may be a revocation, so it is kept through any outage. It has threads of its own, and never waits
    behind a large transfer.
    """

    def __init__(self, repository: Repository, federation: Federation, transfers: Transfers) -> None:
        self._repository, self._federation, self._transfers = repository, federation, transfers
        self._jobs = JobFolder(repository.record_store, REFRESHES)
        self.runner = JobRunner(self._jobs, self._run, _THREADS)

    def accept(self, pid: str, serial_version: int, modified: datetime) -> None:
        """Promise to fetch the pid's system metadata. Raises `InvalidRequest` if the pid is unknown here."""
        is_promised = self._repository.record_store.exists(replica_record(pid))
        if not is_promised and self._repository.objects.document(pid) is None:
            self._repository.objects.reader.check()
            raise InvalidRequest(f"No object on this node has the pid {pid[:1000]!r}.", pid[:1000])
        self._jobs.add(pid, serial_version=serial_version, modified=milliseconds(modified))
        self.runner.wake()

    def _run(self, job: Job) -> None:
        repository = self._repository
        # If the transfer ends between these two looks, the transaction below finds its object.
        is_absent = repository.objects.document(job.pid) is None
        if is_absent and pid_digest(job.pid) in self._transfers.jobs.pid_digests():
            raise Unavailable("Its replica has not arrived yet.")
        try:
            theirs, document = self._federation.system_metadata(job.pid)
            with repository.transaction(repository.operator) as transaction:
                transaction.add(partial(take_from_coordinating_node, theirs=theirs, document=document))
        except (NotFound, InvalidSystemMetadata) as error:
            repository.objects.reader.check()
            if repository.objects.document(job.pid) is not None and job.age < _SECONDS_TO_CATCH_UP:
                raise
            log(logging.ERROR, "system_metadata_not_refreshed", pid=job.pid, cause=error)
            return
        if transaction.results[0].authoritative_node == repository.settings.node_id:
            self._transfers.quota.release(job.pid)
        forget_failure(repository.record_store, job.pid)
        if _is_behind(theirs, job) and job.age < _SECONDS_TO_CATCH_UP:
            raise Unavailable("The Coordinating Node's copy is older than its notice said.")
        log(logging.INFO, "system_metadata_refreshed", pid=job.pid)


def _is_behind(theirs: SystemMetadata, job: Job) -> bool:
    is_older = (
        theirs.date_modified is not None and milliseconds(theirs.date_modified) < job.record["modified"]
    )
    return bool(is_older or (theirs.serial_version or 0) < job.record["serial_version"])
