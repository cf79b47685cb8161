"""This module decides which of a member's places may stand on its document. It does no I/O.

Metacat's query endpoint filters documents and not fields. A place comes from a map, so it may stand only on a
document whose every reader may read that map. Otherwise the document records that the place is withheld, so
that it can be put back when the access rules of either change.
"""

from collections.abc import Collection, Mapping

from d1index.extract.system import PERMISSION_FIELDS, access_fields
from d1index.indexing.stored_object import StoredObject
from d1index.model.access import AUTHENTICATED, PUBLIC
from d1index.model.claims import Links
from d1index.model.fields import Fields
from d1index.model.package_places import PLACE, PLACE_WITHHELD, Place
from d1index.model.subjects import canonical_subject

# For some maps, the `PLACE` value of each name in them.
Places = Mapping[str, Mapping[str, str]]


def restricted_maps(links: Links) -> set[str]:
    """Return the maps whose access rules decide about these links' places. A public map's need no look."""
    places = map(Place.decode, links.get(PLACE, ()))
    return {place.map_pid for place in places if not place.is_public}.union(links.get(PLACE_WITHHELD, ()))


def may_show(source: StoredObject, access: Fields) -> bool:
    """Say whether everyone whom these access fields admit may read the map."""
    if source.meta is None:
        return False
    allowed, readers = _readers(access_fields(source.meta)), _readers(access)
    if PUBLIC in allowed:
        return True
    return PUBLIC not in readers if AUTHENTICATED in allowed else readers <= allowed


def maps_to_restore(links: Links, access: Fields, sources: Mapping[str, StoredObject]) -> set[str]:
    """Return the maps whose places are withheld but may now be shown, and so have to be read again."""
    placed = {Place.decode(value).map_pid for value in links.get(PLACE, ())}
    return {pid for pid in links.get(PLACE_WITHHELD, set()) - placed if may_show(sources[pid], access)}


def with_allowed_places(
    links: Links, names: Collection[str], access: Fields, sources: Mapping[str, StoredObject], places: Places
) -> Links:
    """Return the links with exactly those places that the document's readers may all see.

    Args:
        names: The names by which maps may know the document: its pid, and the series ids that it holds.
        access: The document's access fields.
        sources: The objects of the `restricted_maps`.
        places: The places in the `maps_to_restore`.
    """
    withheld = {pid for pid in restricted_maps(links) if not may_show(sources[pid], access)}
    shown = {value for value in links.get(PLACE, ()) if Place.decode(value).map_pid not in withheld}
    for pid in maps_to_restore(links, access, sources):
        restored = {places[pid][name] for name in names if name in places[pid]}
        shown |= restored
        if not restored:
            # The map cannot be read just now. The record lets the task's retry put the place back.
            withheld.add(pid)
    revised = {**links, PLACE: shown, PLACE_WITHHELD: withheld}
    return {field: values for field, values in revised.items() if values}


def _readers(access: Fields) -> set[str]:
    subjects = [subject for field in PERMISSION_FIELDS.values() for subject in access.get(field, ())]
    if "rightsHolder" in access:
        subjects.append(access["rightsHolder"])
    return set(map(canonical_subject, subjects))
