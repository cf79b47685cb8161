"""This module says whether a mirror's store and its node agree. It writes nothing."""

from dataclasses import dataclass
from typing import NamedTuple

from d1index.model.sysmeta_xml import UnreadableSystemMetadata, parse_sysmeta
from d1index.node.client import NodeClient
from d1index.node.errors import NodeRefusal
from d1index.node.listing import list_all
from d1index.progress import Progress
from d1index.storage.reader import StoreReader
from hashstore.interface import map_in_threads


class Difference(NamedTuple):
    """One pid on which the two sides differ. `kind` is missing, outdated, surplus or unverifiable."""

    pid: str
    kind: str
    detail: str


@dataclass(frozen=True)
class Verification:
    """This is the outcome of comparing a mirror with its node.

    `compared` counts the pids that either side has.
    """

    compared: int
    differences: list[Difference]


def verify(node: NodeClient, store: StoreReader, jobs: int, progress: Progress) -> Verification:
    """Compare every object's system metadata byte for byte, and see that its bytes have the right size."""
    node.subject()
    pids = list({each.pid for each in list_all(node)}.union(pid for pid, _ in store.scan()))
    with progress("Objects", len(pids)) as advance:

        def compare(pid: str) -> Difference | None:
            advance(1)
            return _compare(node, store, pid)

        found = map_in_threads(compare, pids, jobs, min_items=2)
    # A token that lapsed, or a store that was unmounted, would make every difference false.
    node.subject()
    store.check()
    return Verification(len(pids), sorted(filter(None, found)))


def _compare(node: NodeClient, store: StoreReader, pid: str) -> Difference | None:
    absence = "The node does not have it."
    try:
        theirs = node.system_metadata(pid)
    except NodeRefusal as refusal:
        if refusal.name != "NotAuthorized":
            return Difference(pid, "unverifiable", str(refusal))
        theirs, absence = None, "The token may not read it on the node."
    ours = store.system_metadata(pid)
    if theirs is None:
        return None if ours is None else Difference(pid, "surplus", absence)
    if ours is None:
        return Difference(pid, "missing", "The store does not have it, or hides it.")
    if ours != theirs:
        return Difference(pid, "outdated", "Its system metadata is not the node's.")
    try:
        size = parse_sysmeta(ours).size
    except UnreadableSystemMetadata as error:
        return Difference(pid, "unverifiable", str(error))
    content = store.locate(pid)
    if content is None or content.size != size:
        return Difference(pid, "missing", "The store lacks its bytes, or they have another size.")
    return None
