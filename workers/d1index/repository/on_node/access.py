"""This module changes the access rules of many objects on a node, and undoes such a change.

A node has no transactions. So each object's old rules go into an undo file before it is changed, one
object's failure does not stop the others, and repeating a change finishes it.
"""

import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from lxml import etree

from d1index.model.access import Permission, Rule
from d1index.model.errors import SettingsError
from d1index.model.sysmeta import SystemMetadata
from d1index.model.sysmeta_xml import serialize_sysmeta
from d1index.model.xml import parse_xml
from d1index.node.client import backoff_for_node
from d1index.node.errors import NodeRefusal, ReplyLost
from d1index.node.line_journal import LineJournal, Record
from d1index.progress import Advance
from d1index.repository.errors import DataONEError, InvalidRequest, NotAuthorized
from d1index.repository.on_node.reading import NodeReader
from d1index.repository.rules import access_of, check_doi_stays_public
from hashstore.interface import map_in_threads

UNDO_FORMAT = "d1index-access-undo"

Edit = Callable[[SystemMetadata], SystemMetadata]
"""Takes an object's system metadata, and returns it with the rights holder and rules that it should have."""


@dataclass
class NodeAccessReport:
    """The pids that were changed or would be, those that were already so, and each failure's cause."""

    changed: list[str] = field(default_factory=list)
    unchanged: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)


class AccessEditor:
    """This class applies one edit to objects on a node.

    With `dry_run` it only asks what the node would allow.
    """

    def __init__(
        self, reader: NodeReader, edit: Edit, *, undo: LineJournal | None = None, dry_run: bool = False
    ) -> None:
        self._reader, self._edit, self._undo, self._dry_run = reader, edit, undo, dry_run
        self._taken: set[str] = set()
        self._taking = threading.Lock()

    def change_all(self, identifiers: Iterable[str], advance: Advance) -> NodeAccessReport:
        """Change each pid or series' head. An outage or a refused token ends the run with its error."""
        counting = threading.Lock()

        def attempt(identifier: str) -> tuple[str, bool | str | None]:
            try:
                return self.change(identifier)
            except (DataONEError, NodeRefusal) as error:
                if isinstance(error, NotAuthorized) or error.status == 401:
                    # A token that has stopped working must not show as a failure of every object.
                    self._reader.node.subject()
                return identifier, str(error)
            finally:
                with counting:
                    advance(1)

        report = NodeAccessReport()
        names = list(dict.fromkeys(identifiers))
        for pid, outcome in map_in_threads(attempt, names, self._reader.jobs, min_items=2):
            if isinstance(outcome, str):
                report.failed[pid] = outcome
            elif outcome is not None:
                (report.changed if outcome else report.unchanged).append(pid)
        return report

    def change(self, identifier: str) -> tuple[str, bool | None]:
        """Return the pid, and whether it needed the change: None if another name for it came first."""
        meta, document = self._reader.document(identifier)
        pid = str(meta.identifier)
        with self._taking:
            if pid in self._taken:
                return pid, None
            self._taken.add(pid)
        backoff, attempts = backoff_for_node(), 0
        while access_of(wanted := self._edit(meta)) != access_of(meta):
            check_doi_stays_public(meta, wanted)
            if self._dry_run:
                if not self._reader.may(Permission.CHANGE_PERMISSION, meta):
                    raise NotAuthorized(f"The token lacks the changePermission permission on {pid}.", pid)
                return pid, True
            if self._undo:
                self._undo.append({"pid": pid, "before": _as_record(meta), "after": _as_record(wanted)})
            attempts += 1
            try:
                self._reader.node.update_system_metadata(pid, _with_access(document, wanted))
                return pid, True
            except (NodeRefusal, ReplyLost) as error:
                # The node refuses a document whose date is stale, so trying again can overwrite nothing.
                date = meta.date_modified
                meta, document = self._reader.document(pid)
                is_final = (
                    isinstance(error, NodeRefusal) and error.status < 500 and meta.date_modified == date
                )
                if is_final or attempts >= self._reader.node.attempts:
                    raise
                backoff.sleep()
        return pid, attempts > 0


def undoing(records: Iterable[Record]) -> tuple[list[str], Edit]:
    """Return the pids in an undo file, and the edit that gives each its earlier rules back.

    The edit refuses an object whose rules have been changed again since, so that no later decision is lost.
    """
    try:
        steps = {
            str(record["pid"]): (_from_record(record["before"]), _from_record(record["after"]))
            for record in records
        }
    except (LookupError, TypeError, ValueError):
        raise SettingsError("The undo file is damaged: a line lacks its pid or its rules.") from None

    def edit(meta: SystemMetadata) -> SystemMetadata:
        before, after = steps.get(str(meta.identifier), (meta, meta))
        if access_of(meta) not in (access_of(before), access_of(after)):
            raise InvalidRequest(f"The rules of {meta.identifier} have changed again since, and are kept.")
        return replace(meta, rights_holder=before.rights_holder, rules=before.rules)

    return list(steps), edit


def _as_record(meta: SystemMetadata) -> Record:
    rules = [{"subjects": rule.subjects, "permissions": rule.permissions} for rule in meta.rules]
    return {"rights_holder": meta.rights_holder, "rules": rules}


def _from_record(record: Any) -> SystemMetadata:
    rules = [Rule(tuple(r["subjects"]), tuple(map(Permission, r["permissions"]))) for r in record["rules"]]
    return SystemMetadata(rights_holder=record["rights_holder"], rules=tuple(rules))


def _with_access(document: bytes, wanted: SystemMetadata) -> bytes:
    """Return the node's own document with other rules, so that nothing that we cannot read is lost."""
    root, ours = parse_xml(document), parse_xml(serialize_sysmeta(wanted))
    for policy in root.findall("accessPolicy"):
        root.remove(policy)
    holder = root.find("rightsHolder")
    if holder is None:
        return serialize_sysmeta(wanted)
    holder.text = wanted.rights_holder
    for policy in ours.findall("accessPolicy"):
        holder.addnext(policy)
    return etree.tostring(root, xml_declaration=True, encoding="UTF-8")
