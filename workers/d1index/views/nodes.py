"""A node is what a caller finds at a path in a package."""

import hashlib
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from d1index.model.elsewhere import Elsewhere
from d1index.views.folders import Folder, Placement, Role
from d1index.views.members import Member
from d1index.views.package import Package

Parts = tuple[str, ...]


class Kind(StrEnum):
    """These are the kinds of node, as the members call names them."""

    FILE = "file"
    FOLDER = "folder"
    PACKAGE = "package"
    MISSING = "missing"


@dataclass(frozen=True, slots=True)
class Within:
    """A package, as it was reached: `maps` has the pids from the outermost package down to this one."""

    package: Package
    maps: tuple[str, ...]
    modified: datetime


@dataclass(slots=True)
class Node:
    """A node is one file, folder, nested package or missing member.

    `within` and `place` are None for the root. A missing node says why in `problem`.
    """

    name: str
    kind: Kind
    modified: datetime
    within: Within | None = None
    place: Placement | None = None
    member: Member | None = None
    size: int = 0
    # Of a member's bytes. System metadata has none, and the list of what is missing has `text`.
    cid: str | None = None
    text: bytes | None = None
    problem: str | None = None
    # A file that is held elsewhere is a missing node with `elsewhere`. Its record is a file beside it.
    elsewhere: Elsewhere | None = None
    is_record: bool = False

    @property
    def is_folder(self) -> bool:
        return self.kind in (Kind.FOLDER, Kind.PACKAGE)

    @property
    def role(self) -> Role | None:
        return self.place.role if self.place else None

    @property
    def folder(self) -> Folder | None:
        return self.place.folder if self.place else None

    @property
    def etag(self) -> str:
        """Equal for two files only if their bytes are."""
        return self.cid or (
            self.member.version.hex() if self.member else hashlib.sha256(self.text or b"").hexdigest()
        )

    @property
    def pid(self) -> str | None:
        """The object that the node holds, or describes."""
        return self.member.pid if self.member else (self.place and self.place.owner) or None


def split_path(path: str) -> Parts:
    """Return a path's names. `..` stays, and is the name of nothing."""
    return tuple(name for name in path.split("/") if name not in ("", "."))
