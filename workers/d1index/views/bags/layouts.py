"""This module says where a tree's members go in each of Metacat's two kinds of bag."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from d1index.model.file_names import fold, last_segment, plain, tagged
from d1index.model.formats import Format
from d1index.views.folders import Role, spare_name
from d1index.views.members import Member
from d1index.views.nodes import Kind, Node, Parts
from d1index.views.package import name_from_pid, sysmeta_name

VERSIONS = {"application/bagit-1.0": "1.0", "application/bagit-097": "0.97"}

# Readers of manifests take these for line breaks, or trim them.
_MISREAD = re.compile(r"%(?=0[AD])|\s\Z", re.IGNORECASE)


@dataclass
class Contents:
    """Paths in the bag. `objects` includes the nodes that are missing."""

    objects: dict[str, Node] = field(default_factory=dict)
    system_metadata: dict[str, Member] = field(default_factory=dict)


class _Names:
    """The names in one folder, given out to whoever asks first."""

    def __init__(self) -> None:
        self._taken: set[str] = set()
        self._given: dict[str, str] = {}

    def claim(self, name: str, pid: str) -> str:
        if pid not in self._given:
            name = _unmistakable(name)
            self._given[pid] = spare_name(name, pid, self._taken) if fold(name) in self._taken else name
            self._taken.add(fold(name))
        return self._given[pid]


def _unmistakable(name: str) -> str:
    return tagged(_MISREAD.sub("_", name), name) if _MISREAD.search(name) else name


def lay_out(
    version: str, root: str | None, nodes: Mapping[Parts, Node], formats: Mapping[str, Format]
) -> Contents:
    """`root` is the pid of the package, or None for a cart."""
    in_order = sorted(nodes.items(), key=lambda item: item[0])
    return _as_folders(root, in_order, formats) if version == "1.0" else _flat(in_order, formats)


def _flat(nodes: list[tuple[Parts, Node]], formats: Mapping[str, Format]) -> Contents:
    contents, names = Contents(), _Names()
    for _, node in sorted(nodes, key=lambda item: (item[1].kind is Kind.MISSING, item[1].pid)):
        name, pid = plain(str(node.pid)), str(node.pid)
        if member := node.member:
            given = last_segment(member.file_name or "")
            name = plain(given) if given else name_from_pid(member, formats)
        # A nested package whose map cannot be read is both missing and, as that map, packed.
        owner = pid if member else f"{pid} (missing)"
        if node.elsewhere:
            name, owner = plain(node.name), f"{pid} (elsewhere)"
        contents.objects["data/" + names.claim(name, owner)] = node
    return contents


def _as_folders(root: str | None, nodes: list[tuple[Parts, Node]], formats: Mapping[str, Format]) -> Contents:
    contents, nested = Contents(), _Names()
    science: dict[str, dict[str | None, Node]] = {}
    for path, node in nodes:
        if node.role in (Role.MEMBER, Role.ELSEWHERE):
            contents.objects["data/" + "/".join(map(_unmistakable, path))] = node
            continue
        assert node.within
        pid = str(node.within.package.pid)
        folder = "metadata/" if pid == root else f"metadata/packages/{nested.claim(plain(pid), pid)}/"
        if node.role is Role.MAP:
            contents.objects[folder + "oai-ore.xml"] = node
        else:
            science.setdefault(folder, {})[node.pid] = node
    for folder, documents in science.items():
        in_order = sorted(documents.values(), key=lambda node: (node.kind is Kind.MISSING, node.pid))
        for number, node in enumerate(in_order):
            known = formats.get(node.member.summary.format_id) if node.member else None
            extension = "json" if known and "json" in known.media_type else "xml"
            contents.objects[f"{folder}science-metadata{f'({number})' if number else ''}.{extension}"] = node
    members = {node.member.pid: node.member for _, node in nodes if node.member and not node.member.damaged}
    names = _Names()
    for pid in sorted(members):
        contents.system_metadata["metadata/sysmeta/" + names.claim(sysmeta_name(pid), pid)] = members[pid]
    return contents
