"""What the store cannot say of an identifier: the versions of a series, and that a pid was deleted."""

import hashlib
import logging
import time
from collections.abc import Collection, Iterable, Mapping

from d1index.logs import log
from d1index.model.errors import D1IndexError
from d1index.model.identifiers import pid_fault
from d1index.model.sysmeta import SystemMetadata
from d1index.repository.catalog import ADOPTED, SNAPSHOT, Catalog
from d1index.repository.objects import Objects
from d1index.repository.record_store import Record, RecordStore
from d1index.settings.groups import SolrSettings

_SECONDS_WITHOUT_SOLR = 30


class Identifiers:
    """A store is adopted at our first write. From then on each series has a record, written ahead of it.

    Without a record the candidates come from Solr, or in a store that is not adopted from a scan.
    Wherever they come from, a pid counts as a version only if its system metadata says so.
    """

    def __init__(
        self, objects: Objects, record_store: RecordStore, catalog: Catalog, solr: SolrSettings | None
    ) -> None:
        self._objects, self._record_store, self._catalog = objects, record_store, catalog
        self._adopted = False
        self._solr = None
        self._ask_solr_from = 0.0
        if solr:
            from d1index.solr.client import Solr

            self._solr = Solr(solr)

    def versions(self, series_id: str) -> dict[str, SystemMetadata]:
        """Return the system metadata of each pid in the series."""
        versions = {}
        waiting = [] if pid_fault(series_id) else list(self._candidates(series_id))
        seen = set(waiting)
        while waiting:
            meta = self._objects.find_readable(pid := waiting.pop())
            if meta and meta.series_id == series_id:
                versions[pid] = meta
                # The chain leads to any version that is too new to be among the candidates.
                linked = {link for link in (meta.obsoletes, meta.obsoleted_by) if link} - seen
                seen |= linked
                waiting += linked
        return versions

    def recorded(self, identifier: str) -> tuple[Collection[str], bool]:
        """Return the pids that may have it as their series id, and whether it is a deleted pid."""
        if not self.is_adopted():
            return self._catalog.versions(identifier), False
        record = self._record_store.read(_name(identifier)) or {}
        return record.get("versions", ()), record.get("deleted", False)

    def note(self, series: Mapping[str, Collection[str]], deleted: Iterable[str] = ()) -> None:
        """Add versions to series, and mark pids as deleted. The caller holds these identifiers."""
        records: dict[str, Record] = {}
        for series_id, pids in series.items():
            known = set(self.recorded(series_id)[0])
            if not known.issuperset(pids):
                records[_name(series_id)] = {"series_id": series_id, "versions": sorted(known.union(pids))}
        records |= {_name(pid): {"pid": pid, "deleted": True} for pid in deleted}
        self._record_store.write_all(records)

    def adopt(self) -> None:
        """Learn the series that the store already holds, once. The caller holds the commit lock."""
        self._adopted = self._record_store.exists(ADOPTED)
        if not self._adopted:
            self.rebuild()

    def rebuild(self, deleted: Iterable[str] = ()) -> None:
        """Write the records again from a scan. The caller holds the commit lock, with none unfinished."""
        records: dict[str, Record] = {_name(pid): {"pid": pid, "deleted": True} for pid in deleted}
        for series_id, pids in self._catalog.rescan().items():
            records[_name(series_id)] = {"series_id": series_id, "versions": sorted(pids)}
        self._record_store.write_all(records)
        self._record_store.remove(SNAPSHOT)
        self._record_store.write(ADOPTED, {})
        self._adopted = True
        self._catalog.save()

    def close(self) -> None:
        if self._solr:
            self._solr.close()

    def is_adopted(self) -> bool:
        self._adopted = self._adopted or self._record_store.exists(ADOPTED)
        return self._adopted

    def _candidates(self, series_id: str) -> Collection[str]:
        if self.is_adopted() and (recorded := self.recorded(series_id)[0]):
            return recorded
        if self._solr and time.monotonic() >= self._ask_solr_from:
            query, parameters = "{!term f=seriesId v=$series}", {"series": series_id}
            try:
                return [found["id"] for found in self._solr.search(query, parameters, ["id"])]
            except D1IndexError as error:
                log(logging.WARNING, "series_without_solr", cause=error)
                self._ask_solr_from = time.monotonic() + _SECONDS_WITHOUT_SOLR
        return self.recorded(series_id)[0]


def _name(identifier: str) -> str:
    digest = hashlib.sha256(identifier.encode()).hexdigest()
    return f"lookup/identifiers/{digest[:2]}/{digest[2:4]}/{digest[4:]}"
