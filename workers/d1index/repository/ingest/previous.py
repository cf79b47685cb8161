"""This module reads the version of a package that an update starts from."""

from dataclasses import dataclass

from d1index.model.access import PUBLIC, Permission
from d1index.model.sysmeta import SystemMetadata
from d1index.repository.errors import InvalidRequest, NotAuthorized
from d1index.repository.ingest.destination import Destination
from d1index.repository.ingest.paths import composed, file_name
from d1index.repository.uploads import Stored


@dataclass(frozen=True, slots=True)
class OldMember:
    """A member of the old package.

    `name` is the map's pid or series id for it. `meta` is None if it is absent or the caller cannot read it.
    """

    name: str
    location: str | None
    meta: SystemMetadata | None
    content: Stored | None


class Previous:
    """The old package, which the caller must be allowed to write.

    `files` are the members that stand in its tree, by their paths in one Unicode form.
    """

    def __init__(self, destination: Destination, identifier: str) -> None:
        self.meta, self.graph = destination.resource_map(identifier)
        self.pid = str(self.meta.identifier)
        if not destination.may(Permission.WRITE, self.meta):
            who = destination.caller.subject or PUBLIC
            raise NotAuthorized(f"{who} lacks the write permission on {self.pid}.", self.pid)
        if self.meta.obsoleted_by:
            message = (
                f"{self.pid} has already been obsoleted by {self.meta.obsoleted_by}. "
                "Update the current version, which its series id always names."
            )
            raise InvalidRequest(message, self.pid)
        self.members: dict[str, OldMember] = {}
        self.files: dict[str, OldMember] = {}
        self.data: list[OldMember] = []
        self.science: list[OldMember] = []
        for name, meta in destination.find_all(self.graph.members).items():
            content = destination.content_of(meta) if meta else None
            self.members[name] = member = OldMember(name, self.graph.locations.get(name), meta, content)
            kind = getattr(destination.formats.get(meta.format_id or ""), "type", "DATA") if meta else None
            if kind == "METADATA":
                self.science.append(member)
            elif kind == "DATA" and content:
                self.data.append(member)
                self.files.setdefault(composed(tree_path(member)), member)
        documenting = {metadata for metadata, _ in self.graph.documented}
        self.science.sort(key=lambda member: member.name not in documenting)


def tree_path(member: OldMember) -> str:
    given = member.location or file_name(getattr(member.meta, "file_name", None) or "") or member.name
    return "/".join(part for part in given.replace("\\", "/").split("/") if part not in ("", ".", ".."))
