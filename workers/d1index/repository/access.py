"""Changing the access rules of many objects."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from d1index.model.access import AUTHENTICATED, PUBLIC, VERIFIED, Permission, Rule
from d1index.model.sysmeta import SystemMetadata
from d1index.repository.draft import Draft
from d1index.repository.errors import InvalidRequest
from d1index.repository.rules import access_of, check_doi_stays_public

_BELOW = {Permission.WRITE: Permission.READ, Permission.CHANGE_PERMISSION: Permission.WRITE}
_SYMBOLIC = {subject.lower(): subject for subject in (PUBLIC, AUTHENTICATED, VERIFIED)}


@dataclass(frozen=True, slots=True)
class AccessChange:
    """Applied in this order: `replace` drops every rule, then `revoke`, `grant` and `rights_holder`.

    Both mappings go from subject to permission. Revoking one also takes the permissions that include it,
    and leaves those below it: revoking `write` leaves `read`, and revoking `read` leaves nothing.
    """

    grant: Mapping[str, Permission | str] = field(default_factory=dict)
    revoke: Mapping[str, Permission | str] = field(default_factory=dict)
    replace: bool = False
    rights_holder: str | None = None

    def __post_init__(self) -> None:
        for subject, permission in (*self.grant.items(), *self.revoke.items()):
            check_subject(subject)
            if permission not in list(Permission):
                raise InvalidRequest(f"{permission!r} is not a permission. Use {', '.join(Permission)}.")
        if self.rights_holder is not None:
            check_subject(self.rights_holder)

    def applied_to(self, meta: SystemMetadata) -> SystemMetadata:
        rules = [] if self.replace else list(meta.rules)
        for subject, permission in self.revoke.items():
            rules = [left for rule in rules for left in _without(rule, subject, Permission(permission))]
        for subject, name in self.grant.items():
            if not any(subject in rule.subjects and _grants(rule, Permission(name)) for rule in rules):
                rules = [left for rule in rules for left in _without(rule, subject, Permission.READ)]
                rules.append(Rule((subject,), (Permission(name),)))
        return replace(meta, rules=tuple(rules), rights_holder=self.rights_holder or meta.rights_holder)


@dataclass(frozen=True, slots=True)
class AccessReport:
    """The pids whose rules were changed, or in a dry run would be, and those that were already so."""

    changed: Collection[str]
    unchanged: Collection[str]


def check_subject(subject: object) -> None:
    # Reading trims a subject, so one with blanks at its ends could never be matched or revoked.
    if not isinstance(subject, str) or not subject or subject != subject.strip() or not subject.isprintable():
        raise InvalidRequest(f"{subject!r} is not a subject: it is empty, padded or not plain text.")
    # Granted, it would reach nobody. Revoked, it would leave the object open while seeming to close it.
    if (meant := _SYMBOLIC.get(subject.lower(), subject)) != subject:
        raise InvalidRequest(f"Subjects are compared exactly, so {subject!r} is nobody. Write {meant}.")


def change_access(draft: Draft, identifier: str, change: AccessChange) -> tuple[SystemMetadata, bool]:
    """Enter one object's change, and say whether there was anything to change."""
    old = draft.resolve(identifier)
    draft.caller.require(Permission.CHANGE_PERMISSION, old)
    new = change.applied_to(old)
    if access_of(new) == access_of(old):
        return old, False
    check_doi_stays_public(old, new)
    return draft.change(new), True


def _grants(rule: Rule, permission: Permission) -> bool:
    return any(held.includes(permission) for held in rule.permissions)


def _without(rule: Rule, subject: str, permission: Permission) -> list[Rule]:
    if subject not in rule.subjects or not _grants(rule, permission):
        return [rule]
    others = tuple(other for other in rule.subjects if other != subject)
    kept = [Rule(others, rule.permissions)] if others else []
    return [*kept, Rule((subject,), (_BELOW[permission],))] if permission in _BELOW else kept
