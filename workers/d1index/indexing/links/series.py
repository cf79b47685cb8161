"""This module keeps the links that maps make to a series id on the current version of the series.

Those links live on one document, the holder: the head of the series, or a placeholder under the
series id while it has no version. Whoever writes a version or a placeholder looks afterwards for
the other, so of two racing workers at least one sees both.
"""

from collections import defaultdict
from collections.abc import Mapping, Set

from d1index.indexing.document import HELD_FOR, PLACEHOLDER
from d1index.indexing.edit import Edit, Edits
from d1index.indexing.links.missing_members import record_missing_members
from d1index.indexing.reconcile import Applied, Reconciler
from d1index.indexing.todo import Todo
from d1index.indexing.withdrawn import read_withdrawn
from d1index.model.claims import MENTIONED_BY, RESOURCE_MAP
from d1index.model.fields import Fields
from d1index.model.identifiers import pid_fault
from d1index.model.series import head_of
from d1index.solr.schema import VERSION


def move_links(
    reconciler: Reconciler, series: Mapping[str, Set[str]], maps: Set[str], recheck: bool
) -> Applied:
    """Give each series' links to its head. Call it after a soft commit. See `update_links` for the rest."""
    holders, copies = _holders(reconciler, [name for name in series if not pid_fault(name)])
    heads = _heads(reconciler, {*holders, *(name for name, sources in series.items() if sources)})
    gains, losses, todo = plan_moves(series, holders, heads, recheck)
    todo.add(Todo(stale={pid for pid, obj in reconciler.snapshot.read(copies).items() if obj.raw is None}))
    gained = reconciler.apply(gains)
    todo.add(gained.todo)
    if gained.changed and gains.keys() & heads.keys():
        # The links went to a placeholder. Once the last version's document is gone, a repeated task
        # would have no way to find the maps that now lack a member.
        reconciler.index.soft_commit()
        todo.add(record_missing_members(reconciler, todo.maps | maps).todo)
    lost = reconciler.apply(losses)
    todo.add(lost.todo)
    return Applied(todo, gained.changed or lost.changed)


def plan_moves(
    series: Mapping[str, Set[str]],
    holders: Mapping[str, list[Fields]],
    heads: Mapping[str, str],
    recheck: bool,
) -> tuple[Edits, Edits, Todo]:
    """Return the edits that give links to the heads, those that take them away, and what must wait."""
    gains: Edits = {}
    losses: Edits = {}
    todo = Todo()
    for name, head in heads.items():
        losers = [holder for holder in holders.get(name, ()) if holder["id"] != head]
        if not (losers or series[name] or (recheck and head != name)):
            continue
        if head in losses or any(loser["id"] in gains for loser in losers):
            # Writing a document for one series would fail the version check for the other.
            todo.add_series([name], series[name])
            continue
        gain = gains.setdefault(head, Edit(rebuild=True))
        gain.hold |= {name}
        gain.sources |= series[name]
        # Two workers may disagree on the head, and each remove the links from the other's choice, so that
        # none is left. Each therefore writes its own choice first, even if nothing differs. That changes
        # the document's version, so the other worker's removal fails its version check.
        gain.force |= bool(losers)
        for loser in losers:
            gain.sources |= {*loser.get(RESOURCE_MAP, ()), *loser.get(MENTIONED_BY, ())}
            losses.setdefault(loser["id"], Edit(rebuild=True, version=loser[VERSION])).release |= {name}
    return gains, losses, todo


def _holders(reconciler: Reconciler, names: list[str]) -> tuple[dict[str, list[Fields]], list[str]]:
    """Return the documents that hold each name's links, and the names that have a copy of a version.

    The first release, in legacy storage mode, indexed a series' current version again under the series id.
    """
    fields = [HELD_FOR, PLACEHOLDER, RESOURCE_MAP, MENTIONED_BY, "seriesId"]
    copies = []
    holders = defaultdict(list)
    wanted = set(names)
    for document in reconciler.index.having(HELD_FOR, names, fields):
        for name in wanted.intersection(document[HELD_FOR]):
            holders[name].append(document)
    for document in reconciler.index.having("id", names, fields):
        if document.get(PLACEHOLDER):
            holders[document["id"]].append(document)
        elif document.get("seriesId") == document["id"]:
            copies.append(document["id"])
    return holders, copies


def _heads(reconciler: Reconciler, names: set[str]) -> dict[str, str]:
    """Return where each name's links belong: on the head of its series, or else under the name itself."""
    indexed = defaultdict(set)
    for document in reconciler.index.having("seriesId", names, ["seriesId"]):
        indexed[document["seriesId"]].add(document["id"])
    heads = {name: name for name in sorted(names)}
    withdrawn = read_withdrawn(reconciler.index) if indexed else {}
    for name, pids in indexed.items():
        # The index only says where to look; the store says what is true.
        objects = reconciler.snapshot.read({name, *pids}, withdrawn)
        if objects[name].raw is None:
            versions = {pid: e.meta for pid, e in objects.items() if e.meta and e.meta.series_id == name}
            heads[name] = head_of(versions) or name
        reconciler.snapshot.forget(objects)
    return heads
