"""These are the Member Node API's write rules. Each checks one call against a draft, and enters it there."""

import re
from dataclasses import replace

from d1index.model.access import PUBLIC, SYMBOLIC_SUBJECTS, Permission, Rule
from d1index.model.identifiers import pid_fault
from d1index.model.subjects import canonical_subject
from d1index.model.sysmeta import SystemMetadata
from d1index.repository.caller import Caller
from d1index.repository.draft import Draft
from d1index.repository.errors import (
    IdentifierNotUnique,
    InvalidRequest,
    InvalidSystemMetadata,
    InvalidToken,
    NotAuthorized,
    NotFound,
)
from d1index.repository.settings import UNNAMED_NODE, WriteSettings
from d1index.repository.summary import milliseconds
from d1index.repository.uploads import Stored

_FIXED = {
    "size": "size",
    "submitter": "submitter",
    "date_uploaded": "dateUploaded",
    "origin_node": "originMemberNode",
    "authoritative_node": "authoritativeMemberNode",
}
_SETTABLE_ONCE = {"series_id": "seriesId", "obsoletes": "obsoletes", "obsoleted_by": "obsoletedBy"}
_DOI = re.compile(r"doi:|https?://(dx\.)?doi\.org/", re.IGNORECASE)


def check_submitter(settings: WriteSettings, caller: Caller) -> None:
    if caller.is_admin:
        return
    if not caller.subject:
        raise InvalidToken("Only a caller who is logged in may add objects. Send a valid token.")
    if settings.submitters and set(map(canonical_subject, settings.submitters)).isdisjoint(caller.subjects):
        raise NotAuthorized(f"{caller.subject} is not among this node's submitters.")


def check_document(pid: str, meta: SystemMetadata) -> None:
    """Refuse system metadata that is wrong whatever the store holds."""
    if fault := pid_fault(pid):
        raise InvalidRequest(f"{pid[:100]!r} cannot be a pid: {fault}.")
    required = {"formatId": meta.format_id, "size": meta.size, "rightsHolder": meta.rights_holder}
    required |= {"checksum": meta.checksum, "the checksum's algorithm": meta.checksum_algorithm}
    faults = [*meta.problems] or [
        f"{name} is missing" for name, given in required.items() if given in (None, "")
    ]
    if meta.identifier != pid:
        faults.append(f"its identifier is {meta.identifier!r}")
    if any(not (rule.subjects and rule.permissions) for rule in meta.rules):
        faults.append("an access rule lacks a subject or a permission")
    for attribute, name in _SETTABLE_ONCE.items():
        if (value := getattr(meta, attribute)) and (fault := pid_fault(value)):
            faults.append(f"{name} cannot be an identifier: {fault}")
        elif value == pid:
            faults.append(f"{name} is the pid itself")
    if faults:
        raise InvalidSystemMetadata(f"The system metadata of {pid} is not valid: {'; '.join(faults)}.", pid)


def create(draft: Draft, meta: SystemMetadata, content: Stored, annotations: bytes | None) -> SystemMetadata:
    pid = _unused_pid(draft, meta)
    if meta.obsoletes or meta.obsoleted_by:
        message = f"The new object {pid} must have neither obsoletes nor obsoletedBy. Use update."
        raise InvalidSystemMetadata(message, pid)
    _check_new_series(draft, meta)
    return draft.add(_as_received(draft, _with_trimmed_subjects(meta)), content, annotations)


def update(
    draft: Draft, identifier: str, meta: SystemMetadata, content: Stored, annotations: bytes | None
) -> SystemMetadata:
    old = draft.resolve(identifier)
    draft.caller.require(Permission.WRITE, old)
    pid, meta = _unused_pid(draft, meta), _with_trimmed_subjects(meta, old)
    if old.archived:
        raise InvalidRequest(f"{old.identifier} is archived, so it gets no new version.", old.identifier)
    if old.obsoleted_by:
        message = f"{old.identifier} has already been obsoleted by {old.obsoleted_by}. Update that one."
        raise InvalidRequest(message, old.identifier)
    check_authority(draft, old)
    if meta.obsoleted_by or meta.obsoletes not in (None, old.identifier):
        message = f"The new version {pid} must obsolete {old.identifier}, and have no obsoletedBy."
        raise InvalidSystemMetadata(message, pid)
    if meta.series_id != old.series_id:
        _check_new_series(draft, meta)
    if access_of(meta) != access_of(old):
        draft.caller.require(Permission.CHANGE_PERMISSION, old)
    meta = replace(meta, authoritative_node=_inherited_authority(draft, old, meta))
    draft.change(replace(old, obsoleted_by=pid))
    return draft.add(replace(_as_received(draft, meta), obsoletes=old.identifier), content, annotations)


