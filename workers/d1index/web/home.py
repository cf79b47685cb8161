"""This module is the front page: a search box, the latest datasets, and the other ways in."""

from starlette.responses import Response

from d1index.model.errors import Unavailable
from d1index.web.context import RequestContext
from d1index.web.pages import page, page_error
from d1index.web.routing import Route
from d1index.web.search.results import latest

_LATEST = 5


def show_home(call: RequestContext) -> Response:
    """Show the front page. Without Solr it lacks only the latest datasets."""
    try:
        results = latest(call.site, call.caller, _LATEST)
    except Unavailable:
        results = None
    return page(call, "home.html", results=results, has_metacatui=bool(call.site.settings.ui))


ROUTES = [Route("GET HEAD", "/", show_home, page_error)]
