"""Every view of a package is built on this tree, which shows it as one caller may see it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import TypeVar

from d1index.model.access import PUBLIC
from d1index.model.elsewhere import RECORD_SUFFIX
from d1index.model.file_names import fold, is_same
from d1index.repository import Caller, InvalidRequest, NotAuthorized, NotFound
from d1index.repository.summary import moment_at
from d1index.views.access_filter import RECHECKED, AccessFilter
from d1index.views.elsewhere import held_elsewhere
from d1index.views.folders import Folder, Placement, Position, Role
from d1index.views.indexed_folders import PartialPackage
from d1index.views.members import NO_DATE, Member, look_up
from d1index.views.nodes import Kind, Node, Parts, Within
from d1index.views.package import OWN_FOLDER, Package, is_map
from d1index.views.packages import Packages

Result = TypeVar("Result")

MAX_NESTING = 32
# Packages that each hold the next one twice make a tree that never ends.
MAX_WALKED = 2_000_000
MAX_WALKED_PACKAGES = 20_000

NOT_HERE = "it is not in this store"
NO_BYTES = "its bytes are not in this store"
DAMAGED = "its system metadata cannot be read"

_READ_AHEAD = 128


class Tree:
    """A tree finds and lists the nodes of packages for one caller.

    Paths are tuples of names, below the package that `identifier` names: a pid or a series id.

    With `as_files`, a missing member is a line in `.metadata/missing.txt`. Without, it is a node at its
    own place. Every call reads the access rules anew, and any number of threads may call.
    """

    def __init__(self, packages: Packages, caller: Caller, *, as_files: bool = False) -> None:
        self.packages, self.caller, self._as_files = packages, caller, as_files

    def find(self, identifier: str, path: Parts = ()) -> Node:
        """Raise `NotAuthorized` for a package that is refused, and `NotFound` for a path that is."""
        return self._run(lambda visit: visit.trail(identifier, path)[-1])

    def children(
        self, identifier: str, path: Parts = (), after: Position | None = None, limit: int | None = None
    ) -> tuple[list[Node], list[Node]]:
        """Return the nodes from the root down to a folder, and those in it, in the order of their names.

        With a `limit` and no `after`, a large package's page comes from Solr where that is possible.
        """

        def operation(visit: _Visit) -> tuple[list[Node], list[Node]]:
            trail = visit.trail(identifier, path)
            if not trail[-1].is_folder:
                raise InvalidRequest(f"{'/'.join(path)} is not a folder.", identifier)
            nodes = visit.children(*visit.enter(trail[-1]), after)
            # Where a file that is held elsewhere is listed, its record would only repeat it.
            return trail, list(islice((node for node in nodes if not node.is_record), limit))

        if limit and after is None and (partial := self._partial_package(identifier, path, limit)):
            visit = _Visit(self.packages, self.caller, self._as_files, exact=True, partial=partial.package)
            with suppress(NotFound, InvalidRequest):
                trail, nodes = operation(visit)
                # Where Solr is behind the store, it may have chosen members that the caller is now refused.
                members = filter(None, partial.package.seen.values())
                if partial.proves(nodes, limit) and all(map(visit.access_filter.may_read, members)):
                    return trail, nodes
        return self._run(operation)

    def walk(self, identifier: str, paths: Sequence[Parts] = ((),)) -> tuple[Node, dict[Parts, Node]]:
        """Return the root, and the members at and below the paths, with the metadata of their packages."""

        def operation(visit: _Visit) -> tuple[Node, dict[Parts, Node]]:
            root = visit.root(identifier)
            starts: dict[Parts, Node] = {}
            for asked in paths:
                trail = visit.trail_from(root, asked)
                path = tuple(node.name for node in trail[1:])
                starts[path] = trail[-1]
                for depth, node in enumerate(trail[:-1]):
                    own = (*path[:depth], OWN_FOLDER)
                    if node.kind is Kind.PACKAGE and own not in starts:
                        starts[own] = visit.trail_from(node, (OWN_FOLDER,))[-1]
            return root, visit.gather(starts)

        return self._run(operation, exact=True)

    def walk_cart(self, identifiers: Sequence[str]) -> dict[Parts, Node]:
        """Like `walk`, for objects and packages from anywhere. Any that is refused is left out."""
        cart = Within(Package(None, set(identifiers), self.packages.repository.formats), (), NO_DATE)

        def operation(visit: _Visit) -> dict[Parts, Node]:
            nodes = visit.children(cart, visit.arranged(cart.package))
            return visit.gather({(node.name,): node for node in nodes})

        return self._run(operation, exact=True)

    def _partial_package(self, identifier: str, path: Parts, limit: int) -> PartialPackage | None:
        # A tree of files lists what is missing, which takes every member.
        if self._as_files or not self.packages.indexed_folders:
            return None
        root = _Visit(self.packages, self.caller, self._as_files, exact=True).root(identifier)
        assert root.member
        return self.packages.indexed_folders.first_page(root.member, path, self.caller, limit)

    def _run(self, operation: Callable[["_Visit"], Result], exact: bool = False) -> Result:
        """Run it once more if it came upon a member that was renamed, added or removed."""
        visit = _Visit(self.packages, self.caller, self._as_files, exact)
        try:
            result = operation(visit)
            if not visit.access_filter.has_outdated_package():
                return result
        except NotFound:
            if not visit.access_filter.has_outdated_package():
                raise
        return operation(_Visit(self.packages, self.caller, self._as_files, exact))


class _Visit:
    """One operation on the tree. `partial` stands in for the outermost package, whose map is not read."""

    def __init__(
        self, packages: Packages, caller: Caller, as_files: bool, exact: bool, partial: Package | None = None
    ) -> None:
        self._partial = partial
        self._packages, self._caller, self._as_files = packages, caller, as_files
        self._formats = packages.repository.formats
        self.access_filter = AccessFilter(packages.repository, caller, exact)
        self._roots: dict[Package, Folder] = {}

    def root(self, identifier: str) -> Node:
        repository = self._packages.repository
        if not (member := look_up(repository, identifier, self._packages.last_root)):
            raise repository.objects.not_found(identifier)
        if not self.access_filter.may_read(member):
            who = self._caller.subject or PUBLIC
            raise NotAuthorized(f"{who} lacks the read permission on {identifier}.", identifier)
        if member.damaged or (is_map(member, self._formats) and not member.content):
            problem = DAMAGED if member.damaged else NO_BYTES
            raise NotFound(f"The package {identifier} cannot be opened: {problem}.", identifier)
        if not is_map(member, self._formats):
            message = f"{identifier} is {member.summary.format_id}, not a package. Name its resource map."
            raise InvalidRequest(message, identifier)
        self._packages.last_root = member
        return Node("", Kind.PACKAGE, member.uploaded, member=member)

    def trail(self, identifier: str, path: Parts) -> list[Node]:
        return self.trail_from(self.root(identifier), path)

    def trail_from(self, top: Node, path: Parts) -> list[Node]:
        trail = [top]
        for name in path:
            if not (node := trail[-1].is_folder and self._child(*self.enter(trail[-1]), name)):
                raise NotFound(f"The package {top.pid} has no {'/'.join(path)[:1000]!r}.", top.pid)
            trail.append(node)
        return trail

    def enter(self, node: Node) -> tuple[Within, Folder]:
        if node.within and node.folder:
            return node.within, node.folder
        assert node.member
        if self._partial and self._partial.pid == node.member.pid:
            package = self._partial
        else:
            package = self._packages.parsed(node.member)
        if package.problem and not node.within:
            raise InvalidRequest(f"The package {node.pid} cannot be opened: {package.problem}.", node.pid)
        maps = (*(node.within.maps if node.within else ()), node.member.pid)
        return Within(package, maps, node.modified), self.arranged(package)

    def arranged(self, package: Package) -> Folder:
        """Return the package's root folder, which stays the same throughout the operation."""
        if package not in self._roots:
            with package.arranging:
                if package.is_outdated:
                    self.access_filter.look_at_all(
                        package, [n for n in package.unplaced if n not in package.seen]
                    )
                    package.arrange()
                self._roots[package] = package.root
        return self._roots[package]

    def children(self, within: Within, folder: Folder, after: Position | None = None) -> Iterator[Node]:
        access_filter, package = self.access_filter, within.package
        places = access_filter.worth_a_look(islice(folder.places, folder.index_after(after), None))
        while batch := list(islice(places, _READ_AHEAD if access_filter.overlap > 1 else 1)):
            if len(batch) > 1:
                access_filter.look_at_all(package, [place.owner for place in batch if place.owner])
            for place in batch:
                if access_filter.shows(package, place) and (node := self._node(within, folder, place)):
                    yield node

    def gather(self, starts: dict[Parts, Node]) -> dict[Parts, Node]:
        found: dict[Parts, Node] = {}
        waiting = list(starts.items())
        entered: set[Parts] = set()
        packages = 0
        while waiting:
            path, node = waiting.pop()
            is_sysmeta_folder = node.role is Role.OWN_FOLDER and node.name != OWN_FOLDER
            if is_sysmeta_folder or node.role is Role.SYSTEM_METADATA or path in entered:
                continue
            if not node.is_folder:
                found[path] = node
                continue
            entered.add(path)
            within, folder = self.enter(node)
            if node.kind is Kind.PACKAGE:
                packages += 1
                if problem := within.package.problem:
                    found[path] = Node(
                        node.name, Kind.MISSING, node.modified, within, node.place, problem=problem
                    )
            waiting += [((*path, child.name), child) for child in self.children(within, folder)]
            if len(found) > MAX_WALKED or packages > MAX_WALKED_PACKAGES:
                raise InvalidRequest(
                    f"That is more than {MAX_WALKED:,} files or {MAX_WALKED_PACKAGES:,} nested packages. "
                    "Take one folder at a time."
                )
        return found

    def _child(self, within: Within, folder: Folder, name: str) -> Node | None:
        access_filter, package = self.access_filter, within.package
        place = folder.with_spare(key := fold(name)) or access_filter.holder(package, folder, key)
        if (
            place
            and access_filter.shows(package, place)
            and is_same(access_filter.name_of(package, folder, place), name)
        ):
            return self._node(within, folder, place)
        # A member may have been given this name since the package was arranged.
        access_filter.look_at_all(package, list(islice(package.unplaced, RECHECKED)))
        return None

    def _node(self, within: Within, folder: Folder, place: Placement) -> Node | None:
        """Return the node for a place that shows, or None if this kind of tree has none there."""
        name = self.access_filter.name_of(within.package, folder, place)
        node = Node(name, Kind.FOLDER if place.folder else Kind.FILE, within.modified, within, place)
        if place.folder:
            return node
        if place.role is Role.MISSING_LIST:
            node.text = self._missing_list(within) if self._as_files else b""
            node.size = len(node.text)
            return node if node.text else None
        member = node.member = self.access_filter.look(within.package, place.owner)
        if place.role is Role.SYSTEM_METADATA:
            if member:
                node.size, node.modified = member.document_size, moment_at(member.summary.modified)
            return node if member and not member.damaged else None
        if place.role is Role.ELSEWHERE:
            held = node.elsewhere = (
                None if self._as_files else held_elsewhere(self._packages.repository, member)
            )
            if held:
                node.kind, node.size, node.problem = Kind.MISSING, held.size, held.directions
            return node if held else None
        if place.name.endswith(RECORD_SUFFIX) and not self._as_files:
            node.is_record = held_elsewhere(self._packages.repository, member) is not None
        is_nested = place.role is Role.MEMBER and is_map(member, self._formats)
        if is_nested and node.pid in within.maps:
            return None
        node.problem = _problem(member, is_nested and len(within.maps) >= MAX_NESTING)
        if node.problem or not member or not (content := member.content):
            node.kind, node.size = Kind.MISSING, member.summary.size if member else 0
            return None if self._as_files else node
        node.modified = member.uploaded
        if is_nested:
            node.kind = Kind.PACKAGE
        else:
            node.cid, node.size = content.cid, content.size
        return node

    def _missing_list(self, within: Within) -> bytes:
        access_filter, package = self.access_filter, within.package
        is_small, is_deep = len(package.members) <= RECHECKED, len(within.maps) >= MAX_NESTING

        def is_in_doubt(name: str) -> bool:
            known = package.seen.get(name)
            return (
                is_small or is_deep or not (known and known.content and known.seen_at > access_filter.horizon)
            )

        access_filter.look_at_all(package, names := list(filter(is_in_doubt, package.members)))
        problems = {package.pid or "": package.problem}
        for name in names:
            if (member := access_filter.look(package, name)) is None or access_filter.may_read(member):
                problems[name] = _problem(member, is_deep and is_map(member, self._formats))
        return "".join(f"{name}\t{why}\n" for name, why in sorted(problems.items()) if why).encode()


def _problem(member: Member | None, is_too_deep: bool) -> str | None:
    if member is None:
        return NOT_HERE
    if member.damaged:
        return DAMAGED
    if member.content is None:
        return NO_BYTES
    return f"packages are nested more than {MAX_NESTING} deep" if is_too_deep else None
