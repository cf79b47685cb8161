"""This module finds the documents that a source's claims must be taken from."""

from collections import defaultdict
from collections.abc import Collection

from d1index.indexing.document import CLAIMS_DIGEST, PLACEHOLDER
from d1index.indexing.edit import Edit, Edits
from d1index.indexing.index import Index
from d1index.indexing.plan import Plan
from d1index.indexing.reconcile import TooHeavy
from d1index.model.claims import MENTIONED_BY, PROVENANCE_LINKS, RESOURCE_MAP
from d1index.model.fields import Fields
from d1index.model.package_places import PLACE, PLACE_WITHHELD

LIGHT_DOCUMENTS = 3000

_DEPEND_ON_ACCESS = (PLACEHOLDER, PLACE, PLACE_WITHHELD)
_FIELDS = (RESOURCE_MAP, *PROVENANCE_LINKS)


def plan_retractions(index: Index, plan: Plan, light: bool) -> Edits:
    """Return edits of the documents whose claims or access, as the plan's sources gave them, are outdated.

    Raises:
        TooHeavy: With `light`, there are more than `LIGHT_DOCUMENTS` of them.
    """
    if not (plan.to_retract or plan.access_changed):
        return {}
    index.soft_commit()
    # dataone-indexer did not list a map among the sources of its own document.
    edits = {pid: Edit(rebuild=True) for pid in plan.written_by_java}
    edits |= _rebuilds(index, plan.to_retract, written_by_java=bool(plan.written_by_java), light=light)
    # A map's access rules decide who may see its placeholders, and which members show their places.
    for document in index.having(RESOURCE_MAP, plan.access_changed, _DEPEND_ON_ACCESS):
        if any(field in document for field in _DEPEND_ON_ACCESS):
            edits.setdefault(document["id"], Edit())
            if light and len(edits) > LIGHT_DOCUMENTS:
                raise TooHeavy
    return edits


def _rebuilds(index: Index, sources: Collection[str], *, written_by_java: bool, light: bool) -> Edits:
    """Return edits that rebuild every document which names one of the sources."""
    edits: Edits = {}
    linked: list[Fields] = []
    for field in (RESOURCE_MAP, MENTIONED_BY):
        for document in index.having(field, sources, _FIELDS):
            edits[document["id"]] = Edit(rebuild=True)
            if light and len(edits) > LIGHT_DOCUMENTS:
                raise TooHeavy
            if _neighbours(document):
                linked.append(document)
    _add_unlisted(index, edits, linked, written_by_java)
    return edits


def _neighbours(document: Fields) -> set[str]:
    return {pid for field in PROVENANCE_LINKS for pid in document.get(field, ())}


def _add_unlisted(index: Index, edits: Edits, linked: list[Fields], written_by_java: bool) -> None:
    """Make up for dataone-indexer not recording which map a provenance link came from.

    Such a link nearly always has one end in the map that states it. So the maps at both ends are
    consulted, unless we have indexed them ourselves; and where dataone-indexer indexed the retracted
    map, the far ends are rebuilt as well.
    """
    candidates: defaultdict[str, set[str]] = defaultdict(set)
    while linked:
        ends = index.get({pid for document in linked for pid in _neighbours(document)}, _FIELDS)
        for document in linked:
            for pid in _neighbours(document) & ends.keys():
                candidates[document["id"]].update(ends[pid].get(RESOURCE_MAP, ()))
                candidates[pid].update(document.get(RESOURCE_MAP, ()))
        reached = [end for pid, end in ends.items() if written_by_java and pid not in edits]
        edits.update({end["id"]: Edit(rebuild=True) for end in reached})
        # One more round finds their own neighbours' maps, and goes no further.
        linked, written_by_java = reached, False
    maps = index.get(set().union(*candidates.values()), [CLAIMS_DIGEST])
    without_digest = {pid for pid, document in maps.items() if CLAIMS_DIGEST not in document}
    for pid in candidates.keys() & edits.keys():
        edits[pid].sources = candidates[pid] & without_digest
