"""The XML of WebDAV's PROPFIND is read and written here."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

from lxml import etree

from d1index.model.xml import UnreadableXml, parse_xml
from d1index.web.errors import HttpError

DAV = "{DAV:}"
MEDIA_TYPE = "application/xml; charset=utf-8"

_NAMESPACES = {"D": "DAV:"}
_MOST_PROPERTIES = 200
_RESPONSES_IN_A_CHUNK = 500
_NOT_XML = re.compile(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True, slots=True)
class Resource:
    """One file or folder in a reply. `properties` has the text of each, by its qualified name."""

    address: str
    is_folder: bool
    properties: Mapping[str, str]


@dataclass(frozen=True, slots=True)
class PropertyRequest:
    """What a PROPFIND asks for: the properties with these qualified names, or all; perhaps without values."""

    names: list[str] | None = None
    only_names: bool = False

    @classmethod
    def read(cls, body: bytes) -> "PropertyRequest":
        if not body.strip():
            return cls()
        try:
            root = parse_xml(body)
        except UnreadableXml as error:
            raise HttpError(400, f"The body is not well-formed XML: {error}.") from None
        if root.tag != DAV + "propfind":
            raise HttpError(400, "The body must be a propfind element in the namespace DAV:.")
        listed = root.find(DAV + "prop")
        if listed is None:
            return cls(only_names=root.find(DAV + "propname") is not None)
        if len(listed) > _MOST_PROPERTIES:
            raise HttpError(400, f"More than {_MOST_PROPERTIES} properties are asked for.")
        try:
            return cls([str(etree.Element(str(each.tag)).tag) for each in listed.iterchildren(etree.Element)])
        except ValueError as error:
            raise HttpError(400, f"A property's name cannot be used: {error}.") from None


def finite_depth_error() -> bytes:
    error = etree.Element(DAV + "error", nsmap=_NAMESPACES)
    etree.SubElement(error, DAV + "propfind-finite-depth")
    return etree.tostring(error, xml_declaration=True, encoding="utf-8")


def multistatus(resources: Iterable[Resource], asked: PropertyRequest) -> Iterator[bytes]:
    """Yield the reply in chunks, so that a large folder's is never in memory. There must be a resource."""
    waiting, closing = iter(resources), b""
    while some := list(islice(waiting, _RESPONSES_IN_A_CHUNK)):
        # Within a root, the responses do not each declare the namespace. Windows takes only 1 MB of reply.
        root = etree.Element(DAV + "multistatus", nsmap=_NAMESPACES)
        for resource in some:
            _add_response(root, resource, asked)
        document = etree.tostring(root, xml_declaration=True, encoding="utf-8")
        first, end = document.index(b"<D:response>"), document.rindex(b"</")
        yield document[first if closing else 0 : end]
        closing = document[end:]
    yield closing


def _add_response(root: etree._Element, resource: Resource, asked: PropertyRequest) -> None:
    response = etree.SubElement(root, DAV + "response")
    etree.SubElement(response, DAV + "href").text = resource.address
    names = resource.properties if asked.names is None else asked.names
    found = [name for name in names if name in resource.properties]
    unknown = [name for name in names if name not in resource.properties]
    if found or not unknown:
        properties = _add_propstat(response, "200 OK")
        for name in found:
            element = etree.SubElement(properties, name)
            if asked.only_names:
                continue
            element.text = _NOT_XML.sub("_", resource.properties[name]) or None
            if name == DAV + "resourcetype" and resource.is_folder:
                etree.SubElement(element, DAV + "collection")
    if unknown:
        properties = _add_propstat(response, "404 Not Found")
        for name in unknown:
            etree.SubElement(properties, name)


def _add_propstat(response: etree._Element, status: str) -> etree._Element:
    """Return the element for the properties that have this status."""
    propstat = etree.SubElement(response, DAV + "propstat")
    properties = etree.SubElement(propstat, DAV + "prop")
    etree.SubElement(propstat, DAV + "status").text = f"HTTP/1.1 {status}"
    return properties
