"""DataONE's XML replies and errors are written here."""

import re
from collections.abc import Mapping
from datetime import UTC, datetime
from urllib.parse import quote

from lxml import etree
from starlette.responses import Response

from d1index.model.sysmeta import V1_NAMESPACE
from d1index.web.context import RequestContext
from d1index.web.errors import HttpError, TryLater

V1_1_NAMESPACE = "http://ns.dataone.org/service/types/v1.1"

_NOT_XML = re.compile("[^\t\n\r -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_PRINTABLE = "".join(map(chr, range(32, 127)))
_LONGEST_HEADER = 2000


def spell(value: object) -> str:
    """Return a value as XML Schema writes it. A character that XML cannot hold is replaced."""
    if isinstance(value, datetime):
        return value.astimezone(UTC).isoformat(timespec="milliseconds")
    return str(value).lower() if isinstance(value, bool) else _NOT_XML.sub("\ufffd", str(value))


def root(namespace: str, tag: str, text: object = None, **attributes: object) -> etree._Element:
    return _filled(etree.Element(f"{{{namespace}}}{tag}", nsmap={"d1": namespace}), text, attributes)


def child(parent: etree._Element, tag: str, text: object = None, **attributes: object) -> etree._Element:
    return _filled(etree.SubElement(parent, tag), text, attributes)


def leaves(parent: etree._Element, **values: object) -> None:
    """Add an element for each value. A page of a listing has thousands, so this spares the calls it can."""
    for tag, value in values.items():
        is_plain = type(value) is str and value.isprintable()
        etree.SubElement(parent, tag).text = (
            str(value) if is_plain else None if value is None else spell(value)
        )


def _filled(element: etree._Element, text: object, attributes: Mapping[str, object]) -> etree._Element:
    element.text = None if text is None else spell(text)
    element.attrib.update({name: spell(value) for name, value in attributes.items() if value is not None})
    return element


def xml_reply(
    element: etree._Element, status: int = 200, headers: Mapping[str, str] | None = None
) -> Response:
    return Response(
        etree.tostring(element, xml_declaration=True, encoding="UTF-8"), status, headers, "text/xml"
    )


def identifier_reply(identifier: str | None) -> Response:
    return xml_reply(root(V1_NAMESPACE, "identifier", identifier))


def header_text(value: object) -> str:
    return quote(spell(value), safe=_PRINTABLE)[:_LONGEST_HEADER].strip()


def xml_error(call: RequestContext, error: HttpError, detail_code: int = 0) -> Response:
    """Refuse in the body, and in headers too, since the reply to a HEAD has no body."""
    # DataONE gives every failure the status 500.
    has_failed = error.name == "ServiceFailure" and not isinstance(error, TryLater)
    status = 500 if has_failed else error.status
    node = call.repository.settings.node_id
    identifier = error.identifier or None
    attributes = {"name": error.name, "errorCode": status, "detailCode": detail_code}
    element = _filled(etree.Element("error"), None, {**attributes, "identifier": identifier, "nodeId": node})
    child(element, "description", error)
    told = {"Name": error.name, "ErrorCode": status, "DetailCode": detail_code, "Description": error}
    told |= {"NodeId": node} | ({"Identifier": identifier, "PID": identifier} if identifier else {})
    headers = {f"DataONE-Exception-{name}": header_text(value) for name, value in told.items()}
    return xml_reply(element, status, headers if call.request.method == "HEAD" else None)
