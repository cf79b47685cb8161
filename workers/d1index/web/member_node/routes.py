"""This table has every call of the API: its address, its handler, and the detail codes of its errors."""

from typing import Any

from d1index.web.member_node import listing, node, reading, searching, writing
from d1index.web.member_node.calls import BASE, call_route
from d1index.web.member_node.replies import xml_error
from d1index.web.member_node.whoami import whoami
from d1index.web.routing import FEW_THREADS, Route

_PROBE_THREADS = 4
_READ: dict[str, Any] = {"NotFound": 1420, "NotAuthorized": 1040, "ServiceFailure": 1030}
_CREATE: dict[str, Any] = {
    "NotAuthorized": 1100,
    "InvalidRequest": 1102,
    "InvalidToken": 1110,
    "IdentifierNotUnique": 1120,
    "InvalidSystemMetadata": 1180,
}
_UPDATE: dict[str, Any] = {
    "NotAuthorized": 1200,
    "InvalidRequest": 1202,
    "InvalidToken": 1210,
    "IdentifierNotUnique": 1220,
    "InvalidSystemMetadata": 1300,
}
_UPDATE_META: dict[str, Any] = {"NotAuthorized": 4861, "InvalidRequest": 4869, "InvalidSystemMetadata": 4956}

# `{id:path}`, because some clients and proxies leave a pid's slashes unencoded.
ROUTES = [
    *(call_route("GET HEAD", path, node.get_capabilities) for path in ("", "/", "/node", "/node/")),
    call_route("GET HEAD", "/monitor/ping", node.ping, threads=_PROBE_THREADS),
    call_route("GET", "/whoami", whoami),
    *(call_route("GET", path, listing.get_log_records, threads=FEW_THREADS) for path in ("/log", "/log/")),
    *(call_route("GET", path, listing.list_objects, threads=FEW_THREADS) for path in ("/object", "/object/")),
    # MetacatUI puts the new pid in the path too. Like Metacat, we go by the part `pid` alone.
    *(call_route("POST", path, writing.create, **_CREATE) for path in ("/object", "/object/{_:path}")),
    *(call_route("PUT", path, writing.update, **_UPDATE) for path in ("/object", "/object/{id:path}")),
    call_route("GET HEAD", "/object/{id:path}", reading.get, **_READ),
    call_route("DELETE", "/object/{id:path}", writing.delete, NotAuthorized=2900, NotFound=2901),
    call_route("GET HEAD", "/meta/{id:path}", reading.get_system_metadata, **_READ),
    call_route("PUT", "/meta", writing.update_system_metadata, **_UPDATE_META),
    call_route("PUT", "/meta/{id:path}", writing.update_system_metadata, **_UPDATE_META),
    call_route("GET", "/checksum/{id:path}", reading.get_checksum, **_READ),
    call_route("GET", "/isAuthorized/{id:path}", reading.is_authorized),
    call_route("PUT", "/archive/{id:path}", writing.archive),
    *(call_route("POST", path, writing.generate_identifier) for path in ("/generate", "/generate/")),
    *(call_route("GET", path, searching.list_query_engines) for path in ("/query", "/query/")),
    call_route("GET POST", "/query/{engine}", searching.query),
    call_route("GET POST", "/query/{engine}/{text:path}", searching.query),
    *(Route("GET HEAD", BASE + path, node.get_capabilities, xml_error) for path in ("", "/")),
    Route("GET HEAD POST PUT DELETE", BASE + "/v1{_:path}", node.not_implemented, xml_error),
]
