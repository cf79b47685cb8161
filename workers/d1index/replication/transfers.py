"""This module takes replicas: it accepts a request, fetches the bytes later, and reports the outcome."""

import errno
import logging
from functools import partial

from d1index.logs import log
from d1index.model.errors import Unavailable
from d1index.model.sysmeta import SystemMetadata
from d1index.model.sysmeta_xml import UnreadableSystemMetadata, parse_sysmeta
from d1index.node.client import segment
from d1index.node.errors import NodeRefusal
from d1index.replication.federation import Federation
from d1index.replication.jobs import REFRESHES, TRANSFERS, Job, JobFolder, JobRunner
from d1index.replication.quota import Quota
from d1index.replication.settings import ReplicationSettings
from d1index.repository import Repository
from d1index.repository.errors import (
    DataONEError,
    IdentifierNotUnique,
    InsufficientResources,
    InvalidRequest,
    InvalidSystemMetadata,
    ServiceFailure,
)
from d1index.repository.replicas import (
    add_replica,
    check_replica_fits,
    describe_same_bytes,
    is_replica,
    pid_digest,
    replica_record,
)
from d1index.repository.rules import check_document
from d1index.repository.uploads import known_algorithm
from hashstore.interface import chunks_of, digest_chunks

_THREADS = 4
# After this long, the Coordinating Node does better to ask another node.
_SECONDS_TO_TRY = 3600


