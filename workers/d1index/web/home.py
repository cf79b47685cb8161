"""The front page: what this server offers, and where."""

from starlette.responses import Response

from d1index.web.context import RequestContext
from d1index.web.pages import page, page_error
from d1index.web.routing import Route

_OFFERS = [
    ("Packages", "/packages", "Browse, download, or mount over WebDAV"),
    ("Member Node API", "/d1/mn/v2/node", "For DataONE's clients, whose base URL ends in /d1/mn"),
    ("Monitor", "/monitor", "Queues, workers and parked tasks, for administrators"),
    ("OpenAPI document", "/openapi.json", "Batch calls, packages and resumable uploads"),
]


def show_home(call: RequestContext) -> Response:
    return page(call, "home.html", offers=_OFFERS)


ROUTES = [Route("GET HEAD", "/", show_home, page_error)]
