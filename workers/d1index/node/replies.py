"""This module reads the XML documents with which a node answers."""

from dataclasses import dataclass
from datetime import UTC, datetime

from lxml import etree

from d1index.model.errors import Unavailable
from d1index.model.xml import UnreadableXml, parse_xml


@dataclass(frozen=True, slots=True)
class Capabilities:
    """What a node says of itself."""

    identifier: str
    properties: dict[str, str]

    @property
    def is_metacat(self) -> bool:
        return "metacat_version" in self.properties

    @property
    def is_read_only(self) -> bool:
        return self.properties.get("read_only_mode", "").lower() == "true"


@dataclass(frozen=True, slots=True)
class Listed:
    """One object in a node's list. `modified` is in milliseconds since 1970."""

    pid: str
    modified: int | None
    size: int
    format_id: str
    checksum: str


@dataclass(frozen=True, slots=True)
class ObjectList:
    """One page of a node's list. `total` counts every match."""

    items: list[Listed]
    total: int


def root_of(content: bytes, name: str, url: str) -> etree._Element:
    """Return a document's root, or raise `Unavailable` unless it has this local name."""
    try:
        root = parse_xml(content)
        if etree.QName(root).localname == name:
            return root
    except (UnreadableXml, ValueError):
        pass
    raise Unavailable(f"{url} does not answer with DataONE's {name}. Is it the base URL of a node?")


def read_error(content: bytes) -> tuple[str, str] | None:
    """Return the name and the description of a DataONE error, or None if this is anything else."""
    try:
        root = parse_xml(content)
    except UnreadableXml:
        return None
    if str(root.tag).rpartition("}")[2] != "error" or not root.get("name"):
        return None
    return root.get("name", "")[:100], " ".join((root.findtext("description") or "").split())[:1000]


def read_capabilities(content: bytes, url: str) -> Capabilities:
    root = root_of(content, "node", url)
    properties = {each.get("key", ""): (each.text or "").strip() for each in root.iterfind("property")}
    return Capabilities((root.findtext("identifier") or "").strip(), properties)


def read_object_list(content: bytes, url: str) -> ObjectList:
    root = root_of(content, "objectList", url)
    if not root.get("total", "").isdecimal():
        raise Unavailable(f"The list of the node at {url} has no total.")
    return ObjectList([_listed(info) for info in root.iterfind("objectInfo")], int(root.get("total", "")))


def milliseconds(moment: datetime) -> int:
    """Return the whole milliseconds since 1970. A time without a zone is taken as UTC."""
    since = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - datetime(1970, 1, 1, tzinfo=UTC)
    return (since.days * 86_400 + since.seconds) * 1000 + since.microseconds // 1000


def _listed(info: etree._Element) -> Listed:
    # Only XML's own white space is trimmed: a pid may begin or end with a no-break space.
    texts = {str(child.tag): (child.text or "").strip(" \t\r\n") for child in info}
    try:
        modified = milliseconds(datetime.fromisoformat(texts.get("dateSysMetadataModified", "")))
    except (ValueError, OverflowError):
        modified = None
    size = texts.get("size", "")
    return Listed(
        texts.get("identifier", ""),
        modified,
        int(size) if size.isdecimal() and len(size) < 20 else 0,
        texts.get("formatId", ""),
        texts.get("checksum", "").lower(),
    )
