"""A call of the Member Node API is declared with `call_route`."""

from starlette.responses import Response

from d1index.web.context import RequestContext
from d1index.web.errors import HttpError
from d1index.web.member_node.replies import xml_error
from d1index.web.routing import Handler, Route

BASE = "/d1/mn"


def call_route(
    methods: str, path: str, handler: Handler, *, threads: int | None = None, **detail_codes: int
) -> Route:
    """Return a route under /d1/mn/v2 that refuses in XML. `detail_codes` go by the error's name."""

    def refuse(call: RequestContext, error: HttpError) -> Response:
        return xml_error(call, error, detail_codes.get(error.name, 0))

    return Route(methods, f"{BASE}/v2{path}", handler, refuse, threads=threads)