def restore(
    draft: Draft, meta: SystemMetadata, content: Stored, annotations: bytes | None, document: bytes | None
) -> SystemMetadata:
    """Add an object as another store had it. Only an administrator may vouch for its history."""
    if not draft.caller.is_admin:
        return create(draft, replace(meta, obsoletes=None, obsoleted_by=None), content, annotations)
    pid = _unused_pid(draft, meta)
    if meta.series_id and not draft.versions(meta.series_id):
        _check_new_series(draft, meta)
    if meta.obsoletes and (old := draft.find(meta.obsoletes)):
        _link(draft, old, "obsoleted_by", pid)
    return draft.add(meta, content, annotations, document)


def update_system_metadata(draft: Draft, meta: SystemMetadata) -> SystemMetadata:
    pid = str(meta.identifier)
    if not (old := draft.find(pid)):
        raise NotFound(f"No object has the pid {pid!r}.", pid)
    draft.caller.require(Permission.WRITE, old)
    if not draft.caller.is_admin:
        check_authority(draft, old)
    if old.date_modified and (
        not meta.date_modified or milliseconds(meta.date_modified) != milliseconds(old.date_modified)
    ):
        raise InvalidRequest(
            f"The dateSysMetadataModified of {pid} is {old.date_modified.isoformat()}, not "
            f"{meta.date_modified and meta.date_modified.isoformat()}. Get its system metadata again.",
            pid,
        )
    _check_fixed(old, meta)
    kept = {
        name: getattr(old, name) for name in (*_FIXED, "checksum", "checksum_algorithm", "serial_version")
    }
    meta = replace(
        _with_trimmed_subjects(meta, old), **kept, date_modified=old.date_modified, replicas=old.replicas
    )
    if access_of(meta) != access_of(old) or meta.archived != old.archived:
        draft.caller.require(Permission.CHANGE_PERMISSION, old)
        check_doi_stays_public(old, meta)
    _check_new_links(draft, old, meta)
    return draft.change(meta)


def archive(draft: Draft, identifier: str) -> SystemMetadata:
    old = draft.resolve(identifier)
    draft.caller.require(Permission.CHANGE_PERMISSION, old)
    return old if old.archived else draft.change(replace(old, archived=True))


def delete(draft: Draft, identifier: str) -> SystemMetadata:
    if not draft.caller.is_admin:
        raise NotAuthorized("Only the node's administrators may delete. Archive it instead.", identifier)
    draft.remove(old := draft.resolve(identifier))
    return old


def access_of(meta: SystemMetadata) -> tuple[str | None, dict[str, Permission]]:
    """Return the rights holder, and the highest permission of every other subject, in canonical form."""
    highest: dict[str, Permission] = {}
    for rule in meta.rules:
        for permission in rule.permissions:
            for subject in map(canonical_subject, rule.subjects):
                if subject not in highest or permission.includes(highest[subject]):
                    highest[subject] = permission
    rights_holder = meta.rights_holder and canonical_subject(meta.rights_holder)
    highest.pop(rights_holder or "", None)
    return rights_holder, highest


def check_authority(draft: Draft, meta: SystemMetadata) -> None:
    """Refuse to change an object that another node has the authority over. An unnamed node has it all."""
    node = draft.settings.node_id
    if node != UNNAMED_NODE and meta.authoritative_node not in (None, node, UNNAMED_NODE):
        message = f"{meta.identifier} is under the authority of {meta.authoritative_node}. Update it there."
        raise NotAuthorized(message, meta.identifier)


def check_doi_stays_public(old: SystemMetadata, new: SystemMetadata) -> None:
    has_doi = any(_DOI.match(name or "") for name in (old.identifier, old.series_id))
    if has_doi and old.allows([PUBLIC], Permission.READ) and not new.allows([PUBLIC], Permission.READ):
        raise InvalidRequest(f"{old.identifier} has a DOI, so it cannot lose public read.", old.identifier)


def _unused_pid(draft: Draft, meta: SystemMetadata) -> str:
    if use := draft.use_of(pid := str(meta.identifier)):
        raise IdentifierNotUnique(f"{pid} is already in use as {use}. Choose another pid.", pid)
    return pid


def _check_new_series(draft: Draft, meta: SystemMetadata) -> None:
    if meta.series_id and (use := draft.use_of(meta.series_id)):
        message = f"The series id {meta.series_id} is already in use as {use}. Choose another."
        raise InvalidSystemMetadata(message, meta.identifier)


