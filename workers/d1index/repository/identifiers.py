"""The store cannot say which pids a series has, or that a pid was deleted, so records of ours do."""

import hashlib
import logging
import time
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

from d1index.logs import log
from d1index.model.errors import D1IndexError, Unavailable
from d1index.model.identifiers import pid_fault
from d1index.model.sysmeta import SystemMetadata
from d1index.repository.catalog import queries
from d1index.repository.catalog.lifecycle import Catalog
from d1index.repository.catalog.solr_listing import select_versions
from d1index.repository.errors import ServiceFailure
from d1index.repository.objects import Objects
from d1index.repository.record_store import Record, RecordStore
from hashstore.interface import map_in_threads

if TYPE_CHECKING:
    from d1index.solr.client import Solr

_SECONDS_WITHOUT_SOLR = 30


class Identifiers:
    """This class finds the versions of a series, and knows deleted pids.

    In an adopted store each series has a record, written ahead of its versions, so an unknown identifier
    costs one read. In any other the candidates come from Solr, or else from a scan. A store that we may
    only read could have another writer, so Solr is also asked about a series that has no record there.
    Wherever they come from, a pid counts as a version only if its system metadata says so.
    """

    def __init__(
        self, objects: Objects, record_store: RecordStore, catalog: Catalog, solr: "Solr | None"
    ) -> None:
        self._objects, self._record_store, self._catalog, self._solr = objects, record_store, catalog, solr
        self._adopted = False
        self._ask_solr_from = 0.0

    def versions(self, series_id: str) -> dict[str, SystemMetadata]:
        """Return the system metadata of each pid in the series."""
        return self.versions_of_each([series_id])[series_id]

    def versions_of_each(self, series_ids: Collection[str]) -> dict[str, dict[str, SystemMetadata]]:
        """Return the versions of many series, for which Solr is searched at most once."""
        candidates = self._candidates([name for name in series_ids if not pid_fault(name)])
        return {name: self._confirmed(name, candidates.get(name, ())) for name in series_ids}

    def recorded(self, identifier: str) -> tuple[Collection[str], bool]:
        """Return the pids that may have it as their series id, and whether it is a deleted pid."""
        if not self.is_adopted():
            return self._catalog.read(partial(queries.versions, series_id=identifier)), False
        record = self._record_store.read(_name(identifier)) or {}
        return record.get("versions", ()), record.get("deleted", False)

    def note(self, series: Mapping[str, Collection[str]], deleted: Iterable[str] = ()) -> None:
        """Add versions to series, and mark pids as deleted. No other writer may be using these identifiers.

        The record of a series that cannot be read raises `ServiceFailure`.
        """
        self._record_store.write_all(self._changed_records(series, deleted, self._recorded_versions))

    def repair(self, series: Mapping[str, Collection[str]], deleted: Iterable[str] = ()) -> None:
        """Like `note`, for all the versions of each series. A damaged record is replaced."""

        def readable_versions(series_id: str) -> set[str]:
            with suppress(ServiceFailure):
                return self._recorded_versions(series_id)
            return set()

        self._record_store.write_all(self._changed_records(series, deleted, readable_versions))

    def is_adopted(self) -> bool:
        self._adopted = self._adopted or self._catalog.is_adopted()
        return self._adopted

    def _recorded_versions(self, series_id: str) -> set[str]:
        return set((self._record_store.read(_name(series_id)) or {}).get("versions", ()))

    def _changed_records(
        self, series: Mapping[str, Collection[str]], deleted: Iterable[str], read: Callable[[str], set[str]]
    ) -> dict[str, Record]:
        records: dict[str, Record] = {}
        recorded = map_in_threads(read, list(series), self._objects.stores.overlap)
        for (series_id, pids), known in zip(series.items(), recorded, strict=True):
            if not known.issuperset(pids):
                records[_name(series_id)] = {"series_id": series_id, "versions": sorted(known.union(pids))}
        return records | {_name(pid): {"pid": pid, "deleted": True} for pid in deleted}

    def _confirmed(self, series_id: str, candidates: Collection[str]) -> dict[str, SystemMetadata]:
        versions = {}
        waiting, seen = list(candidates), set(candidates)
        while waiting:
            pid = waiting.pop()
            meta = self._objects.find_readable(pid)
            if meta and meta.series_id == series_id:
                versions[pid] = meta
                # The chain leads to any version that is too new to be among the candidates.
                linked = {link for link in (meta.obsoletes, meta.obsoleted_by) if link} - seen
                seen |= linked
                waiting += linked
        return versions

    def _candidates(self, series_ids: list[str]) -> Mapping[str, Collection[str]]:
        if not series_ids:
            return {}
        if self.is_adopted():
            recorded = map_in_threads(self._recorded_versions, series_ids, self._objects.stores.overlap)
            found = {name: pids for name, pids in zip(series_ids, recorded, strict=True) if pids}
            unknown = [name for name in series_ids if name not in found]
            searched = self._search(unknown) if unknown and self._record_store.store.read_only else None
            return {**(searched or {}), **found}
        if (searched := self._search(series_ids)) is not None:
            return searched
        # An outage of Solr must not set a server scanning a large store.
        if self._solr and self._catalog.never_waits and self._catalog.is_large_and_foreign():
            raise Unavailable(f"Solr at {self._solr.url} does not answer, and series are found through it.")
        return self._catalog.read(
            lambda connection: {name: queries.versions(connection, name) for name in series_ids}
        )

    def _search(self, series_ids: list[str]) -> dict[str, list[str]] | None:
        """Return what Solr knows of these series, or None if there is no Solr that answers."""
        if self._solr and time.monotonic() >= self._ask_solr_from:
            try:
                return select_versions(self._solr, series_ids)
            except D1IndexError as error:
                log(logging.WARNING, "series_without_solr", cause=error)
                self._ask_solr_from = time.monotonic() + _SECONDS_WITHOUT_SOLR
        return None


def _name(identifier: str) -> str:
    digest = hashlib.sha256(identifier.encode()).hexdigest()
    return f"lookup/identifiers/{digest[:2]}/{digest[2:4]}/{digest[4:]}"
