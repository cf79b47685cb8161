"""This module opens a repository's packages, and keeps what all views of them share."""

import os
import threading
from collections import OrderedDict
from dataclasses import dataclass
from pathlib import Path

from d1index.extract.map_graph import MapGraph
from d1index.model.xml import MAX_DOCUMENT_BYTES, UnreadableXml
from d1index.repository import Repository
from d1index.settings.config import Config, setting, whole_number
from d1index.views.bags.checksums import ChecksumCache
from d1index.views.indexed_folders import IndexedFolders
from d1index.views.members import Member
from d1index.views.package import Package

# What an open package costs beside its members, counted in members.
_OVERHEAD = 10


@dataclass(frozen=True)
class ViewSettings:
    """Package views."""

    cache_dir: Path | None = setting(
        None, "Where the checksums of bags are kept; else ~/.cache/d1index", parse=Path
    )
    cached_members: int = setting(
        500_000, "How many members of recently opened packages stay in memory", parse=whole_number(0)
    )


def read_document(repository: Repository, pid: str) -> bytes:
    with repository.objects.open(pid) as stream:
        return stream.read(MAX_DOCUMENT_BYTES + 1)


class Packages:
    """This is a cache of parsed maps, from which trees are made.

    Safe to share between threads. Nothing that is kept here grants access.
    """

    def __init__(self, repository: Repository, settings: ViewSettings | None = None) -> None:
        settings = settings or ViewSettings()
        self.repository = repository
        usual = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "d1index")
        self.checksums = ChecksumCache(Path(os.path.expanduser(settings.cache_dir or usual)))
        # Spares a mount the parsing of one map's system metadata for every system call.
        self.last_root: Member | None = None
        self.indexed_folders = None
        if repository.solr:
            self.indexed_folders = IndexedFolders(repository.solr, repository.formats)
        self._room = settings.cached_members
        self._open: OrderedDict[tuple[str, str], Package] = OrderedDict()
        self._used = 0
        self._mutex = threading.Lock()
        self._opening: dict[tuple[str, str], threading.Lock] = {}

    @classmethod
    def from_config(cls, config: Config) -> "Packages":
        """Open the store for reading only."""
        return cls(Repository.from_config(config, read_only=True), config.load(ViewSettings))

    def parsed(self, resource_map: Member) -> Package:
        """Return the package of a map whose bytes are here. Many who ask at once wait for one parse."""
        assert resource_map.content
        key = (resource_map.pid, resource_map.content.cid)
        with self._mutex:
            if package := self._open.get(key):
                self._open.move_to_end(key)
                return package
            turn = self._opening.setdefault(key, threading.Lock())
        with turn:
            try:
                return self._open.get(key) or self._keep(key, self._parse(resource_map.pid))
            finally:
                self._opening.pop(key, None)

    def _parse(self, pid: str) -> Package:
        formats = self.repository.formats
        try:
            graph = MapGraph(pid, read_document(self.repository, pid))
        except UnreadableXml as error:
            return Package(pid, (), formats, problem=f"its map cannot be read: {error}")
        members = dict.fromkeys(name for name in graph.members if name != pid)
        return Package(pid, members, formats, graph.locations, {name for name, _ in graph.documented})

    def _keep(self, key: tuple[str, str], package: Package) -> Package:
        with self._mutex:
            if key not in self._open:
                self._open[key] = package
                self._used += len(package.members) + _OVERHEAD
            while self._used > self._room and len(self._open) > 1:
                self._used -= len(self._open.popitem(last=False)[1].members) + _OVERHEAD
        return package
