"""A member's place in a package is its path there. This module defines how places stand in Solr.

A map claims a place for each member that has a `prov:atLocation`. A large map claims one for every member,
so that a folder can be listed from the index. The fields for searches and listings follow from those.
"""

from collections.abc import Collection, Iterable, Mapping
from hashlib import blake2b
from typing import NamedTuple

from d1index.model.elsewhere import RECORD_SUFFIX
from d1index.model.fields import Fields
from d1index.model.file_names import fold, last_segment, split_location

# Claims. PLACE is `Place.encode`, and PLACE_WITHHELD has the maps whose places this document's readers may
# not all see. LISTED_MEMBERS is on a large map itself, and says how many members have a place.
PLACE = "packagePlace_sm"
PLACE_WITHHELD = "placeWithheld_sm"
LISTED_MEMBERS = "listedMembers_sm"
# What follows from the places. The first two are for users' searches.
PATH = "packagePath_sm"
FILE_NAME = "packageFileName_sm"
FOLDER_ENTRY = "folderEntry_sm"
DERIVED_FIELDS = frozenset({PATH, FILE_NAME, FOLDER_ENTRY})

# A smaller map is parsed in a few hundredths of a second, so a listing in the index would buy nothing.
LISTED_FROM = 1000


class Place(NamedTuple):
    """A place is where one map puts one member."""

    map_pid: str
    path: str
    """The folders, each after a slash, then a slash and the file name, if the map gives one."""
    is_public: bool = False
    """The map is public, so the place may stand on any document."""
    is_listed: bool = False
    documents_others: bool = False

    def encode(self) -> str:
        """Return the value for `PLACE`, such as `MAP_PID pl /raw/2024/tides.csv`."""
        flags = "p" * self.is_public + "l" * self.is_listed + "d" * self.documents_others
        return f"{self.map_pid} {flags or '-'} {self.path}"

    @classmethod
    def decode(cls, value: str) -> "Place":
        map_pid, flags, path = value.split(" ", 2)
        return cls(map_pid, path, "p" in flags, "l" in flags, "d" in flags)


def claimed_places(
    map_pid: str,
    members: Collection[str],
    locations: Mapping[str, str],
    documenters: Collection[str],
    is_public: bool,
) -> tuple[dict[str, str], bool]:
    """Return the `PLACE` value of each member that gets one, and whether the package is to be listed."""
    is_listed = len(members) >= LISTED_FROM
    places = {}
    for name in members if is_listed else locations:
        folders, file_name = split_location(locations.get(name, ""))
        # At most 65 names of 255 bytes, which is well within Solr's limit on a term.
        path = "/".join(["", *folders, file_name or ""])
        if name != map_pid and (is_listed or path != "/"):
            places[name] = Place(
                map_pid, path, is_public, is_listed, is_listed and name in documenters
            ).encode()
    return places, is_listed


def place_fields(places: Iterable[str], own: Fields) -> Fields:
    """Return the `DERIVED_FIELDS` of a document with these places and own fields."""
    found: dict[str, set[str]] = {PATH: set(), FILE_NAME: set(), FOLDER_ENTRY: set()}
    for place in map(Place.decode, places):
        folder, _, given_name = place.path.rpartition("/")
        name = given_name or last_segment(own.get("fileName", "")) or ""
        if folder or given_name:
            found[PATH].add(f"{folder}/{name}")
        # The name in system metadata is already in `fileName`.
        if given_name and given_name != own.get("fileName"):
            found[FILE_NAME].add(given_name)
        # The record of a file that is held elsewhere is also found by that file's own name and path.
        if name.endswith(RECORD_SUFFIX) and (held_name := name.removesuffix(RECORD_SUFFIX)):
            found[PATH].add(f"{folder}/{held_name}")
            found[FILE_NAME].add(held_name)
        if place.is_listed:
            # Science metadata is shown in a folder of its own, and a nested map under a name of its own.
            is_special = not given_name and own.get("formatType") in ("METADATA", "RESOURCE")
            if place.documents_others or is_special or not name:
                found[FOLDER_ENTRY].add(unsorted_entry(place.map_pid))
            else:
                found[FOLDER_ENTRY].update(_entries(place.map_pid, folder.split("/")[1:], name))
    return {field: sorted(values) for field, values in found.items() if values}


def folder_prefix(map_pid: str, folders: Iterable[str]) -> str:
    """Return how the `FOLDER_ENTRY` terms of one folder begin.

    The rest of a term is the name's sort key, a tab, and the name, with a slash after a folder's. Solr keeps
    terms in the order of their code points, so those with one prefix are the folder's listing.
    """
    path = "/".join([f"{map_pid} ", *folders])
    return blake2b(path.encode(errors="surrogatepass"), digest_size=10).hexdigest() + " "


def unsorted_entry(map_pid: str) -> str:
    """Return the `FOLDER_ENTRY` term of the members whose names or folders only the package view can tell."""
    return folder_prefix(map_pid, []).rstrip() + "?"


def _entries(map_pid: str, folders: list[str], name: str) -> Iterable[str]:
    for depth, folder in enumerate(folders):
        yield f"{folder_prefix(map_pid, folders[:depth])}{fold(folder)}\t{folder}/"
    # The record of a file that is held elsewhere is listed under that file's name.
    yield f"{folder_prefix(map_pid, folders)}{fold(name.removesuffix(RECORD_SUFFIX))}\t{name}"
