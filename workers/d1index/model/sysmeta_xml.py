"""System metadata is read from XML and written to it here."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Any

from lxml import etree

from d1index.model.access import Permission, Rule
from d1index.model.errors import D1IndexError
from d1index.model.fields import MAX_TERM_BYTES, excerpt
from d1index.model.sysmeta import V1_NAMESPACE, V2_NAMESPACE, Replica, ReplicationPolicy, SystemMetadata
from d1index.model.xml import UnreadableXml, parse_xml

MAX_SYSMETA_BYTES = 16 * 2**20

_ROOTS = {f"{{{namespace}}}systemMetadata" for namespace in (V1_NAMESPACE, V2_NAMESPACE)}
_BLANKS = " \t\r\n"
_BOOLEANS = {"true": True, "1": True, "false": False, "0": False}
_DIGITS = re.compile(r"\+?[0-9]{1,20}")
_DATE_BEFORE_ZONE = re.compile(r"^(\d{4}-\d\d-\d\d)(?=[Z+-])")
_END_OF_DAY = re.compile(r"T24:00:00(?:\.0+)?(?![.\d])")


class UnreadableSystemMetadata(D1IndexError):
    """The bytes are not a system metadata document."""


def _count(text: str, limit: int = 2**63) -> int:
    if not _DIGITS.fullmatch(text) or (number := int(text)) >= limit:
        raise ValueError(text)
    return number


def _moment(text: str) -> datetime:
    if text[10:11] == "T" and text[11:13] != "24":
        moment = datetime.fromisoformat(text)
    else:
        # XML Schema allows both of these. Python would take a date's zone for its time, and refuse hour 24.
        text = _DATE_BEFORE_ZONE.sub(r"\1T00:00", text)
        text, days = _END_OF_DAY.subn("T00:00:00", text)
        moment = datetime.fromisoformat(text) + timedelta(days)
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


# Kinds of value: how each is read, and what a problem calls it.
_Kind = tuple[Callable[[str], Any], str]
_COUNT: _Kind = (_count, "a whole number")
_SMALL_COUNT: _Kind = (lambda text: _count(text, 2**31), "a whole number")
_MOMENT: _Kind = (_moment, "a date and time")
_BOOLEAN: _Kind = (lambda text: _BOOLEANS[text.lower()], "true or false")
_PERMISSION: _Kind = (
    {held.value: held for held in Permission}.__getitem__,
    "read, write or changePermission",
)

_TEXTS = {
    "identifier": "identifier",
    "formatId": "format_id",
    "submitter": "submitter",
    "rightsHolder": "rights_holder",
    "obsoletes": "obsoletes",
    "obsoletedBy": "obsoleted_by",
    "originMemberNode": "origin_node",
    "authoritativeMemberNode": "authoritative_node",
    "seriesId": "series_id",
    "fileName": "file_name",
}
_TYPED = {
    "serialVersion": ("serial_version", _COUNT),
    "size": ("size", _COUNT),
    "archived": ("archived", _BOOLEAN),
    "dateUploaded": ("date_uploaded", _MOMENT),
    "dateSysMetadataModified": ("date_modified", _MOMENT),
}
_REQUIRED = ("identifier", "formatId", "rightsHolder")


def parse_sysmeta(content: bytes) -> SystemMetadata:
    """Read a version 1 or 2 document. A bad value costs only itself, and grants nothing."""
    if len(content) > MAX_SYSMETA_BYTES:
        raise UnreadableSystemMetadata(f"System metadata is larger than {MAX_SYSMETA_BYTES:,} bytes.")
    try:
        root = parse_xml(content)
    except UnreadableXml as error:
        raise UnreadableSystemMetadata(f"System metadata is not well-formed XML: {error}") from None
    if root.tag not in _ROOTS:
        raise UnreadableSystemMetadata(f"The root element is {root.tag!s}, not DataONE's systemMetadata.")
    reader = _Reader()
    meta = reader.read(root)
    if not reader.values and len(root) and all(str(child.tag).startswith("{") for child in root):
        raise UnreadableSystemMetadata(
            "System metadata has its elements in a namespace, where only the root may be. "
            'Give the root a prefix, as in <d1:systemMetadata xmlns:d1="...">.'
        )
    # One byte may become three in UTF-8, and an entity any number.
    meta.oversized = len(content) > MAX_TERM_BYTES // 3 or b"<!" in content or b"\0" in content
    return meta


def _trim(text: str | None) -> str | None:
    return (text and text.strip(_BLANKS)) or None


def _texts(parent: etree._Element, name: str) -> tuple[str, ...]:
    return tuple([text for child in parent if child.tag == name and (text := _trim(child.text))])


class _Reader:
    """This reads one document's elements into `values`, and notes its faults in `problems`."""

    def __init__(self) -> None:
        self.values: dict[str, Any] = {}
        self.problems: list[str] = []

    def read(self, root: etree._Element) -> SystemMetadata:
        values = self.values
        for child in root:
            tag: Any = child.tag
            if tag in _TEXTS:
                if (text := child.text) and (trimmed := text.strip(_BLANKS)):
                    values.setdefault(_TEXTS[tag], text if tag == "rightsHolder" else trimmed)
            elif tag in _TYPED:
                attribute, kind = _TYPED[tag]
                if (value := self._convert(tag, child.text, kind)) is not None:
                    values.setdefault(attribute, value)
            else:
                self._read_compound(tag, child)
        self.problems += [
            f"{tag}: missing in system metadata" for tag in _REQUIRED if _TEXTS[tag] not in values
        ]
        return SystemMetadata(**values, problems=tuple(self.problems))

    def _convert(self, name: str, text: str | None, kind: _Kind) -> Any:
        if not (text := text and text.strip(_BLANKS)):
            return None
        try:
            return kind[0](text)
        except (ValueError, KeyError, OverflowError):
            self.problems.append(f"{name}: {excerpt(text)} in system metadata is not {kind[1]}")
            return None

    def _read_compound(self, tag: str, element: etree._Element) -> None:
        values = self.values
        if tag == "checksum":
            values.setdefault("checksum", _trim(element.text))
            values.setdefault("checksum_algorithm", _trim(element.get("algorithm")))
        elif tag == "accessPolicy":
            rules = [self._rule(child) for child in element if child.tag == "allow"]
            values["rules"] = (*values.get("rules", ()), *rules)
        elif tag == "replicationPolicy":
            values["replication_policy"] = ReplicationPolicy(
                self._convert("replicationAllowed", element.get("replicationAllowed"), _BOOLEAN),
                self._convert("numberReplicas", element.get("numberReplicas"), _SMALL_COUNT),
                _texts(element, "preferredMemberNode"),
                _texts(element, "blockedMemberNode"),
            )
        elif tag == "replica":
            replica = Replica(
                _trim(element.findtext("replicaMemberNode")),
                _trim(element.findtext("replicationStatus")),
                self._convert("replicaVerified", element.findtext("replicaVerified"), _MOMENT),
            )
            values["replicas"] = (*values.get("replicas", ()), replica)
        elif tag == "mediaType":
            values["media_type"] = _trim(element.get("name"))
            values["media_type_properties"] = tuple(
                (_trim(child.get("name")) or "", _trim(child.text) or "")
                for child in element.iterchildren("property")
            )

    def _rule(self, allow: etree._Element) -> Rule:
        subjects, permissions = [], []
        for child in allow:
            tag, text = child.tag, child.text
            if tag == "subject" and text and text.strip(_BLANKS):
                subjects.append(text)
            elif tag == "permission" and (held := self._convert("permission", text, _PERMISSION)):
                permissions.append(held)
        return Rule(tuple(subjects), tuple(permissions))


