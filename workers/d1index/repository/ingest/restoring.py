"""This module makes the same package again of a bag that Metacat or `d1index export` wrote."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

from d1index.extract.detect import detect_format
from d1index.extract.map_graph import MapGraph
from d1index.model.formats import ORE_FORMAT_ID
from d1index.model.sysmeta import SystemMetadata
from d1index.model.sysmeta_xml import UnreadableSystemMetadata, parse_sysmeta
from d1index.model.xml import MAX_DOCUMENT_BYTES, UnreadableXml
from d1index.repository import rules
from d1index.repository.access import AccessChange
from d1index.repository.errors import DataONEError, IdentifierNotUnique, InvalidRequest
from d1index.repository.ingest.assembly import describe
from d1index.repository.ingest.bag import MAP_PATH, PAYLOAD, SYSMETA_FOLDER, Bag
from d1index.repository.ingest.destination import Destination, same_bytes
from d1index.repository.ingest.options import IngestOptions
from d1index.repository.ingest.paths import file_name
from d1index.repository.ingest.report import IngestReport, Member
from d1index.repository.ingest.science import science_format
from d1index.repository.ingest.source import Source
from d1index.repository.ingest.staging import Staged, Stager
from d1index.repository.ingest.statements import annotation_document
from d1index.repository.uploads import known_algorithm
from hashstore.interface import STANDARD_NAMES

_COULD_BE_METADATA = {"text/xml", "application/rdf+xml", "application/json", "application/json-ld"}
_WAY_OUT = "Give --new-pids to make a new package of its files"


@dataclass(frozen=True, slots=True)
class _Described:
    """This is an object's system metadata from the bag, parsed and, if there is one, as a document."""

    meta: SystemMetadata
    document: bytes | None


