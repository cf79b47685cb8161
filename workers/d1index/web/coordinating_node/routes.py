"""These are the addresses that MetacatUI and the R client derive from a Coordinating Node's base URL."""

from starlette.responses import Response

from d1index.web.context import RequestContext
from d1index.web.coordinating_node import accounts, portal, registry
from d1index.web.errors import HttpError
from d1index.web.member_node import node, reading, searching
from d1index.web.member_node.replies import xml_error
from d1index.web.pages import page_error
from d1index.web.routing import Handler, Route


def _not_offered(_: RequestContext) -> Response:
    raise HttpError(501, "This is not one of DataONE's Coordinating Nodes, and it does not offer that call.")


def _routes(methods: str, handler: Handler, *paths: str) -> list[Route]:
    return [Route(methods, registry.ROOT + path, handler, xml_error) for path in paths]


ROUTES = [
    *_routes("GET HEAD", registry.describe_stand_in, "", "/", "/v2", "/v2/"),
    *_routes("GET HEAD", node.ping, "/v2/monitor/ping"),
    *_routes("GET", registry.list_nodes, "/v2/node", "/v2/node/"),
    *_routes("GET", registry.get_node, "/v2/node/{id}"),
    *_routes("GET", registry.list_formats, "/v2/formats", "/v2/formats/"),
    *_routes("GET", registry.get_format, "/v2/formats/{id:path}"),
    *_routes("GET HEAD", registry.resolve, "/v2/resolve/{id:path}"),
    *_routes("POST", registry.reserve, "/v2/reserve", "/v2/reserve/"),
    *_routes("GET", accounts.list_accounts, "/v2/accounts", "/v2/accounts/"),
    *_routes("GET", accounts.get_pending_map, "/v2/accounts/pendingmap/{id:path}"),
    *_routes("GET", accounts.get_account, "/v2/accounts/{id:path}"),
    # The R client reads through the Coordinating Node before it tries the Member Node.
    *_routes("GET HEAD", reading.get, "/v2/object/{id:path}"),
    *_routes("GET HEAD", reading.get_system_metadata, "/v2/meta/{id:path}"),
    *_routes("GET POST", searching.query, "/v2/query/{engine}", "/v2/query/{engine}/{text:path}"),
    *_routes("GET HEAD POST PUT DELETE", _not_offered, "/{_:path}"),
    Route("GET", "/portal/token", portal.get_token),
    Route("GET", "/portal/oauth", portal.start_signing_in, page_error),
    Route("GET", "/portal/startRequest", portal.start_signing_in, page_error),
    Route("GET", "/portal/logout", portal.sign_out, page_error),
]