class Transfers:
    """The replicas that this node has promised to fetch. `runner` does the work once it is started."""

    def __init__(self, repository: Repository, federation: Federation, settings: ReplicationSettings) -> None:
        self._repository, self._federation, self._settings = repository, federation, settings
        self.jobs = JobFolder(repository.record_store, TRANSFERS)
        self.quota = Quota(repository, self.jobs, settings.replica_quota)
        self.runner = JobRunner(self.jobs, self._run, _THREADS)

    def accept(self, document: bytes, source: str) -> None:
        """Promise to fetch the object from the node with the identifier `source`.

        Raises:
            DataONEError: The request is wrong, or against this node's policy. Nothing is promised.
        """
        meta = _checked(document)
        pid, size = str(meta.identifier), meta.size or 0
        self._check_policy(meta, source)
        self._federation.source_url(source)
        # The Coordinating Node asks again if our report did not reach it.
        if not self._holds_replica(meta):
            transaction = self._repository.transaction(self._repository.operator)
            transaction.add(partial(check_replica_fits, meta=meta))
            transaction.rehearse()
        with self.quota.reserving(pid, size, source):
            self.jobs.add(pid, source=source, sysmeta=document.decode("latin-1"), failure=None)
        log(logging.INFO, "replica_accepted", pid=pid, source=source, size=size)
        self.runner.wake()

    def _check_policy(self, meta: SystemMetadata, source: str) -> None:
        pid, allowed, largest = (
            meta.identifier,
            self._settings.replica_nodes,
            self._repository.settings.max_object_size,
        )
        if not self._settings.replica_quota:
            raise InsufficientResources("This node has no space for replicas.", pid)
        # The source may itself hold only a replica, which must not let in a node that is not allowed.
        for node in (source, meta.authoritative_node or source):
            if allowed and node not in allowed and node != self._repository.settings.node_id:
                raise InvalidRequest(f"This node takes no replicas from {node[:200]}.", pid)
        if (meta.size or 0) > largest:
            raise InsufficientResources(f"{pid} is larger than this node's limit of {largest:,} bytes.", pid)

    def _holds_replica(self, meta: SystemMetadata) -> bool:
        """Say whether these very bytes have come here by replication already."""
        pid = str(meta.identifier)
        held = self._repository.objects.find(pid)
        if not held or not describe_same_bytes(held, meta):
            return False
        return self._repository.record_store.exists(replica_record(pid))

    def _release_unless_held(self, pid: str) -> None:
        repository = self._repository
        held = repository.objects.find(pid)
        if not held or not is_replica(repository.record_store, repository.settings.node_id, held):
            repository.objects.reader.check()
            self.quota.release(pid)

    def _run(self, job: Job) -> None:
        failure = job.record["failure"] or self._try_to_store(job)
        if failure and not job.record["failure"]:
            log(logging.WARNING, "replica_failed", pid=job.pid, source=job.record["source"], cause=failure)
            # If the report has to wait, the transfer is not tried again meanwhile.
            self.jobs.records.write(job.name, {**job.record, "failure": failure})
        if failure:
            self._release_unless_held(job.pid)
        try:
            self._federation.report(job.pid, self._repository.settings.node_id, failure)
        except NodeRefusal as refusal:
            # Any other refusal, such as of an expired certificate, may be mended, so the job stays.
            if refusal.name not in ("InvalidRequest", "NotFound"):
                raise
            log(logging.WARNING, "replica_report_refused", pid=job.pid, cause=refusal)

    def _try_to_store(self, job: Job) -> str | None:
        """Return None once the replica is stored, or why it never will be. Raises if it may yet be."""
        try:
            self._store(job.record["sysmeta"].encode("latin-1"), job.record["source"])
        except (Unavailable, NodeRefusal, DataONEError, OSError) as error:
            if self.runner.stopping.is_set() or (_may_pass(error) and job.age < _SECONDS_TO_TRY):
                raise
            if isinstance(error, OSError | ServiceFailure):
                # The Coordinating Node is not told of our own paths.
                log(logging.ERROR, "replica_not_written", pid=job.pid, cause=error)
                return "This node could not write the replica to its store."
            return str(error)
        return None

    def _store(self, document: bytes, source: str) -> None:
        meta, repository = parse_sysmeta(document), self._repository
        pid, size = str(meta.identifier), meta.size or 0
        algorithm = known_algorithm(str(meta.checksum_algorithm))
        # A crash may have left our own earlier try committed, but not finished.
        repository.committer.recover()
        if self._holds_replica(meta):
            with repository.objects.open(pid) as stream:
                found_size, digests = digest_chunks(chunks_of(stream), [algorithm])
            _verify(meta, found_size, digests[algorithm], "this node's store")
            return
        if repository.objects.document(pid) is not None:
            raise IdentifierNotUnique(f"{pid} has meanwhile been used on this node for another object.", pid)
        # An earlier job for this pid may have failed, and released the space that both had reserved.
        with self.quota.reserving(pid, size, source):
            pass
        with repository.stage(repository.operator, [algorithm]) as upload:
            with (
                self._federation.connect_to_source(source) as node,
                node.open("GET", f"/replica/{segment(pid)}") as reply,
            ):
                for chunk in reply.chunks():
                    if self.runner.stopping.is_set():
                        raise Unavailable("The server is stopping.")
                    if upload.size + len(chunk) > size:
                        raise InvalidSystemMetadata(
                            f"{source} sends more than the {size:,} bytes of {pid}.", pid
                        )
                    upload.write(chunk)
            _verify(meta, upload.size, upload.finish().digests[algorithm], source)
            if pid_digest(pid) in JobFolder(repository.record_store, REFRESHES).pid_digests():
                # Its rules changed while it travelled. It must not appear under the old ones, even briefly.
                meta, document = self._newer_system_metadata(meta)
            with repository.transaction(repository.operator) as transaction:
                transaction.add(partial(add_replica, meta=meta, document=document, content=upload.store()))
        log(logging.INFO, "replica_stored", pid=pid, source=source, size=size)

    def _newer_system_metadata(self, meta: SystemMetadata) -> tuple[SystemMetadata, bytes]:
        newer, document = self._federation.system_metadata(str(meta.identifier))
        if not describe_same_bytes(meta, newer):
            raise InvalidSystemMetadata(
                f"The size or checksum of {meta.identifier} has changed.", meta.identifier
            )
        return newer, document


def _checked(document: bytes) -> SystemMetadata:
    try:
        meta = parse_sysmeta(document)
        check_document(meta.identifier or "", meta)
        known_algorithm(str(meta.checksum_algorithm))
    except (UnreadableSystemMetadata, InvalidSystemMetadata) as error:
        # The API gives this call no InvalidSystemMetadata.
        raise InvalidRequest(str(error)) from None
    return meta


def _verify(meta: SystemMetadata, size: int, digest: str, origin: str) -> None:
    if (size, digest) != (meta.size, str(meta.checksum).lower()):
        raise InvalidSystemMetadata(
            f"The copy of {meta.identifier} from {origin} has {size:,} bytes and the checksum {digest}, "
            f"but its system metadata says {meta.size:,} and {meta.checksum}.",
            meta.identifier,
        )


def _may_pass(error: Exception) -> bool:
    if isinstance(error, NodeRefusal):
        return error.status >= 500 and error.name != "NotImplemented"
    if isinstance(error, OSError):
        return error.errno not in (errno.ENOSPC, errno.EDQUOT)
    return isinstance(error, Unavailable | ServiceFailure)
