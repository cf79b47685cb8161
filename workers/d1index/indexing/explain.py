"""This module explains one pid: what the store and the index hold, whether they agree, and what to do."""

from dataclasses import asdict, dataclass, field
from typing import Any

from d1index.extract.system import ACCESS_FIELDS
from d1index.indexing.bulk.scan import bytes_fault, why_outdated
from d1index.indexing.document import HELD_FOR, PLACEHOLDER, PROBLEMS
from d1index.indexing.dry_run import DryRunReconciler
from d1index.indexing.edit import Edit
from d1index.indexing.pipeline import Pipeline
from d1index.indexing.snapshot import StoreSnapshot
from d1index.indexing.stored_object import StoredObject
from d1index.indexing.withdrawn import WITHDRAWN_ADVICE, read_withdrawn
from d1index.model.claims import RESOURCE_MAP, merge
from d1index.model.errors import SettingsError
from d1index.model.fields import Fields
from d1index.model.identifiers import pid_fault

_SUBMIT = "If no task for it is waiting, queue one with `d1index submit`."
_RESTORE = "If its document was removed by hand, `d1index audit --repair` restores its links."

# Each state, whether store and index agree in it, and what to do.
_STATES = {
    "indexed": (True, "Nothing."),
    "placeholder": (True, "A map names it. If it should be here, store it; its links are waiting for it."),
    "series": (True, "It is a series id. Ask about one of its versions."),
    "unknown": (True, "Check the spelling. If it was deleted, all is as it should be."),
    "withdrawn": (False, WITHDRAWN_ADVICE),
    "unreadable": (False, "Restore its system metadata, then `d1index parked retry` or `d1index submit`."),
    "missing": (
        False,
        f"If it was just deleted, nothing. {_SUBMIT} {_RESTORE}",
    ),
    "outdated": (False, f"{_SUBMIT} If it stays so, run `d1index audit --deep --repair`."),
    "surplus": (False, f"{_SUBMIT} That removes the document."),
}

_SHOWN = (
    "formatId",
    "dateModified",
    "archived",
    "seriesId",
    "obsoletedBy",
    *ACCESS_FIELDS,
    RESOURCE_MAP,
    HELD_FOR,
)


@dataclass
class Explanation:
    """An explanation is the answer to `d1index status PID`.

    `store` and `index` hold a few fields from each side, or None where that side has nothing.
    """

    pid: str
    state: str
    cause: str | None
    store: Fields | None
    index: Fields | None
    problems: list[str] = field(default_factory=list)

    @property
    def agrees(self) -> bool:
        return _STATES[self.state][0]

    @property
    def advice(self) -> str:
        if self.state == "indexed" and self.problems:
            return "The rest of it is indexed. Mend the problems in the store, or in a new version."
        return _STATES[self.state][1]

    def as_json(self) -> dict[str, Any]:
        return {**asdict(self), "agrees": self.agrees, "advice": self.advice}

    def lines(self) -> list[str]:
        """Return the explanation for a person. The lines hold users' text."""
        lines = [f"{self.pid}: {self.state}"]
        for side, values in (("Store", self.store), ("Index", self.index)):
            lines.append(f"{side}:" if values is not None else f"{side}: nothing")
            lines += [f"  {name}: {_shown(value)}" for name, value in (values or {}).items()]
        lines.append(f"They {'agree' if self.agrees else 'differ'}. {self.cause or ''}".rstrip())
        lines += [f"Problem: {problem}" for problem in self.problems]
        return [*lines, f"What to do: {self.advice}"]


def explain(pipeline: Pipeline, pid: str) -> Explanation:
    """Compare every field of the pid's document, and a map's links, with the store. Nothing is written."""
    if fault := pid_fault(pid):
        raise SettingsError(f"{pid[:100]!r} is not a pid: {fault}.")
    snapshot = pipeline.snapshot()
    indexed = pipeline.index.get([pid]).get(pid, {})
    obj = snapshot.read([pid])[pid]
    state, cause = _state(pipeline, snapshot, obj, indexed)
    problems = list(indexed.get(PROBLEMS, ()))
    if obj.raw is not None and (fault := bytes_fault(pipeline, pid)):
        problems.append(fault)
    shown = {name: indexed[name] for name in (PLACEHOLDER, *_SHOWN) if name in indexed}
    return Explanation(
        pid, state, cause, _in_store(pipeline, snapshot, obj), shown if indexed else None, problems
    )


def _state(
    pipeline: Pipeline, snapshot: StoreSnapshot, obj: StoredObject, indexed: Fields
) -> tuple[str, str | None]:
    pid = obj.pid
    if obj.raw is not None:
        if obj.is_in(read_withdrawn(pipeline.index)):
            return "withdrawn", "Its delete was published, but its files never left the store."
        if obj.meta is None:
            return "unreadable", obj.fault
        if difference := why_outdated(obj, indexed):
            return difference
    elif not indexed:
        versions = sorted(found["id"] for found in pipeline.index.having("seriesId", [pid]))
        return ("series", f"Its versions are {_shown(versions)}.") if versions else ("unknown", None)
    elif PLACEHOLDER not in indexed:
        return "surplus", "It has a document, but is not in the store."

    edits = {pid: Edit(reread_own_fields=True, rebuild=True)}
    for claims in snapshot.claims([obj]).values():
        for name, links in claims.about.items():
            merge(edits.setdefault(name, Edit()).add, links)
    dry_run = DryRunReconciler(pipeline.index, snapshot)
    dry_run.apply(edits)
    for finding in dry_run.findings:
        if finding.pid == pid:
            return finding.kind, finding.detail
    if others := sorted(finding.pid for finding in dry_run.findings):
        return "outdated", f"Its links are not on {_shown(others)}."
    return "placeholder" if obj.raw is None else "indexed", None


def _in_store(pipeline: Pipeline, snapshot: StoreSnapshot, obj: StoredObject) -> Fields | None:
    if obj.raw is None:
        return None
    fields = snapshot.own_fields_without_content(obj, "")
    shown = {name: fields[name] for name in _SHOWN if name in fields and obj.meta}
    try:
        content = pipeline.store.locate(obj.pid)
    except OSError:
        content = None
    return shown | ({"cid": content.cid, "bytes": content.size} if content else {"bytes": None})


def _shown(value: object) -> str:
    if not isinstance(value, list):
        return "none" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
    return "; ".join(value[:5]) + (f" and {len(value) - 5} more" if len(value) > 5 else "")
