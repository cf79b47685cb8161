"""This module finds a pid from its digest, which is all that a path in the store gives."""

import re

from hashstore.interface.files import PID_REFS, Backend, Layout, parse_cid_ref

_IDENTIFIER = re.compile(rb"<identifier>\s*([^<\s]+)\s*<")

# A pid's other documents can be of any size, so only this much is read of a file that we do not know.
HEAD = 1 << 16

# Ten pids of the greatest length. Trying every cut of a line takes time that grows with its square.
LONGEST_FUSED_LINE = 8000


def pid_in_document(layout: Layout, digest: str, content: bytes) -> str | None:
    """Return the identifier in the start of a system metadata document, if it has this digest."""
    if (found := _IDENTIFIER.search(content)) and layout.digest(
        pid := found[1].decode("utf-8", "replace")
    ) == digest:
        return pid
    # Escapes, CDATA and other encodings need a parser; one that reads on past damage finds the most.
    from lxml import etree

    parser = etree.XMLParser(recover=True, resolve_entities=False, no_network=True, remove_comments=True)
    try:
        root = etree.fromstring(content.lstrip(), parser)
    except etree.XMLSyntaxError:
        return None
    for element in () if root is None else root.iterchildren("{*}identifier"):
        if layout.digest(pid := (element.text or "").strip(" \t\r\n")) == digest:
            return pid
    return None


def pid_in_references(backend: Backend, layout: Layout, digest: str) -> str | None:
    """Return the pid with this digest from the cid reference that its pid reference leads to."""
    if not (cid := layout.parse_pid_ref(backend.read(layout.key(PID_REFS, digest)))):
        return None
    return pid_in_lines(layout, digest, parse_cid_ref(backend.read(layout.cid_ref(cid))))


def pid_in_lines(layout: Layout, digest: str, lines: list[str]) -> str | None:
    """Return the pid with this digest among the lines, even if it is fused with another."""
    for line in lines:
        if layout.digest(line) == digest:
            return line
    for line in lines:
        for cut in range(1, len(line) if len(line) <= LONGEST_FUSED_LINE else 0):
            for part in (line[:cut], line[cut:]):
                if layout.digest(part) == digest:
                    return part
    return None
