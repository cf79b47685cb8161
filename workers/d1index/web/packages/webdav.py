"""Read-only WebDAV, class 1 of RFC 4918: OPTIONS, PROPFIND, GET and HEAD."""

import re
from collections.abc import Iterator
from datetime import UTC
from email.utils import format_datetime
from itertools import islice
from urllib.parse import quote, urlencode
from xml.sax.saxutils import escape, quoteattr

from lxml import etree
from starlette.responses import PlainTextResponse, Response, StreamingResponse

from d1index.model.xml import UnreadableXml, parse_xml
from d1index.views.nodes import Node, Parts, split_path
from d1index.views.package_list import PackageList
from d1index.web.context import RequestContext
from d1index.web.errors import HttpError
from d1index.web.packages.access import media_type_of, send_node, tree_of
from d1index.web.pages import redirect
from d1index.web.routing import Route, decode_segment

OPEN_ROOT = "/dav"
# Most clients send a password only once they have been refused, and the open root refuses nobody.
SIGNED_IN_ROOT = "/dav-private"

_METHODS = "OPTIONS PROPFIND GET HEAD"
_XML = "application/xml; charset=utf-8"
_OPENING = '<?xml version="1.0" encoding="utf-8"?>\n'
_LARGEST_BODY = 2**16
_MOST_PROPERTIES = 200
_NOT_XML = re.compile(r"[\x00-\x1f\ufffe\uffff]")


def answer(call: RequestContext) -> Response:
    method = call.request.method
    if method == "OPTIONS":
        return Response(headers={"DAV": "1", "Allow": _METHODS.replace(" ", ", "), "MS-Author-Via": "DAV"})
    # With a token that has expired, a client would take the private files for deleted.
    if not call.caller.subject and (call.token_fault or _raw_path(call).startswith(SIGNED_IN_ROOT)):
        raise HttpError(401, "Give any user name, and a valid token as the password.")
    # rclone puts ./ before a name that holds a colon.
    path = tuple(decode_segment(raw) for raw in split_path(call.raw_path.get("path", "")))
    shelf = PackageList(tree_of(call, as_files=True))
    node = shelf.find(path)
    if method == "PROPFIND":
        return _find_properties(call, shelf, path, node)
    if not node.is_folder:
        return send_node(call, node)
    if method == "HEAD":
        return Response()
    if not path:
        return redirect(call, "/packages")
    pid, folder = quote(str(shelf.find(path[:1]).pid), safe=""), urlencode({"folder": "/".join(path[1:])})
    return redirect(call, f"/packages/{pid}?{folder}")


def _raw_path(call: RequestContext) -> str:
    return str(call.request.scope["raw_path"].decode("latin-1"))


def _find_properties(call: RequestContext, shelf: PackageList, path: Parts, node: Node) -> Response:
    wanted, only_names = _asked_for(call.read_body(_LARGEST_BODY))
    depth = call.request.headers.get("depth", "1").strip().lower()
    if depth not in ("0", "1", "infinity"):
        raise HttpError(400, "Depth must be 0 or 1.")
    if depth == "infinity" and node.is_folder:
        refusal = '<D:error xmlns:D="DAV:"><D:propfind-finite-depth/></D:error>'
        return Response(_OPENING + refusal, 403, media_type=_XML)
    children = shelf.children(path) if node.is_folder and depth == "1" else []
    # Clients compare addresses as text, so ours start as theirs did.
    here = escape(call.link(quote(_raw_path(call).rstrip("/").encode("latin-1"), safe="/%!$&'()*+,;=:@")))

    def described(address: str, name: str, node: Node) -> str:
        properties = _properties(call, name, node)
        found = "".join(
            f"<D:{key}/>" if only_names else f"<D:{key}>{value}</D:{key}>"
            for key, value in properties.items()
            if wanted is None or ("DAV:", key) in wanted
        )
        unknown = "".join(
            f"<{key} xmlns={quoteattr(space)}/>"
            for space, key in wanted or ()
            if space != "DAV:" or key not in properties
        )
        parts = [(found, "200 OK")] * bool(found or not unknown) + [(unknown, "404 Not Found")] * bool(
            unknown
        )
        results = "".join(
            f"<D:propstat><D:prop>{text}</D:prop><D:status>HTTP/1.1 {status}</D:status></D:propstat>"
            for text, status in parts
        )
        return f"<D:response><D:href>{address}{'/' * node.is_folder}</D:href>{results}</D:response>\n"

    def body() -> Iterator[str]:
        yield _OPENING + '<D:multistatus xmlns:D="DAV:">\n' + described(here, path[-1] if path else "", node)
        rest = (described(f"{here}/{quote(child.name)}", child.name, child) for child in children)
        while text := "".join(islice(rest, 1000)):
            yield text
        yield "</D:multistatus>\n"

    return StreamingResponse(body(), 207, media_type=_XML)


def _asked_for(body: bytes) -> tuple[list[tuple[str, str]] | None, bool]:
    """Return the namespace and name of each property, or None for all, and whether names alone will do."""
    if not body.strip():
        return None, False
    try:
        root = parse_xml(body)
    except UnreadableXml as error:
        raise HttpError(400, f"The body is not well-formed XML: {error}.") from None
    if root.tag != "{DAV:}propfind":
        raise HttpError(400, "The body must be a propfind element in the namespace DAV:.")
    if (listed := root.find("{DAV:}prop")) is None:
        return None, root.find("{DAV:}propname") is not None
    if len(listed) > _MOST_PROPERTIES:
        raise HttpError(400, f"More than {_MOST_PROPERTIES} properties are asked for.")
    return [(name.namespace or "", name.localname) for name in map(etree.QName, listed)], False


def _properties(call: RequestContext, name: str, node: Node) -> dict[str, str]:
    moment = node.modified.astimezone(UTC)
    properties = {
        "displayname": escape(_NOT_XML.sub("_", name)),
        "resourcetype": "<D:collection/>" if node.is_folder else "",
        "getlastmodified": format_datetime(moment, usegmt=True),
        "creationdate": moment.isoformat(timespec="seconds").replace("+00:00", "Z"),
        "supportedlock": "",
    }
    if not node.is_folder:
        properties["getcontentlength"] = str(node.size)
        properties["getcontenttype"] = escape(media_type_of(call, node))
        properties["getetag"] = f'"{node.etag}"'
    return properties


def _refuse(call: RequestContext, error: HttpError) -> Response:
    if error.status != 401:
        return PlainTextResponse(
            f"{error}\n", 404 if error.name == "InvalidRequest" and error.identifier else error.status
        )
    if call.caller.subject:
        return PlainTextResponse(f"{error}\n", 403)
    return PlainTextResponse(
        f"{error}\n", 401, {"WWW-Authenticate": 'Basic realm="d1index", charset="UTF-8"'}
    )


ROUTES = [
    Route(_METHODS, root + rest, answer, _refuse)
    for root in (OPEN_ROOT, SIGNED_IN_ROOT)
    for rest in ("", "/{path:path}")
]
