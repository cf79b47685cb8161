"""This module finds the pids that a mirror's run must ask the node about."""

from dataclasses import dataclass

from d1index.node.client import NodeClient
from d1index.node.listing import list_all
from d1index.node.replies import Listed
from d1index.progress import Progress
from d1index.repository.mirror.state import MirrorState

# A node dates a change before it is stored, so it can be listed later than changes with later dates.
_OVERLAP_MS = 10 * 60 * 1000


@dataclass(frozen=True, slots=True)
class Listing:
    """What the node listed. If it `is_full`, a pid that is not in it may have gone."""

    objects: dict[str, Listed]
    is_full: bool


def list_changes(node: NodeClient, state: MirrorState, progress: Progress, *, in_full: bool) -> Listing:
    """List what has changed since the last run, or everything if that does not explain the node's total.

    A delete leaves no trace in a list of changes, and a replica arrives with an old date. Both show
    in the total.
    """
    total = node.list_objects(count=0).total
    if not in_full and state.summary.finished and state.summary.listed_at is not None:
        recent = {each.pid: each for each in list_all(node, state.summary.listed_at - _OVERLAP_MS)}
        entries = [state.get(pid) for pid in recent]
        expected = state.summary.listed + sum(not (entry and entry.listed) for entry in entries)
        # Objects that were added while we listed may or may not have been seen.
        if expected == total or total < expected <= node.list_objects(count=0).total:
            return Listing(recent, is_full=False)
    objects: dict[str, Listed] = {}
    with progress("Listing", total) as advance:
        for each in list_all(node):
            advance(each.pid not in objects)
            objects[each.pid] = each
    return Listing(objects, is_full=True)


def pids_to_ask(listing: Listing, state: MirrorState, *, every_one: bool) -> list[str]:
    """Return the pids that are new, changed, left undone, or no longer listed."""
    pids = dict.fromkeys(state.open_pids())
    for pid, each in listing.objects.items():
        entry = state.get(pid)
        if every_one or not (entry and entry.listed and entry.modified == each.modified):
            pids[pid] = None
    if listing.is_full:
        unlisted = ((pid, entry) for pid, entry in state.entries() if pid not in listing.objects)
        pids |= {pid: None for pid, entry in unlisted if entry.listed or every_one}
    return list(pids)
