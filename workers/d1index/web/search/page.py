"""This module is the search page."""

import math
from contextlib import suppress
from urllib.parse import urlencode

from starlette.responses import Response

from d1index.model.errors import D1IndexError
from d1index.model.identifiers import pid_fault
from d1index.web.context import RequestContext
from d1index.web.pages import page, page_error, redirect
from d1index.web.routing import API, Route
from d1index.web.search.request import LAST_PAGE, PAGE_SIZE, SearchRequest
from d1index.web.search.results import search


def show_search(call: RequestContext) -> Response:
    """Show one page of results, with the facets that narrow them."""
    request = SearchRequest.read(call.query)
    results = search(call.site, call.caller, request)
    last_page = min(LAST_PAGE, max(1, math.ceil(results.total / PAGE_SIZE)))
    if request.page > last_page:
        return redirect(call, request.at_page(last_page).path)
    cart_query = urlencode(
        [("q", results.query), *(("fq", each) for each in request.filters()), ("packages", "true")]
    )
    return page(
        call,
        "search.html",
        request=request,
        results=results,
        last_page=last_page,
        named_object=_names_an_object(call, request.text),
        cart=f"{API}/cart",
        cart_query=cart_query,
    )


def _names_an_object(call: RequestContext, text: str) -> bool:
    """A file or an older version is in no result, but whoever pastes its identifier wants its page."""
    if not pid_fault(text):
        with suppress(D1IndexError):
            return bool(
                call.repository.objects.document(text) and call.repository.system_metadata(call.caller, text)
            )
    return False


ROUTES = [Route("GET HEAD", path, show_search, page_error) for path in ("/search", "/search/")]
