"""This module decides the path of each member of one package."""

import threading
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from d1index.model.elsewhere import RECORD_SUFFIX
from d1index.model.file_names import clean, last_segment, plain, split_extension, split_location
from d1index.model.formats import Format, FormatCatalog
from d1index.views.folders import Folder, Role
from d1index.views.members import Member

OWN_FOLDER = ".metadata"
MAP_NAME = "resource-map.xml"
SYSMETA_FOLDER = "sysmeta"
MISSING_LIST = "missing.txt"

# What a place depends on in system metadata: the pid, the file name and the format.
_Basis = tuple[str, str | None, str] | None


def is_map(member: Member | None, formats: FormatCatalog) -> bool:
    """Say whether the member is a nested package."""
    return member is not None and formats.is_package(member.summary.format_id)


def sysmeta_name(pid: str) -> str:
    return plain(f"sysmeta-{pid}.xml")


def name_from_pid(member: Member, formats: Mapping[str, Format]) -> str:
    """Return Metacat's name for an object that has no file name."""
    known = formats.get(member.summary.format_id)
    extension = f".{known.extension}" if known and known.extension else ""
    return plain(f"{member.pid}-{known.type if known else 'DATA'}{extension}")


def _basis(member: Member | None) -> _Basis:
    return (member.pid, member.file_name, member.summary.format_id) if member else None


@dataclass(eq=False)
class Package:
    """One map's members, shared by all callers and threads. A cart is a package whose `pid` is None.

    A member that has a location needs nothing read to be placed. The others are `unplaced`: give
    `seen` what the store has for them, then call `arrange`.
    """

    pid: str | None
    members: Collection[str]
    formats: FormatCatalog
    locations: Mapping[str, str] = field(default_factory=dict)
    documenters: Collection[str] = ()
    # Why the map gave no members.
    problem: str | None = None

    def __post_init__(self) -> None:
        # What was last found for each member. It saves parsing, and never grants access.
        self.seen: dict[str, Member | None] = {}
        self.root = Folder()
        self.is_outdated = True
        self.arranging = threading.Lock()
        self.unplaced: dict[str, _Basis] = {
            name: None
            for name in self.members
            if name in self.documenters or not last_segment(self.locations.get(name, ""))
        }

    def note(self, name: str, member: Member | None) -> None:
        self.seen[name] = member
        if name in self.unplaced and self.unplaced[name] != _basis(member):
            self.is_outdated = True

    def arrange(self) -> None:
        self.is_outdated = False
        root = Folder()
        # A cart has nothing of its own, so its own folder is attached to nothing.
        own = root.below([OWN_FOLDER], Role.OWN_FOLDER) if self.pid else Folder()
        own.add(Role.MAP, MAP_NAME, self.pid or "")
        own.add(Role.MISSING_LIST, MISSING_LIST)
        documents = own.below([SYSMETA_FOLDER], Role.OWN_FOLDER)
        for name in (self.pid or "", *self.members):
            documents.add(Role.SYSTEM_METADATA, sysmeta_name(name), name)
        for name in self.members:
            folders, file_name = split_location(self.locations.get(name, ""))
            is_located = bool(folders or file_name)
            if name in self.unplaced:
                self.unplaced[name] = _basis(member := self.seen.get(name))
                file_name = file_name or self._own_name(name, member)
                if self._is_science_metadata(name, member, is_located):
                    own.add(Role.SCIENCE_METADATA, file_name, name)
                    if not is_located:
                        continue
            assert file_name
            root.below(folders).add(Role.MEMBER, file_name, name)
            if file_name.endswith(RECORD_SUFFIX):
                root.below(folders).add(Role.ELSEWHERE, clean(file_name.removesuffix(RECORD_SUFFIX)), name)
        root.settle()
        self.root = root

    def _is_science_metadata(self, name: str, member: Member | None, is_located: bool) -> bool:
        if not self.pid or is_map(member, self.formats):
            return False
        known = self.formats.get(member.summary.format_id) if member else None
        if name in self.documenters:
            return known is None or known.type != "DATA"
        return not is_located and known is not None and known.type == "METADATA"

    def _own_name(self, name: str, member: Member | None) -> str:
        if member is None:
            return plain(name)
        given = last_segment(member.file_name or "")
        if not is_map(member, self.formats):
            return given or name_from_pid(member, self.formats)
        stem, extension = split_extension(given or "")
        if extension.lower() in (".xml", ".rdf"):
            return clean(stem.removesuffix(".rdf"))
        return given or plain(member.pid)
