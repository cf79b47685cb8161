"""A draft is the store as it will be once a transaction is done. Making one writes nothing."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta

from d1index.model.access import PUBLIC
from d1index.model.formats import FormatCatalog
from d1index.model.series import head_of
from d1index.model.sysmeta import SystemMetadata
from d1index.model.sysmeta_xml import MAX_SYSMETA_BYTES, serialize_sysmeta
from d1index.repository.caller import Caller
from d1index.repository.errors import InvalidRequest, InvalidSystemMetadata
from d1index.repository.identifiers import Identifiers
from d1index.repository.journal import Kind, Plan, Step
from d1index.repository.objects import Objects, parsed
from d1index.repository.record_store import RecordStore
from d1index.repository.replicas import refuse_replica
from d1index.repository.settings import WriteSettings
from d1index.repository.summary import Summary, milliseconds, now
from d1index.repository.uploads import Stored, bytes_gone
from d1index.storage.hidden import Hidden


class Busy(Exception):
    """An unfinished transaction holds a name that this one needs."""

    def __init__(self, number: int) -> None:
        self.number = number


def hold_on_bytes(cid: str) -> str:
    """Return the name by which bytes are held. No identifier has a space."""
    return f"cid {cid}"


class Draft:
    """A draft collects one transaction's changes, and answers as if they had been made.

    Every name that it looks at is held, so what the rules saw is still true when the steps are taken.
    """

    def __init__(
        self,
        objects: Objects,
        identifiers: Identifiers,
        settings: WriteSettings,
        caller: Caller,
        unfinished: Mapping[int, set[str]],
        *,
        trial: bool,
    ) -> None:
        self.settings, self.caller, self.now = settings, caller, now()
        self._objects, self._identifiers = objects, identifiers
        self.records = RecordStore(objects.stores.main)
        self._unfinished = unfinished
        self._trial = trial
        self._holds: set[str] = set()
        self._steps: dict[str, Step] = {}
        self._metas: dict[str, SystemMetadata | None] = {}
        self._joining: dict[str, set[str]] = defaultdict(set)

    def find(self, pid: str) -> SystemMetadata | None:
        if pid not in self._metas:
            self._hold(pid)
            if (document := self._objects.document(pid)) is None:
                return None
            self._metas[pid] = parsed(pid, document)
        return self._metas[pid]

    def resolve(self, identifier: str) -> SystemMetadata:
        """Return the pid's system metadata, or else that of the series' head."""
        if meta := self.find(identifier):
            return meta
        versions = self.versions(identifier)
        if head := head_of(versions):
            return versions[head]
        raise self._objects.not_found(identifier)

    def versions(self, series_id: str) -> dict[str, SystemMetadata]:
        self._hold(series_id)
        return self._confirmed(series_id, {*self._identifiers.recorded(series_id)[0]})

    def use_of(self, identifier: str) -> str | None:
        """Return what the identifier is already used for, or None if it is free."""
        if self.find(identifier) or self._objects.stores.named_by(identifier):
            return "a pid"
        candidates, deleted = self._identifiers.recorded(identifier)
        if deleted:
            return "the pid of an object that was deleted"
        return "a series id" if self._confirmed(identifier, {*candidates}) else None

    def add(
        self, meta: SystemMetadata, content: Stored, annotations: bytes | None, document: bytes | None = None
    ) -> SystemMetadata:
        pid = str(meta.identifier)
        self._hold(hold_on_bytes(content.cid))
        if not self._trial and self._objects.stores.object_size(content.cid) != content.size:
            raise bytes_gone(meta.file_name or pid)
        return self._record(
            Step(Kind.CREATED, Summary.of(pid, meta), content.cid), meta, document, annotations
        )

    def change(self, meta: SystemMetadata) -> SystemMetadata:
        """Replace an object's system metadata, and give it its next serial version and date."""
        old = self.resolve(pid := str(meta.identifier))
        refuse_replica(self.records, self.settings.node_id, old)
        step = self._steps.get(pid)
        if step is None:
            # The date is what updateSystemMetadata compares, so it must move even if the clock has not.
            date = max(
                self.now, old.date_modified + timedelta(milliseconds=1) if old.date_modified else self.now
            )
            meta = replace(meta, serial_version=(old.serial_version or 0) + 1, date_modified=date)
            step = Step(Kind.UPDATED, Summary.of(pid, meta))
        else:
            step.summary = Summary.of(pid, meta)
        if step.kind is Kind.UPDATED and meta.archived and not old.archived:
            step.kind = Kind.ARCHIVED
        return self._record(step, meta, None, step.annotations)

    def overwrite(self, meta: SystemMetadata, document: bytes | None = None) -> SystemMetadata:
        """Replace an object's system metadata with another node's, whose serial version and date stay."""
        old = self.resolve(pid := str(meta.identifier))
        kind = Kind.ARCHIVED if meta.archived and not old.archived else Kind.UPDATED
        return self._record(Step(kind, Summary.of(pid, meta)), meta, document, None)

    def remove(self, meta: SystemMetadata, hidden: Hidden | None = None) -> None:
        """Delete an object, or with `hidden` only take it out of every reader's sight."""
        if (pid := str(meta.identifier)) in self._steps:
            raise InvalidRequest(f"One transaction cannot both write and delete {pid}.", pid)
        if content := self._objects.reader.locate(pid):
            self._hold(hold_on_bytes(content.cid))
        self._hold(pid)
        step = Step(Kind.DELETED, Summary.of(pid, meta), document=hidden.encode() if hidden else None)
        self._steps[pid], self._metas[pid] = step, None

    def plan(self, formats: FormatCatalog) -> Plan:
        """Return the steps in the order in which they are to be taken."""

        def stage(step: Step) -> int:
            if step.kind is Kind.CREATED:
                return int(formats.is_map(step.summary.format_id))
            return 3 if step.kind is Kind.DELETED else 2

        caller, steps = self.caller, sorted(self._steps.values(), key=stage)
        origin = caller.subject or PUBLIC, caller.address, caller.agent
        return Plan(milliseconds(self.now), *origin, self._holds, steps)

    def _record(
        self, step: Step, meta: SystemMetadata, document: bytes | None, annotations: bytes | None
    ) -> SystemMetadata:
        pid = step.summary.pid
        try:
            step.document, step.annotations = document or serialize_sysmeta(meta), annotations
        except ValueError:
            message = f"The system metadata of {pid} holds a character that XML cannot carry."
            raise InvalidSystemMetadata(message, pid) from None
        if len(step.document) > MAX_SYSMETA_BYTES:
            message = f"The system metadata of {pid} would be larger than {MAX_SYSMETA_BYTES:,} bytes."
            raise InvalidSystemMetadata(message, pid)
        self._steps[pid], self._metas[pid] = step, meta
        if meta.series_id:
            self._hold(meta.series_id)
            self._joining[meta.series_id].add(pid)
        return meta

    def _confirmed(self, series_id: str, candidates: set[str]) -> dict[str, SystemMetadata]:
        metas = {pid: self.find(pid) for pid in candidates.union(self._joining.get(series_id, ()))}
        return {pid: meta for pid, meta in metas.items() if meta and meta.series_id == series_id}

    def _hold(self, name: str) -> None:
        for number, held in self._unfinished.items():
            if name in held:
                raise Busy(number)
        self._holds.add(name)
