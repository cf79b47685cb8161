"""An `AccessChange` is applied to the access rules of many objects.

An instruction to restrict is carried out or refused. It is never passed over.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace

from d1index.model.access import SYMBOLIC_SUBJECTS, Permission, Rule
from d1index.model.subjects import canonical_subject, loose_subject, same_subject
from d1index.model.sysmeta import SystemMetadata
from d1index.repository.draft import Draft
from d1index.repository.errors import InvalidRequest
from d1index.repository.rules import access_of, check_authority, check_doi_stays_public

_BELOW = {Permission.WRITE: Permission.READ, Permission.CHANGE_PERMISSION: Permission.WRITE}
_SYMBOLIC = {subject.lower(): subject for subject in SYMBOLIC_SUBJECTS}


@dataclass(frozen=True, slots=True)
class AccessChange:
    """This is a change of access rules.

    Its parts apply in the order `replace`, `revoke`, `grant`, `rights_holder`.

    Attributes:
        grant: From subject to the permission that it is to have at least.
        revoke: From subject to permission. Revoking one also takes the permissions that include it, and
            leaves those below it: revoking `write` leaves `read`, and revoking `read` leaves nothing.
        replace: Drop every rule first.
        rights_holder: The new owner.

    Raises:
        InvalidRequest: A subject or a permission cannot be one.

    Example:
        AccessChange(grant={"CN=team,DC=example,DC=org": "write"}, revoke={"public": "read"})
    """

    grant: Mapping[str, Permission | str] = field(default_factory=dict)
    revoke: Mapping[str, Permission | str] = field(default_factory=dict)
    replace: bool = False
    rights_holder: str | None = None

    def __post_init__(self) -> None:
        for permission in (*self.grant.values(), *self.revoke.values()):
            if permission not in list(Permission):
                raise InvalidRequest(f"{permission!r} is not a permission. Use {', '.join(Permission)}.")
        for subject in self.grant:
            check_subject(subject)
        if self.rights_holder is not None:
            check_subject(self.rights_holder)
        # Whatever a stored rule names can be revoked, even if it could not be granted.
        for subject in self.revoke:
            if not isinstance(subject, str) or not subject.strip():
                raise InvalidRequest(f"{subject!r} is not a subject: it is empty or not text.")

    def applied_to(self, meta: SystemMetadata) -> SystemMetadata:
        """Return the changed system metadata, or raise `InvalidRequest` if a revocation would miss."""
        rules = [] if self.replace else list(meta.rules)
        for subject, permission in self.revoke.items():
            rules = _revoked(rules, subject, Permission(permission))
        for subject, name in self.grant.items():
            if not any(same_subject(subject, holder) for holder in _holders(rules, Permission(name))):
                rules = _revoked(rules, subject, Permission.READ)
                rules.append(Rule((subject,), (Permission(name),)))
        new = replace(meta, rules=tuple(rules), rights_holder=self.rights_holder or meta.rights_holder)
        for subject, permission in self.revoke.items():
            self._check_revoked(meta, new, subject, Permission(permission))
        return new

    def _check_revoked(
        self, old: SystemMetadata, new: SystemMetadata, subject: str, permission: Permission
    ) -> None:
        pid = old.identifier
        if same_subject(subject, new.rights_holder):
            raise InvalidRequest(
                f"{subject} is the rights holder of {pid}, and so keeps every permission. "
                "Name another rights holder in the same change.",
                pid,
            )
        had_it = [old.rights_holder or "", *_holders(old.rules, permission)]
        if any(_is_named(subject, holder) for holder in had_it):
            return
        wanted = set(map(canonical_subject, [*self.grant, self.rights_holder or ""]))
        for holder in sorted(new.holders(permission) - wanted):
            if loose_subject(holder) == loose_subject(subject):
                raise InvalidRequest(
                    f"No rule of {pid} gives {permission} to {subject!r}, but {holder!r} has it, which is "
                    "another subject. If that one was meant, spell it so. Nothing was changed.",
                    pid,
                )


@dataclass(frozen=True, slots=True)
class AccessReport:
    """The pids whose rules were changed, or in a dry run would be, and those that were already so."""

    changed: Collection[str]
    unchanged: Collection[str]


def check_subject(subject: object) -> None:
    """Raise `InvalidRequest` unless access can be given to this subject."""
    if not isinstance(subject, str) or not subject or subject != subject.strip() or not subject.isprintable():
        raise InvalidRequest(f"{subject!r} is not a subject: it is empty, padded or not plain text.")
    meant = _SYMBOLIC.get(subject.lower(), subject)
    if meant != subject:
        raise InvalidRequest(f"Subjects are compared exactly, so {subject!r} is nobody. Write {meant}.")


def change_access(draft: Draft, identifier: str, change: AccessChange) -> tuple[SystemMetadata, bool]:
    """Enter one object's change, and say whether there was anything to change."""
    old = draft.resolve(identifier)
    draft.caller.require(Permission.CHANGE_PERMISSION, old)
    new = change.applied_to(old)
    if access_of(new) == access_of(old):
        return old, False
    if not draft.caller.is_admin:
        check_authority(draft, old)
    check_doi_stays_public(old, new)
    return draft.change(new), True


def _grants(rule: Rule, permission: Permission) -> bool:
    return any(held.includes(permission) for held in rule.permissions)


def _holders(rules: Iterable[Rule], permission: Permission) -> list[str]:
    return [subject for rule in rules if _grants(rule, permission) for subject in rule.subjects]


def _is_named(revoked: str, stored: str) -> bool:
    """Say whether a revocation is about this subject of a rule.

    It also takes the spellings that can only be slips of it: a padded one, which an indexer that trims
    would honour, and for `public` and its like, one in another case.
    """
    is_symbolic = _SYMBOLIC.get(stored.strip().lower()) == revoked
    return is_symbolic or same_subject(revoked, stored) or same_subject(revoked, stored.strip())


def _revoked(rules: Iterable[Rule], subject: str, permission: Permission) -> list[Rule]:
    left = []
    for rule in rules:
        named = [stored for stored in rule.subjects if _is_named(subject, stored)]
        if not named or not _grants(rule, permission):
            left.append(rule)
            continue
        if others := tuple(stored for stored in rule.subjects if stored not in named):
            left.append(Rule(others, rule.permissions))
        if permission in _BELOW:
            left.append(Rule(tuple(named), (_BELOW[permission],)))
    return left
