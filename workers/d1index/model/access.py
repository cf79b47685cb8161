"""This module defines DataONE's access rules.

They only allow, and each object has its own. The module `subjects` compares their subjects.
"""

from dataclasses import dataclass
from enum import StrEnum

PUBLIC = "public"
AUTHENTICATED = "authenticatedUser"
VERIFIED = "verifiedUser"
SYMBOLIC_SUBJECTS = (PUBLIC, AUTHENTICATED, VERIFIED)
"""The subjects that stand for a kind of caller."""


class Permission(StrEnum):
    """The permissions are in rising order, and each includes those before it."""

    READ = "read"
    WRITE = "write"
    CHANGE_PERMISSION = "changePermission"

    def includes(self, other: "Permission") -> bool:
        """Say whether holding this permission also grants `other`."""
        return _RANKS[self] >= _RANKS[other]


_RANKS = {permission: rank for rank, permission in enumerate(Permission)}


@dataclass(frozen=True, slots=True)
class Rule:
    """A rule is one `allow` element: every subject gets every permission."""

    subjects: tuple[str, ...]
    permissions: tuple[Permission, ...]
