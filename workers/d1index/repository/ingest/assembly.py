"""This module makes a package, or its next version, of bytes that are staged."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

from d1index.model.access import AUTHENTICATED, PUBLIC, VERIFIED, Permission
from d1index.model.formats import ORE_FORMAT_ID
from d1index.model.resource_map_xml import write_resource_map
from d1index.model.sysmeta import SystemMetadata
from d1index.model.xml import MAX_DOCUMENT_BYTES, TOO_LARGE
from d1index.repository import rules
from d1index.repository.access import AccessChange
from d1index.repository.errors import InvalidRequest
from d1index.repository.ingest.destination import Destination, PackageFile, new_identifier, same_bytes
from d1index.repository.ingest.options import IngestOptions
from d1index.repository.ingest.paths import composed, file_name
from d1index.repository.ingest.previous import OldMember, Previous
from d1index.repository.ingest.report import IngestReport, Member
from d1index.repository.ingest.science import GENERATED_NAME, Science
from d1index.repository.ingest.statements import annotation_document, with_carried_statements
from d1index.repository.ingest.written_eml import Description, Party, write_eml, written_from
from d1index.repository.summary import now
from d1index.repository.uploads import Stored
from d1index.repository.validation import EML_FORMAT_ID
from hashstore.interface import STANDARD_NAMES

MAP_NAME = "oai-ore.xml"

_RESTRICT = AccessChange(revoke=dict.fromkeys((PUBLIC, AUTHENTICATED, VERIFIED), Permission.READ))

StageBytes = Callable[[Sequence[bytes]], list[Stored]]


def describe(
    algorithm: str, pid: str, name: str, format_id: str, content: Stored, like: SystemMetadata
) -> SystemMetadata:
    """Return system metadata for new bytes, with the owner and the rules of another object."""
    return SystemMetadata(
        pid,
        format_id,
        content.size,
        content.cid,
        STANDARD_NAMES[algorithm],
        like.rights_holder,
        rules=like.rules,
        replication_policy=like.replication_policy,
        file_name=name.strip() or None,
    )


class Assembly:
    """The objects of one package, entered in a destination.

    Call `describe_with`, then `add` for each file, then `finish`.
    """

    def __init__(
        self,
        destination: Destination,
        options: IngestOptions,
        previous: Previous | None,
        stage_bytes: StageBytes,
    ) -> None:
        self._destination, self._options = destination, options
        self._previous, self._stage_bytes, self._access = previous, stage_bytes, options.access
        self._like = previous.meta if previous else SystemMetadata(rights_holder=destination.caller.subject)
        series_id = options.series_id or self._like.series_id or new_identifier()
        self.report = IngestReport(options.pid or new_identifier(), series_id, None, self._like.identifier)
        self._locations: dict[str, str | None] = {}
        # What the new map calls each member of the old one that it keeps or replaces.
        self._renamed: dict[str, str] = {}
        self._science = ""

    def describe_with(self, science: Science | None, title: str, cited: Description | None = None) -> None:
        """Settle the science metadata: the user's, else the previous version's, else one that we write."""
        olds = self._previous.science if self._previous else []
        old, path = next(iter(olds), None), science.path if science else None
        pid, name, format_id = new_identifier(), GENERATED_NAME, EML_FORMAT_ID
        if science:
            name, format_id, content = science.name, science.format_id, science.content
        elif description := self._description(old, title, cited):
            content = write_eml(pid, description, now().date())
        else:
            assert old
            self._science = self._keep(old, None)
            return
        [stored] = self._stage_bytes([content])
        same = next((each for each in olds if same_bytes(each.content, stored)), None)
        if same:
            self._science = self._keep(same, path)
            return
        old = next((each for each in olds if path and each.location == path), old)
        self._science = pid
        self._enter(pid, PackageFile(name, stored, format_id), path, old, series_id=new_identifier())

    def add(self, file: PackageFile) -> None:
        old = self._previous.files.get(composed(file.path)) if self._previous else None
        too_open = file.restricted and old and old.meta and _RESTRICT.applied_to(old.meta) != old.meta
        if old and same_bytes(old.content, file.content) and not too_open:
            self._keep(old, file.path)
        else:
            self._enter(self._destination.pid_for(file), file, file.path, old)

    def finish(self, dropped: Collection[str]) -> None:
        """Write the map. The old members that are neither dealt with nor `dropped` stay as they were."""
        previous, report = self._previous, self.report
        for name, old in previous.members.items() if previous else ():
            if name in dropped and name not in self._renamed:
                report.removed.append(name)
            elif name not in self._renamed:
                self._keep(old, old.location)
        report.metadata = self._science
        located = {name: place for name, place in self._locations.items() if place}
        host = self._destination.resolve_host
        content = write_resource_map(report.package, self._locations, self._pairs(), located, host=host)
        if previous:
            old_map = self._destination.read(previous.pid)
            content = with_carried_statements(
                content, report.package, old_map, previous.graph, self._locations, host
            )
        if len(content) > MAX_DOCUMENT_BYTES:
            raise InvalidRequest(f"The package's resource map could not be read: {TOO_LARGE}. Divide it.")
        [stored] = self._stage_bytes([content])
        meta = describe(
            self._destination.algorithm, report.package, MAP_NAME, ORE_FORMAT_ID, stored, self._like
        )
        self._write(
            replace(self._access.applied_to(meta), series_id=report.series_id), stored, report.obsoletes
        )

    def _description(
        self, old: OldMember | None, title: str, cited: Description | None
    ) -> Description | None:
        """Return what to write, or None if the old document is not ours to write again.

        The flags outrank a CITATION.cff, which outranks the previous version.
        """
        options = self._options
        earlier: Description | None = Description(
            title, (Party(str(self._access.rights_holder or self._like.rights_holder)),)
        )
        if old:
            small = old.content and old.content.size < 2**20 and self._can_replace(old)
            content = self._destination.read(str(old.meta.identifier)) if small and old.meta else b""
            earlier = written_from(content)
        if not earlier:
            if options.title or options.creator:
                self.report.notes.append("--title and --creator are unused: the metadata is the user's own.")
            if cited:
                self.report.notes.append("CITATION.cff is unused: the metadata is the user's own.")
            return None
        latest = cited or earlier
        return replace(
            latest,
            title=options.title or latest.title or earlier.title,
            creators=tuple(map(Party, options.creator)) or latest.creators or earlier.creators,
        )

    def _can_replace(self, old: OldMember) -> bool:
        meta = old.meta
        return bool(
            meta
            and not (meta.obsoleted_by or meta.archived)
            and self._destination.may(Permission.WRITE, meta)
        )

    def _keep(self, old: OldMember, path: str | None) -> str:
        self._renamed[old.name], self._locations[old.name] = old.name, path
        if not (meta := old.meta):
            self.report.members.append(Member(old.name, path, "absent"))
            return old.name
        self.report.members.append(Member.of(meta, path, "unchanged"))
        if self._access.applied_to(meta) != meta:
            self._destination.change_access(meta, self._access)
        return old.name

    def _enter(
        self,
        pid: str,
        file: PackageFile,
        path: str | None,
        old: OldMember | None,
        series_id: str | None = None,
    ) -> None:
        like = old.meta if old and old.meta else self._like
        meta = describe(
            self._destination.algorithm, pid, file_name(file.path), str(file.format_id), file.content, like
        )
        meta = self._access.applied_to(_RESTRICT.applied_to(meta) if file.restricted else meta)
        meta.media_type, meta.series_id = file.media_type, series_id
        if old:
            self._renamed[old.name] = pid
        if old and self._can_replace(old):
            meta.obsoletes, meta.series_id = like.identifier, like.series_id or series_id
        self._locations[pid] = path
        self.report.members.append(Member.of(meta, path, "updated" if meta.obsoletes else "new"))
        host = self._destination.resolve_host
        annotations = annotation_document(meta, self.report.package, path, [self._science], host)
        self._write(meta, file.content, meta.obsoletes, annotations)

    def _write(
        self, meta: SystemMetadata, content: Stored, old: str | None, annotations: bytes | None = None
    ) -> None:
        rules.check_document(str(meta.identifier), meta)
        self._destination.add(meta, content, old, annotations)

    def _pairs(self) -> list[tuple[str, str]]:
        renamed = self._renamed
        old_pairs = self._previous.graph.documented if self._previous else {}
        pairs = {(renamed[a], renamed[b]): None for a, b in old_pairs if a in renamed and b in renamed}
        # Metacat packs only the members that are in a pair. MetacatUI has metadata document itself.
        paired = {name for pair in pairs for name in pair}
        pairs |= {(self._science, name): None for name in self._locations if name not in paired}
        return list(pairs)
