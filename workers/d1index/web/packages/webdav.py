"""Packages are offered over read-only WebDAV, class 1 of RFC 4918: OPTIONS, PROPFIND, GET and HEAD."""

from datetime import UTC
from email.utils import format_datetime
from itertools import chain
from urllib.parse import quote, urlencode

from starlette.responses import PlainTextResponse, Response, StreamingResponse

from d1index.views.nodes import Node, Parts, split_path
from d1index.views.package_list import PackageList
from d1index.web.context import RequestContext
from d1index.web.credentials import presented_token
from d1index.web.errors import HttpError
from d1index.web.packages.access import media_type_of, send_node, tree_of
from d1index.web.packages.multistatus import (
    DAV,
    MEDIA_TYPE,
    PropertyRequest,
    Resource,
    finite_depth_error,
    multistatus,
)
from d1index.web.pages import redirect
from d1index.web.routing import FEW_THREADS, Route, decode_segment
from d1index.web.tokens import BadToken
from d1index.web.webdav_passwords.store import PREFIX, Passwords

OPEN_ROOT = "/dav"
# Most clients send a password only once they have been refused, and the open root refuses nobody.
SIGNED_IN_ROOT = "/dav-private"

_METHODS = "OPTIONS PROPFIND GET HEAD"
_LARGEST_BODY = 2**16


def describe_server(_: RequestContext) -> Response:
    """Answer OPTIONS. Microsoft's clients first ask at `/`, whatever address they were given."""
    return Response(headers={"DAV": "1", "Allow": _METHODS.replace(" ", ", "), "MS-Author-Via": "DAV"})


def list_packages(call: RequestContext) -> Response:
    """Answer PROPFIND at a root. It reads the rules of every package, so it has threads of its own."""
    return answer(call)


def answer(call: RequestContext) -> Response:
    method = call.request.method
    if method == "OPTIONS":
        return describe_server(call)
    _accept_password(call)
    # With a token that has expired, a client would take the private files for deleted.
    if not call.caller.subject and (call.token_fault or _raw_path(call).startswith(SIGNED_IN_ROOT)):
        raise HttpError(401, f"Give any user name, and a token or a password from {call.url('/webdav')}.")
    # rclone puts ./ before a name that holds a colon.
    path = tuple(decode_segment(raw) for raw in split_path(call.raw_path.get("path", "")))
    packages = PackageList(tree_of(call, as_files=True))
    node = packages.find(path)
    if method == "PROPFIND":
        return _find_properties(call, packages, path, node)
    if not node.is_folder:
        return send_node(call, node)
    if method == "HEAD":
        return Response()
    if not path:
        return redirect(call, "/packages")
    pid, folder = quote(str(packages.find(path[:1]).pid), safe=""), urlencode({"folder": "/".join(path[1:])})
    return redirect(call, f"/packages/{pid}?{folder}")


def _accept_password(call: RequestContext) -> None:
    """Let a WebDAV password stand for a token. No other route does, so it can only ever read."""
    password = presented_token(call.request) or ""
    if password.startswith(PREFIX):
        try:
            call.bearer = call.site.shared(Passwords).verify(password)
        except BadToken as error:
            call.bearer, call.token_fault = None, str(error)


def _raw_path(call: RequestContext) -> str:
    return str(call.request.scope["raw_path"].decode("latin-1"))


def _find_properties(call: RequestContext, packages: PackageList, path: Parts, node: Node) -> Response:
    asked = PropertyRequest.read(call.read_body(_LARGEST_BODY))
    depth = call.request.headers.get("depth", "1").strip().lower()
    if depth not in ("0", "1", "infinity"):
        raise HttpError(400, "Depth must be 0 or 1.")
    if depth == "infinity" and node.is_folder:
        return Response(finite_depth_error(), 403, media_type=MEDIA_TYPE)
    children = packages.children(path) if node.is_folder and depth == "1" else []
    # Clients compare addresses as text, so ours start as theirs did.
    here = call.link(quote(_raw_path(call).rstrip("/").encode("latin-1"), safe="/%!$&'()*+,;=:@"))
    resources = chain(
        [_resource(call, here, path[-1] if path else "", node)],
        (_resource(call, f"{here}/{quote(child.name)}", child.name, child) for child in children),
    )
    return StreamingResponse(multistatus(resources, asked), 207, media_type=MEDIA_TYPE)


def _resource(call: RequestContext, address: str, name: str, node: Node) -> Resource:
    moment = node.modified.astimezone(UTC)
    properties = {
        DAV + "displayname": name,
        DAV + "resourcetype": "",
        DAV + "getlastmodified": format_datetime(moment, usegmt=True),
        DAV + "creationdate": moment.isoformat(timespec="seconds").replace("+00:00", "Z"),
        DAV + "supportedlock": "",
    }
    if node.is_folder:
        return Resource(address + "/", True, properties)
    properties[DAV + "getcontentlength"] = str(node.size)
    properties[DAV + "getcontenttype"] = media_type_of(call, node)
    properties[DAV + "getetag"] = f'"{node.etag}"'
    return Resource(address, False, properties)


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


_ROOTS = (OPEN_ROOT, SIGNED_IN_ROOT)
ROUTES = [
    Route("OPTIONS", "/", describe_server, _refuse),
    *(
        Route("PROPFIND", root + end, list_packages, _refuse, threads=FEW_THREADS)
        for root in _ROOTS
        for end in ("", "/")
    ),
    *(Route(_METHODS, root + rest, answer, _refuse) for root in _ROOTS for rest in ("", "/{path:path}")),
]