def _spell(value: object) -> str:
    if isinstance(value, datetime):
        return value.astimezone(UTC).isoformat(timespec="milliseconds")
    return str(value).lower() if isinstance(value, bool) else str(value)


def _element(parent: etree._Element, tag: str, **attributes: object) -> etree._Element:
    given = {name: _spell(value) for name, value in attributes.items() if value is not None}
    return etree.SubElement(parent, tag, given)


def _leaves(parent: etree._Element, **values: object) -> None:
    for tag, value in values.items():
        for item in value if isinstance(value, tuple) else (value,):
            if item is not None:
                etree.SubElement(parent, tag).text = _spell(item)


def serialize_sysmeta(meta: SystemMetadata) -> bytes:
    """Write a version 2 document, as Metacat would store it."""
    root = etree.Element(f"{{{V2_NAMESPACE}}}systemMetadata", nsmap={"d1": V2_NAMESPACE})
    _leaves(root, serialVersion=meta.serial_version, identifier=meta.identifier)
    _leaves(root, formatId=meta.format_id, size=meta.size)
    _element(root, "checksum", algorithm=meta.checksum_algorithm).text = meta.checksum
    _leaves(root, submitter=meta.submitter, rightsHolder=meta.rights_holder)
    if meta.rules:
        access = _element(root, "accessPolicy")
        for rule in meta.rules:
            _leaves(_element(access, "allow"), subject=rule.subjects, permission=rule.permissions)
    if policy := meta.replication_policy:
        element = _element(
            root, "replicationPolicy", replicationAllowed=policy.allowed, numberReplicas=policy.number
        )
        _leaves(element, preferredMemberNode=policy.preferred, blockedMemberNode=policy.blocked)
    _leaves(root, obsoletes=meta.obsoletes, obsoletedBy=meta.obsoleted_by, archived=meta.archived)
    _leaves(root, dateUploaded=meta.date_uploaded, dateSysMetadataModified=meta.date_modified)
    _leaves(root, originMemberNode=meta.origin_node, authoritativeMemberNode=meta.authoritative_node)
    for replica in meta.replicas:
        element = _element(root, "replica")
        _leaves(element, replicaMemberNode=replica.node, replicationStatus=replica.status)
        _leaves(element, replicaVerified=replica.verified)
    _leaves(root, seriesId=meta.series_id)
    if meta.media_type:
        element = _element(root, "mediaType", name=meta.media_type)
        for name, text in meta.media_type_properties:
            _element(element, "property", name=name).text = text
    _leaves(root, fileName=meta.file_name)
    etree.indent(root, space="    ")
    return etree.tostring(root, xml_declaration=True, encoding="UTF-8", standalone=True) + b"\n"
