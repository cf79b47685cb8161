"""This module compares a node's own list of objects with the store that the node is said to run."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from d1index.indexing.dry_run import Finding
from d1index.model.sysmeta_xml import UnreadableSystemMetadata, parse_sysmeta
from d1index.node.client import NodeClient
from d1index.node.errors import NodeRefusal
from d1index.node.listing import list_all
from d1index.node.replies import milliseconds
from d1index.progress import Progress
from d1index.storage.reader import StoreReader
from hashstore.interface import map_in_threads

NODE_KINDS = ("node_only", "store_only", "node_differs")

# Metacat writes its database and its store one after the other.
_SECONDS_BEFORE_SECOND_LOOK = 2.0


class _Version(NamedTuple):
    """These are the values by which the node's and the store's copies of an object are compared."""

    checksum: str
    modified: int | None


@dataclass(frozen=True)
class NodeComparison:
    """This says how many objects the node lists, and which differences held at a second look."""

    listed: int
    findings: list[Finding]

    def counts(self) -> dict[str, int]:
        kinds = [finding.kind for finding in self.findings]
        return {"node_objects": self.listed, **{kind: kinds.count(kind) for kind in NODE_KINDS}}


def compare_with_node(node: NodeClient, store: StoreReader, jobs: int, progress: Progress) -> NodeComparison:
    """Find what only the node has, what only the store has, and where they differ. Nothing is written."""
    node.subject()
    listed: dict[str, _Version] = {}
    with progress("Listing the node", node.list_objects(count=0).total) as advance:
        for each in list_all(node):
            advance(each.pid not in listed)
            listed[each.pid] = _Version(each.checksum, each.modified)
    suspects = list(_suspects(listed, store, progress))
    if suspects:
        time.sleep(_SECONDS_BEFORE_SECOND_LOOK)
    found = map_in_threads(lambda pid: _confirm(node, store, pid, listed.get(pid)), suspects, jobs)
    # A token that lapsed, or a store that was unmounted, would make every finding false.
    node.subject()
    store.check()
    return NodeComparison(len(listed), sorted(filter(None, found)))


def _suspects(listed: dict[str, _Version], store: StoreReader, progress: Progress) -> Iterator[str]:
    unseen = set(listed)
    with progress("Comparing with the store", len(listed)) as advance:
        for pid, document in store.scan():
            advance(1)
            unseen.discard(pid)
            if listed.get(pid) != _version(document) or store.cid(pid) is None:
                yield pid
    yield from unseen


def _confirm(node: NodeClient, store: StoreReader, pid: str, listed: _Version | None) -> Finding | None:
    try:
        answer = node.system_metadata(pid)
        theirs = _version(answer) if answer else None
    except NodeRefusal as refusal:
        if refusal.name != "NotAuthorized":
            raise
        # The node has the object. Its list is all that this token learns of it.
        if listed is None:
            return None
        theirs = listed
    document = store.system_metadata(pid)
    if theirs is None:
        detail = "The store has it, but the node does not know it, so it cannot be downloaded."
        return Finding(pid, "store_only", detail) if document is not None else None
    if document is None:
        return Finding(pid, "node_only", "The node has it, but the store has no system metadata for it.")
    if store.cid(pid) is None:
        return Finding(pid, "node_only", "The node has it, but the store has no bytes for it.")
    ours = _version(document)
    if ours is None or ours == theirs:
        return None
    differing = "checksum" if ours.checksum != theirs.checksum else "dateSysMetadataModified"
    # An object that is being changed just now differs for a moment.
    if store.system_metadata(pid) != document or (listed and theirs != listed):
        return None
    return Finding(pid, "node_differs", f"The node and the store give it another {differing}.")


def _version(document: bytes) -> _Version | None:
    try:
        meta = parse_sysmeta(document)
    except UnreadableSystemMetadata:
        return None
    return _Version(
        str(meta.checksum).lower(), milliseconds(meta.date_modified) if meta.date_modified else None
    )