class Restoration:
    """One bag whose pids are kept.

    Each pid's file is found by pid-mapping.txt, else by its checksum, else by its place in the map.
    """

    def __init__(self, destination: Destination, source: Source, bag: Bag, options: IngestOptions) -> None:
        self._destination, self._caller, self._source, self._bag = (
            destination,
            destination.caller,
            source,
            bag,
        )
        self._options, self._access = options, options.access
        self._described = self._read_system_metadata()
        self._paths = bag.mapping()
        self._named_package = bag.labels("bag-info.txt").get("external-identifier")
        held = [
            i for i in bag.tags if i.path.startswith("metadata/") and not i.path.startswith(SYSMETA_FOLDER)
        ]
        self._items = {item.path: item for item in (*bag.payload, *held)}
        self._staged: dict[str, Staged] = {}
        self._formats: dict[str, str] = {}

    def run(self, stager: Stager) -> IngestReport:
        algorithms = {known_algorithm(str(each.meta.checksum_algorithm)) for each in self._described.values()}
        self._staged = stager.stage(
            self._source, list(self._items.values()), algorithms | self._bag.algorithms, {}
        )
        self._bag.verify({path: staged.content.digests for path, staged in self._staged.items()})
        self._paths = {pid: path for pid, path in self._paths.items() if path in self._staged}
        graphs = self._find_maps(self._match_by_checksum())
        graph = graphs[0]
        self._match_by_place(graph)
        self._refuse_strays()
        homes = {name: each for each in reversed(graphs) for name in each.members}
        documented_by = defaultdict(list)
        for metadata, member in (pair for each in graphs for pair in each.documented):
            documented_by[member].append(metadata)
        self._detect_formats({name for names in documented_by.values() for name in names})
        report = IngestReport(graph.pid, None, next(iter(graph.documented), [None])[0])
        for pid in self._paths:
            if pid != graph.pid:
                report.members.append(self._enter(pid, homes.get(pid), documented_by[pid]))
        known = {*self._paths, *(each.meta.series_id for each in self._described.values())}
        for name in graph.members:
            if name not in known and not self._destination.is_taken(name):
                report.members.append(Member(name, graph.locations.get(name), "absent"))
        self._enter(graph.pid, None, [])
        report.series_id, report.obsoletes = (
            (meta := self._described[graph.pid].meta).series_id,
            meta.obsoletes,
        )
        return report

    def _read_system_metadata(self) -> dict[str, _Described]:
        described = {}
        for path, document in self._bag.system_metadata().items():
            try:
                meta = parse_sysmeta(document)
            except UnreadableSystemMetadata as error:
                raise self._bag.invalid(f"{path!r} cannot be read. {str(error).rstrip('.')}") from None
            rules.check_document(meta.identifier or path, meta)
            described[str(meta.identifier)] = _Described(meta, document)
        return described

    def _match_by_checksum(self) -> set[str]:
        """Give each described pid a file with its bytes, and return those for which there is none."""
        by_digest = defaultdict(list)
        for path, staged in self._staged.items():
            for pair in staged.content.digests.items():
                by_digest[pair].append(path)
        unmatched = set()
        for pid, described in self._described.items():
            if pid not in self._paths and (alike := by_digest.get(_checksum(described.meta))):
                self._paths[pid] = alike.pop() if len(alike) > 1 else alike[0]
            elif pid not in self._paths:
                unmatched.add(pid)
        return unmatched

    def _find_maps(self, unmatched: set[str]) -> list[MapGraph]:
        """Return the package's own map, and then any others."""
        maps = {pid: path for pid, path in self._paths.items() if self._could_be_a_map(pid)}
        if MAP_PATH in self._staged and MAP_PATH not in self._paths.values():
            pid = self._own_name(self._read([MAP_PATH])[MAP_PATH], unmatched)
            maps[pid] = self._paths[pid] = MAP_PATH
        contents = self._read(list(maps.values()))
        graphs = [
            self._graph(pid, path, contents[path])
            for pid, path in maps.items()
            if path == MAP_PATH or detect_format(contents[path]) == ORE_FORMAT_ID
        ]
        if not graphs:
            raise self._bag.invalid(f"it has pids but no resource map. {_WAY_OUT}")
        self._formats |= dict.fromkeys((graph.pid for graph in graphs), ORE_FORMAT_ID)
        nested = {name for graph in graphs for name in graph.members}
        return sorted(graphs, key=lambda g: (maps[g.pid] != MAP_PATH, g.pid in nested, -len(g.members)))

    def _could_be_a_map(self, pid: str) -> bool:
        if described := self._described.get(pid):
            return self._destination.formats.is_map(described.meta.format_id)
        staged = self._staged[self._paths[pid]]
        # With an odd file name and no XML declaration, a map looks like plain text.
        likely = staged.format_id in _COULD_BE_METADATA or pid == self._named_package
        return likely and staged.content.size <= MAX_DOCUMENT_BYTES

    def _own_name(self, content: bytes, unmatched: set[str]) -> str:
        """Return the pid of a map that Metacat has written out afresh, so that its checksum is no guide."""
        graph = self._graph("", MAP_PATH, content)
        described = [pid for pid in unmatched if self._could_be_a_map(pid)]
        if len(outermost := [pid for pid in described if pid not in graph.members]) == 1:
            return outermost[0]
        if graph.pid:
            return graph.pid
        raise self._bag.invalid(f"nothing says which pid {MAP_PATH} has. {_WAY_OUT}")

    def _graph(self, pid: str, path: str, content: bytes) -> MapGraph:
        try:
            return MapGraph(pid, content)
        except UnreadableXml as error:
            raise self._bag.invalid(f"{path} cannot be read: {error}") from None

    def _match_by_place(self, graph: MapGraph) -> None:
        for pid, location in graph.locations.items():
            path = PAYLOAD + location.removeprefix("./")
            if pid not in self._paths and path in self._staged and not self._is_series(pid):
                self._paths[pid] = path

    def _is_series(self, name: str) -> bool:
        return name not in self._described and name in self._series_ids

    @cached_property
    def _series_ids(self) -> set[str | None]:
        return {each.meta.series_id for each in self._described.values()}

    def _refuse_strays(self) -> None:
        taken = {self._staged[path].content.cid for path in self._paths.values()}
        strays = [path for path, staged in self._staged.items() if staged.content.cid not in taken]
        renderings = [path for path in strays if path.endswith("-METADATA.pdf")]
        self._source.leave_out(renderings, "it only renders the science metadata")
        for path in strays:
            if path not in renderings and path.startswith((PAYLOAD, "metadata/science-metadata")):
                raise self._bag.invalid(f"{path!r} belongs to none of its pids. {_WAY_OUT}")

    def _detect_formats(self, documenting: set[str]) -> None:
        paths = {
            pid: self._paths[pid] for pid in documenting if pid in self._paths and pid not in self._described
        }
        contents = self._read(list(paths.values()))
        self._formats |= {
            pid: found
            for pid, path in paths.items()
            if (found := science_format(self._destination, contents[path]) or detect_format(contents[path]))
        }

    def _read(self, paths: list[str]) -> Mapping[str, bytes]:
        items = [self._items[path] for path in set(paths)]
        return {item.path: content for item, content in self._source.read_each(items, MAX_DOCUMENT_BYTES)}

    def _describe(self, pid: str, location: str | None) -> _Described:
        path = self._paths[pid]
        content = self._staged[path].content
        if not (described := self._described.get(pid)):
            format_id = self._formats.get(pid) or self._staged[path].format_id
            owner = SystemMetadata(rights_holder=self._caller.subject)
            return _Described(
                describe(
                    self._destination.algorithm, pid, file_name(location or path), format_id, content, owner
                ),
                None,
            )
        meta, (algorithm, digest) = described.meta, _checksum(described.meta)
        if (meta.size, digest) == (content.size, content.digests[algorithm]):
            return described
        if path != MAP_PATH:
            raise self._bag.invalid(
                f"{path!r} has {content.size} bytes and the {STANDARD_NAMES[algorithm]} checksum "
                f"{content.digests[algorithm]}, but the system metadata of {pid} says "
                f"{meta.size} and {digest}"
            )
        self._source.notes.append(f"{MAP_PATH} was written afresh, so its size and checksum are new.")
        return _Described(replace(meta, size=content.size, checksum=content.digests[algorithm]), None)

    def _enter(self, pid: str, home: MapGraph | None, documented_by: list[str]) -> Member:
        destination, path = self._destination, self._paths[pid]
        content = self._staged[path].content
        is_described, location = pid in self._described, home.locations.get(pid) if home else None
        self._described[pid] = described = self._describe(pid, location)
        meta = self._access.applied_to(described.meta)
        rules.check_document(pid, meta)
        if destination.is_taken(pid):
            stored = destination.find_all([pid])[pid]
            same = stored and (
                same_bytes(destination.content_of(stored), content) or self._is_stored_map(pid)
            )
            if not (stored and same and stored.identifier == pid):
                raise IdentifierNotUnique(f"{pid} is already in use for another object. {_WAY_OUT}.", pid)
            if self._access.revoke and AccessChange(revoke=self._access.revoke).applied_to(stored) != stored:
                raise InvalidRequest(f"{pid} is already stored, and public. Change its access first.", pid)
            return Member.of(stored, location, "unchanged")
        if not self._caller.is_admin:
            destination.validator.check(meta, lambda: self._read([path])[path])
        host = destination.resolve_host
        notes = annotation_document(meta, home.pid, location, documented_by, host) if home else None
        if is_described:
            document = described.document if meta == described.meta else None
            destination.restore(meta, content, notes, document)
        else:
            destination.add(meta, content, None, notes)
        return Member.of(meta, location, "new")

    def _is_stored_map(self, pid: str) -> bool:
        """Say whether this is the bag's map, and the stored one differs only as Metacat rewrites maps."""
        if self._paths[pid] == MAP_PATH:
            ours = self._graph(pid, MAP_PATH, self._read([MAP_PATH])[MAP_PATH])
            with suppress(DataONEError):
                return self._destination.resource_map(pid)[1].members == ours.members
        return False


def _checksum(meta: SystemMetadata) -> tuple[str, str]:
    return known_algorithm(str(meta.checksum_algorithm)), str(meta.checksum).lower()
