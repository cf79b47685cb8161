"""This module gets the first page of a large package's folder from Solr, so that its map need not be parsed.

Solr only chooses which members are worth a look. They are made into a small `Package`, which the tree then
treats like any other: names, order and access all come from the same code, and from the store as it is now.
"""

import logging
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from d1index.indexing.document import CLAIMS_DIGEST, HELD_FOR
from d1index.logs import log
from d1index.model.claims import RESOURCE_MAP
from d1index.model.errors import D1IndexError
from d1index.model.fields import Fields
from d1index.model.formats import FormatCatalog
from d1index.model.package_places import (
    FOLDER_ENTRY,
    LISTED_FROM,
    LISTED_MEMBERS,
    PLACE,
    PLACE_WITHHELD,
    Place,
    folder_prefix,
    unsorted_entry,
)
from d1index.repository import Caller
from d1index.repository.solr_access import quoted, readable_filter
from d1index.views.members import Member
from d1index.views.nodes import Node, Parts
from d1index.views.package import OWN_FOLDER, Package

if TYPE_CHECKING:
    from d1index.solr.client import Solr

# No map names a member in fewer bytes, so Solr is not asked about one that is smaller than this allows.
_LEAST_BYTES_FOR_A_MEMBER = 40
# Every page includes the members that the index cannot sort. With more of them, the map is parsed.
_MOST_UNSORTED = 200
# Entries beyond the page, since the last may have rivals for its name and some may be shown elsewhere.
_SPARE_ENTRIES = 10
_SECONDS_WITHOUT_SOLR = 30

_FIELDS = f"id,{PLACE},{HELD_FOR}"


@dataclass(frozen=True)
class PartialPackage:
    """Enough of a package for one caller's first page of one folder."""

    package: Package
    complete_before: str | None
    """The folder has every entry whose sort key is less than this. None means that it has them all."""

    def proves(self, nodes: list[Node], limit: int) -> bool:
        """Say whether the whole package would have given the same page as this part did."""
        if self.complete_before is None:
            return True
        keys = [node.place.key for node in nodes if node.place]
        return len(nodes) == limit and all(key < self.complete_before for key in keys)


class IndexedFolders:
    """This asks Solr for the members on a folder's first page. Threads may share it."""

    def __init__(self, solr: "Solr", formats: FormatCatalog) -> None:
        self._solr, self._formats = solr, formats
        self._ask_from = 0.0

    def first_page(
        self, resource_map: Member, path: Parts, caller: Caller, limit: int
    ) -> PartialPackage | None:
        """Return the part of the package for this page, or None if the map has to be parsed.

        That is so if the package is small, if the index is behind or lacks some places, or if Solr is down.
        """
        size = resource_map.content.size if resource_map.content else 0
        if size < LISTED_FROM * _LEAST_BYTES_FOR_A_MEMBER or time.monotonic() < self._ask_from:
            return None
        try:
            if not self._has_every_place(resource_map):
                return None
            return self._first_page(resource_map.pid, path, caller, limit)
        except D1IndexError as error:
            log(logging.WARNING, "folder_without_solr", cause=error)
            self._ask_from = time.monotonic() + _SECONDS_WITHOUT_SOLR
            return None

    def _has_every_place(self, resource_map: Member) -> bool:
        pid = quoted(resource_map.pid)
        fields = f"checksum,{CLAIMS_DIGEST},{LISTED_MEMBERS}"
        (document,) = self._solr.select(f"id:{pid}", {"fl": fields})["response"]["docs"] or [{}]
        is_finished = CLAIMS_DIGEST in document and LISTED_MEMBERS in document
        # A pid may have been deleted and used again for another map.
        if not is_finished or document.get("checksum") != resource_map.summary.checksum:
            return False
        placed = self._solr.select(f"+{RESOURCE_MAP}:{pid} -id:{pid} -{PLACE_WITHHELD}:{pid}", {"rows": 0})
        return bool([str(placed["response"]["numFound"])] == document[LISTED_MEMBERS])

    def _first_page(self, pid: str, path: Parts, caller: Caller, limit: int) -> PartialPackage | None:
        readable = [f"{RESOURCE_MAP}:{quoted(pid)}"]
        if not caller.is_admin:
            readable.append(readable_filter(self._solr, caller))
        documents = self._having([unsorted_entry(pid)], readable, _MOST_UNSORTED)
        if documents is None:
            return None
        # The package's own folder holds only science metadata, all of which is among the unsorted.
        is_own_folder = path == (OWN_FOLDER,)
        prefix, wanted = folder_prefix(pid, path), limit + _SPARE_ENTRIES
        entries = [] if is_own_folder else self._entries(prefix, readable, wanted)
        if path and not is_own_folder and not entries:
            return None
        files = self._having([entry for entry in entries if not entry.endswith("/")], readable, 2 * wanted)
        if files is None:
            return None
        documents += files + self._one_in_each([entry for entry in entries if entry.endswith("/")], readable)
        # Only the map says whether it names such a member by its pid or by its series id.
        if any(HELD_FOR in document for document in documents):
            return None
        last_key = entries[-1].removeprefix(prefix).partition("\t")[0] if len(entries) == wanted else None
        return PartialPackage(self._package(pid, documents), last_key)

    def _entries(self, prefix: str, filters: list[str], limit: int) -> list[str]:
        """Return a folder's first terms, counting only the documents that pass the filters."""
        parameters = {
            "fq": filters,
            "rows": 0,
            "facet": "true",
            "facet.field": FOLDER_ENTRY,
            "facet.prefix": prefix,
            "facet.sort": "index",
            "facet.mincount": 1,
            "facet.limit": limit,
            # Walk the terms in order and stop at the limit, with no table of the field and no cache entries.
            "facet.method": "enum",
            "facet.enum.cache.minDf": 2**30,
        }
        terms_and_counts = self._solr.select("*:*", parameters)["facet_counts"]["facet_fields"][FOLDER_ENTRY]
        return list(terms_and_counts[::2])

    def _having(self, entries: list[str], filters: list[str], most: int) -> list[Fields] | None:
        """Return the documents with any of the terms, or None if there are more than `most`."""
        if not entries:
            return []
        query = f"{{!terms f={FOLDER_ENTRY} separator=$separator cache=false v=$entries}}"
        parameters = {
            "separator": "\\",
            "entries": "\\".join(entries),
            "fq": filters,
            "rows": most,
            "fl": _FIELDS,
        }
        found = self._solr.select(query, parameters)["response"]
        return list(found["docs"]) if found["numFound"] <= most else None

    def _one_in_each(self, folders: list[str], filters: list[str]) -> list[Fields]:
        """Return a document from each subfolder. One that the caller may read shows the folder."""
        if not folders:
            return []
        queries = [f"{{!term f={FOLDER_ENTRY} cache=false}}{entry}" for entry in folders]
        parameters = {"fq": filters, "fl": _FIELDS, "group": "true", "group.query": queries, "group.limit": 1}
        groups: dict[str, Any] = self._solr.select("*:*", parameters)["grouped"]
        return [document for group in groups.values() for document in group["doclist"]["docs"]]

    def _package(self, pid: str, documents: list[Fields]) -> Package:
        places = {
            document["id"]: place
            for document in documents
            for place in map(Place.decode, document.get(PLACE, ()))
            if place.map_pid == pid
        }
        locations = {name: place.path for name, place in places.items()}
        documenters = {name for name, place in places.items() if place.documents_others}
        return Package(pid, places.keys(), self._formats, locations, documenters)
