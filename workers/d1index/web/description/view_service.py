"""This module is the Member Node's view service, from which MetacatUI takes a dataset's description."""

from starlette.responses import HTMLResponse, Response

from d1index.model.sysmeta import V2_NAMESPACE
from d1index.web.context import RequestContext
from d1index.web.description.records import Record, Records, is_science_metadata
from d1index.web.errors import HttpError
from d1index.web.member_node import reading
from d1index.web.member_node.calls import call_route
from d1index.web.member_node.replies import child, root, xml_reply
from d1index.web.templating import TEMPLATES

_THEMES = ("default", "metacatui")


def list_views(_: RequestContext) -> Response:
    """List the themes. All give the same HTML, and so does a theme that is not listed."""
    themes = root(
        V2_NAMESPACE, "optionList", key="Supported themes", description="The themes of the view service"
    )
    for theme in _THEMES:
        child(themes, "option", theme)
    return xml_reply(themes)


def view(call: RequestContext) -> Response:
    """Send science metadata as HTML, and any other object as `get` does."""
    meta = call.repository.system_metadata(call.caller, call.path["id"])
    if not is_science_metadata(call.repository.formats, meta.format_id):
        return reading.get(call)
    record = call.site.shared(Records).of(str(meta.identifier), str(meta.format_id))
    return HTMLResponse(as_html(record).encode(errors="replace"))


def as_html(record: Record) -> str:
    """Return the fragment that MetacatUI inserts into its page."""
    return TEMPLATES.get_template("view.html").render(record=record)


def _no_such_view(_: RequestContext) -> Response:
    raise HttpError(501, "A view's address is /views/{theme}/{id}, and /views lists the themes.")


ROUTES = [
    *(call_route("GET HEAD", path, list_views) for path in ("/views", "/views/", "/view", "/view/")),
    call_route(
        "GET HEAD", "/views/{theme}/{id:path}", view, NotFound=1420, NotAuthorized=1040, ServiceFailure=1030
    ),
    call_route("GET", "/view{_:path}", _no_such_view),
]
