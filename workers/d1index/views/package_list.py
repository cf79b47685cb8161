"""Several packages can be shown side by side, each as a folder that is named after its pid."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from urllib.parse import unquote

from d1index.model.file_names import clean
from d1index.repository import DataONEError, InvalidRequest, Page
from d1index.repository.summary import moment_at
from d1index.solr.client import Solr
from d1index.views.members import NO_DATE, look_up
from d1index.views.nodes import Kind, Node, Parts
from d1index.views.packages import read_document
from d1index.views.tree import Tree
from hashstore.interface import map_in_threads

_SECONDS_BETWEEN_SEARCHES = 10.0
_ALL = 2**62


def folder_name(identifier: str) -> str:
    """Return the name of a package's folder: its identifier, with what a name cannot hold encoded."""
    return clean(identifier.replace("%", "%25").replace("/", "%2F").replace("\\", "%5C"))


def readable_maps(tree: Tree, most: int = _ALL) -> list[str]:
    """Return the pids of the maps that the caller may read, old versions too, the latest change first."""
    repository = tree.packages.repository
    page = repository.listings.objects(repository.package_filter(tree.caller, only_current=False), 0, most)
    return [entry.summary.pid for entry in page.items]


def current_packages(tree: Tree, start: int = 0, count: int = _ALL) -> Page[Node]:
    """Return the current version of each package that the caller may read, the latest change first.

    One whose map's bytes are not here is left out of its page, though it counts in the total.
    """
    repository = tree.packages.repository
    page = repository.list_packages(tree.caller, start, count)
    pids = [summary.pid for summary in page.items]
    nodes = map_in_threads(partial(_opened, tree), pids, repository.stores.overlap)
    return Page([node for node in nodes if node], start, page.total)


def _opened(tree: Tree, identifier: str) -> Node | None:
    with suppress(DataONEError):
        node = tree.find(identifier)
        node.name = folder_name(identifier)
        return node
    return None


def _is_current(package: Node | None) -> bool:
    member = package.member if package else None
    return bool(member and not (member.archived or member.summary.obsoleted_by))


class OnePackage:
    """A package at the root. A series id follows the current version."""

    def __init__(self, tree: Tree, identifier: str) -> None:
        self.tree, self._identifier = tree, identifier

    def find(self, path: Parts) -> Node:
        return self.tree.find(self._identifier, path)

    def children(self, path: Parts) -> list[Node]:
        return self.tree.children(self._identifier, path)[1]


class PackageList:
    """The packages that `chosen` names now, or else the whole repository.

    The repository lists current versions only. Older ones, and series ids, open by name all the same.
    """

    def __init__(self, tree: Tree, chosen: Callable[[], Sequence[str]] | None = None) -> None:
        self.tree, self._chosen = tree, chosen

    def find(self, path: Parts) -> Node:
        if not path:
            return Node("", Kind.FOLDER, NO_DATE)
        return self.tree.find(self._identifier(path[0]), path[1:])

    def children(self, path: Parts) -> list[Node]:
        if path:
            return self.tree.children(self._identifier(path[0]), path[1:])[1]
        if not self._chosen:
            return self._all_packages()
        overlap = self.tree.packages.repository.stores.overlap
        nodes = map_in_threads(partial(_opened, self.tree), sorted(set(self._chosen())), overlap)
        return [node for node in nodes if node]

    def _all_packages(self) -> list[Node]:
        """Return nodes that have only a name and a date, which the catalogue knows already."""
        repository = self.tree.packages.repository
        entries = repository.listings.objects(repository.package_filter(self.tree.caller), 0, _ALL).items
        dates = {e.summary.pid: NO_DATE if e.uploaded is None else moment_at(e.uploaded) for e in entries}
        pids = sorted(dates)
        contents = map_in_threads(repository.objects.reader.locate, pids, repository.stores.overlap)
        here = [pid for pid, content in zip(pids, contents, strict=True) if content]
        return [Node(folder_name(pid), Kind.PACKAGE, dates[pid]) for pid in here]

    def _identifiers(self) -> Sequence[str]:
        return self._chosen() if self._chosen else readable_maps(self.tree)

    def _identifier(self, name: str) -> str:
        repository = self.tree.packages.repository
        for identifier in dict.fromkeys((unquote(name), name)):
            if identifier in self._chosen() if self._chosen else look_up(repository, identifier):
                return identifier
        # A pid that is too long for a name has been cut and tagged.
        for identifier in self._identifiers() if "~" in name else ():
            if folder_name(identifier) == name:
                return identifier
        raise repository.objects.not_found(name)


class Collection:
    """The packages of a DataONE collection or portal. It is defined by a search, so it needs Solr."""

    def __init__(self, tree: Tree, identifier: str, solr: Solr) -> None:
        self._tree, self._identifier, self._solr = tree, identifier, solr
        self._extractor = tree.packages.repository.extractor
        self._found: tuple[float, str, list[str]] = (0.0, "", [])

    def __call__(self) -> Sequence[str]:
        repository = self._tree.packages.repository
        meta = repository.system_metadata(self._tree.caller, self._identifier)
        expires, pid, packages = self._found
        if pid != meta.identifier or time.monotonic() >= expires:
            packages = self._search(pid := str(meta.identifier), str(meta.format_id))
            self._found = (time.monotonic() + _SECONDS_BETWEEN_SEARCHES, pid, packages)
        return packages

    def _search(self, pid: str, format_id: str) -> list[str]:
        query = None
        if self._extractor.handles(format_id):
            content = read_document(self._tree.packages.repository, pid)
            query = self._extractor.extract(pid, format_id, content).fields.get("collectionQuery")
        if not query:
            raise InvalidRequest(f"{pid} is not a collection or a portal. For a package, use --package.", pid)
        found = self._solr.search(str(query), {"fq": "-archived:true"}, ["id", "resourceMap"])
        maps = {name for hit in found if self._shows(hit["id"]) for name in hit.get("resourceMap", ())}
        return [name for name in maps if _is_current(_opened(self._tree, name))]

    def _shows(self, pid: str) -> bool:
        member = look_up(self._tree.packages.repository, pid)
        return bool(member and member.summary.readable_by(self._tree.caller))
