"""This module has the write rules for replicas: objects that another node is the authority for.

A replica has a record in the store from the moment that it is promised. `Draft.change` refuses an object
that has one, so its system metadata changes only through `take_from_coordinating_node`.
"""

import hashlib
from dataclasses import replace
from typing import TYPE_CHECKING

from d1index.model.sysmeta import SystemMetadata
from d1index.repository.errors import IdentifierNotUnique, InvalidSystemMetadata, NotAuthorized, NotFound
from d1index.repository.record_store import RecordStore
from d1index.repository.settings import UNNAMED_NODE
from d1index.repository.summary import milliseconds
from d1index.repository.uploads import Stored

if TYPE_CHECKING:
    from d1index.repository.draft import Draft

REPLICAS_FOLDER = "replication/replicas"


def pid_digest(pid: str) -> str:
    """Return the name under which records about a pid are filed."""
    return hashlib.sha256(pid.encode(errors="replace")).hexdigest()


def replica_record(pid: str) -> str:
    """Return the name of the record that marks a pid as a replica."""
    digest = pid_digest(pid)
    return f"{REPLICAS_FOLDER}/{digest[:2]}/{digest}"


def is_replica(records: RecordStore, node_id: str, meta: SystemMetadata) -> bool:
    """Say whether the object came here by replication, and its authority has not passed to this node."""
    return meta.authoritative_node != node_id and records.exists(replica_record(str(meta.identifier)))


def refuse_replica(records: RecordStore, node_id: str, meta: SystemMetadata) -> None:
    """Raise `NotAuthorized` if the object is a replica."""
    if is_replica(records, node_id, meta):
        authority = meta.authoritative_node or "its authoritative node"
        raise NotAuthorized(f"{meta.identifier} is a replica. Change it at {authority}.", meta.identifier)


def check_replica_fits(draft: "Draft", meta: SystemMetadata) -> SystemMetadata:
    """Refuse a replica whose pid is taken, or that would join a series of this node's own by name alone."""
    pid, series_id = str(meta.identifier), meta.series_id
    if use := draft.use_of(pid):
        raise IdentifierNotUnique(f"{pid} is already in use on this node as {use}.", pid)
    if series_id:
        versions = draft.versions(series_id)
        has_own_versions = any(_is_ours(draft, version) for version in versions.values())
        is_linked = meta.obsoletes in versions or meta.obsoleted_by in versions
        if (has_own_versions and not is_linked) or (not versions and draft.use_of(series_id)):
            raise IdentifierNotUnique(
                f"The series id {series_id} is in use on this node for other data.", pid
            )
    return meta


def add_replica(draft: "Draft", meta: SystemMetadata, document: bytes, content: Stored) -> SystemMetadata:
    """Add a replica with its system metadata byte for byte. Its other versions are left as they are."""
    return draft.add(check_replica_fits(draft, meta), content, None, document)


def take_from_coordinating_node(draft: "Draft", theirs: SystemMetadata, document: bytes) -> SystemMetadata:
    """Bring an object's system metadata up to the Coordinating Node's copy.

    For an object of this node's own, the Coordinating Node knows only the list of replicas better. For any
    other, its whole document is taken unless it is older than ours. The date is never raised, since that
    would make the Coordinating Node harvest the object again.
    """
    pid = str(theirs.identifier)
    ours = draft.find(pid)
    if not ours:
        raise NotFound(f"No object has the pid {pid!r}.", pid)
    if _is_ours(draft, ours):
        serial_version = max(ours.serial_version or 0, theirs.serial_version or 0)
        merged = replace(ours, replicas=theirs.replicas, serial_version=serial_version)
        return ours if merged == ours else draft.overwrite(merged)
    if not describe_same_bytes(ours, theirs):
        raise InvalidSystemMetadata(f"The Coordinating Node gives another size or checksum for {pid}.", pid)
    if theirs == ours or _recency(theirs) < _recency(ours):
        return ours
    return draft.overwrite(theirs, document)


def describe_same_bytes(one: SystemMetadata, other: SystemMetadata) -> bool:
    """Say whether the sizes agree, and the checksums too if they are of one algorithm."""
    algorithms = {str(meta.checksum_algorithm).lower().replace("-", "") for meta in (one, other)}
    checksums = {str(meta.checksum).lower() for meta in (one, other)}
    return one.size == other.size and (len(algorithms) > 1 or len(checksums) == 1)


def _is_ours(draft: "Draft", meta: SystemMetadata) -> bool:
    if meta.authoritative_node is None:
        return not is_replica(draft.records, draft.settings.node_id, meta)
    return meta.authoritative_node in (draft.settings.node_id, UNNAMED_NODE)


def _recency(meta: SystemMetadata) -> tuple[int, int]:
    # The authoritative node raises the date, and the Coordinating Node the serial version.
    return milliseconds(meta.date_modified) if meta.date_modified else 0, meta.serial_version or 0