def _inherited_authority(draft: Draft, old: SystemMetadata, new: SystemMetadata) -> str:
    """Return the authoritative node of a new version. Another node's would freeze the series here."""
    is_unnamed = old.authoritative_node in (None, UNNAMED_NODE)
    node = draft.settings.node_id if is_unnamed else str(old.authoritative_node)
    if new.authoritative_node not in (None, old.authoritative_node, node):
        raise InvalidRequest(
            f"The authoritativeMemberNode of {old.identifier} is {node}, so its new version cannot have "
            f"{new.authoritative_node}.",
            new.identifier,
        )
    return node


def _with_trimmed_subjects(new: SystemMetadata, old: SystemMetadata | None = None) -> SystemMetadata:
    """Remove the blanks that an editor put around subjects, which would make them nobody.

    A subject that is already stored that way stays so, or sending a document back would grant access.
    """
    stored = {old.rights_holder, *(s for rule in old.rules for s in rule.subjects)} if old else set()

    def trimmed(subject: str) -> str:
        bare = subject.strip(" \t\r\n")
        if bare == subject or subject in stored:
            return subject
        if bare in SYMBOLIC_SUBJECTS:
            raise InvalidSystemMetadata(
                f"The subject {subject!r} of {new.identifier} has blanks around it, so in DataONE it is "
                f"nobody. Write {bare} without them, or leave the rule out.",
                new.identifier,
            )
        return bare

    rules = tuple(Rule(tuple(map(trimmed, rule.subjects)), rule.permissions) for rule in new.rules)
    return replace(new, rules=rules, rights_holder=new.rights_holder and trimmed(new.rights_holder))


def _as_received(draft: Draft, meta: SystemMetadata) -> SystemMetadata:
    return replace(
        meta,
        submitter=draft.caller.subject or meta.submitter,
        origin_node=draft.settings.node_id,
        authoritative_node=meta.authoritative_node or draft.settings.node_id,
        date_uploaded=draft.now,
        date_modified=draft.now,
        serial_version=0,
        archived=False,
        replicas=(),
    )


def _check_fixed(old: SystemMetadata, new: SystemMetadata) -> None:
    def comparable(meta: SystemMetadata) -> dict[str, object]:
        values = {name: getattr(meta, attribute) for attribute, name in _FIXED.items()}
        values["dateUploaded"] = meta.date_uploaded and milliseconds(meta.date_uploaded)
        values["checksum"] = f"{meta.checksum_algorithm} {meta.checksum}".lower().replace("-", "")
        return values

    stored = comparable(old)
    changed = [name for name, value in comparable(new).items() if value not in (None, stored[name])]
    for attribute, name in _SETTABLE_ONCE.items():
        if getattr(old, attribute) not in (None, getattr(new, attribute)):
            changed.append(name)
    if changed:
        raise InvalidRequest(
            f"The {' and '.join(changed)} of {old.identifier} cannot change.", old.identifier
        )


def _check_new_links(draft: Draft, old: SystemMetadata, new: SystemMetadata) -> None:
    """A link may be set if its other end is free and the caller's to change, and no cycle results."""
    pid = str(new.identifier)
    neighbours = []
    for link, back in (("obsoletes", "obsoleted_by"), ("obsoleted_by", "obsoletes")):
        other = draft.find(name) if (name := getattr(new, link)) else None
        if name and not getattr(old, link):
            if not other:
                message = f"The {_SETTABLE_ONCE[link]} of {pid}, {name}, is not a pid in this store."
                raise InvalidSystemMetadata(message, pid)
            draft.caller.require(Permission.WRITE, other)
            if not draft.caller.is_admin:
                check_authority(draft, other)
            _check_no_cycle(draft, new, link)
            _link(draft, other, back, pid)
        if other and draft.caller.may(Permission.WRITE, other):
            neighbours.append(other.series_id)
    if new.series_id != old.series_id and new.series_id not in neighbours:
        _check_new_series(draft, new)


def _link(draft: Draft, meta: SystemMetadata, link: str, pid: str) -> None:
    """Make the other end of a link point back, which is what keeps a later link from forking the chain."""
    if (taken := getattr(meta, link)) is None:
        draft.change(replace(meta, obsoletes=pid) if link == "obsoletes" else replace(meta, obsoleted_by=pid))
    elif taken != pid:
        raise InvalidSystemMetadata(
            f"The {_SETTABLE_ONCE[link]} of {meta.identifier} is already {taken}, "
            f"so a link with {pid} would fork the chain of versions.",
            pid,
        )


def _check_no_cycle(draft: Draft, new: SystemMetadata, link: str) -> None:
    behind = new.obsoleted_by if link == "obsoletes" else new.obsoletes
    seen, name = set(), getattr(new, link)
    while name and name not in seen:
        if name in (new.identifier, behind):
            message = f"The {_SETTABLE_ONCE[link]} of {new.identifier} would close a cycle of versions."
            raise InvalidSystemMetadata(message, new.identifier)
        seen.add(name)
        name = getattr(draft.find(name), link, None)
