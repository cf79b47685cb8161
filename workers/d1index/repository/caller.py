"""A `Caller` says who is asking, for the access rules and the log."""

from collections.abc import Collection
from dataclasses import dataclass

from d1index.model.access import AUTHENTICATED, PUBLIC, Permission
from d1index.model.subjects import canonical_subject
from d1index.model.sysmeta import SystemMetadata
from d1index.repository.errors import NotAuthorized


@dataclass(frozen=True, slots=True)
class Caller:
    """A caller is whoever makes a call. `Caller()` is anonymous, and `Caller(subject)` is authenticated.

    Attributes:
        subject: Who is signed in. It is recorded as the submitter, and in the log.
        subjects: Give their groups and equivalent identities. Afterwards it holds all that access rules
            are compared with, in canonical form: those, `public`, and for an authenticated caller
            `subject` and `authenticatedUser`.
        is_admin: An administrator bypasses the rules.
        address: Only goes into the log.
        agent: Only goes into the log.

    Example:
        Caller("http://orcid.org/0000-0000-0000-0000", ["CN=team,DC=example,DC=org"])
    """

    subject: str | None = None
    subjects: Collection[str] = frozenset()
    is_admin: bool = False
    address: str = ""
    agent: str = ""

    def __post_init__(self) -> None:
        if self.is_admin not in (True, False, None):
            raise TypeError(f"is_admin must be True or False, not {self.is_admin!r}.")
        given = (self.subjects,) if isinstance(self.subjects, str) else self.subjects
        subject = None if self.subject in ("", PUBLIC) else self.subject
        own = (subject, AUTHENTICATED) if subject else ()
        object.__setattr__(self, "subject", subject)
        object.__setattr__(self, "subjects", frozenset(map(canonical_subject, (PUBLIC, *own, *given))))

    def may(self, permission: Permission, meta: SystemMetadata) -> bool:
        """Say whether the caller holds the permission on that object."""
        return self.is_admin or meta.allows(self.subjects, permission)

    def require(self, permission: Permission, meta: SystemMetadata) -> None:
        """Raise `NotAuthorized` unless the caller holds the permission."""
        if not self.may(permission, meta):
            raise NotAuthorized(
                f"{self.subject or PUBLIC} lacks the {permission} permission on {meta.identifier}.",
                meta.identifier,
            )
