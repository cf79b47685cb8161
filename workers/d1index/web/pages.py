"""This module has what every page shares: its frame, its headers, its files, and how it shows a refusal."""

from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote, urlencode

from starlette.responses import HTMLResponse, RedirectResponse, Response

from d1index.web.context import RequestContext
from d1index.web.errors import HttpError
from d1index.web.routing import Route
from d1index.web.templating import TEMPLATES

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
    "base-uri 'none'; frame-ancestors 'none'; form-action 'self'"
)
_MEDIA_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


def page(
    call: RequestContext,
    template: str,
    *,
    status: int = 200,
    form_origins: Sequence[str] = (),
    **values: object,
) -> Response:
    """Return a page, under a policy that lets nothing inline run and nothing load from another host.

    Args:
        call: The request. The template gets it as `call`, and the path of the server's root as `root`.
        template: A file in `web/templates`, which extends `base.html`.
        status: The HTTP status.
        form_origins: Other origins at which the redirects after a form may end.
        values: The template's other variables.

    Example:
        `page(call, "signin.html", target="/", fault=None)`
    """
    html = TEMPLATES.get_template(template).render(
        call=call,
        root=call.link(""),
        node_name=call.site.settings.node_name,
        sign_in_link=_sign_in_link(call),
        **values,
    )
    headers = {
        "Content-Security-Policy": " ".join([_POLICY, *form_origins]),
        "Referrer-Policy": "same-origin",
    }
    return HTMLResponse(html.encode(errors="replace"), status, headers)


def dataset_path(identifier: str, **query: str | None) -> str:
    """Return the path of the page for a package, its metadata or one of its files."""
    return with_query(f"/packages/{quote(identifier, safe='')}", **query)


def with_query(path: str, /, **query: str | None) -> str:
    """Return the path with those of the parameters that have a value."""
    encoded = urlencode({name: value for name, value in query.items() if value})
    return f"{path}?{encoded}" if encoded else path


TEMPLATES.globals.update(dataset_path=dataset_path, with_query=with_query)


def _path_asked_for(call: RequestContext) -> str:
    scope = call.request.scope
    path: str = (scope["raw_path"] + b"?" + scope["query_string"]).decode("latin-1").removesuffix("?")
    return path


def _sign_in_link(call: RequestContext) -> str:
    here = _path_asked_for(call)
    return call.link(with_query("/signin", next=None if here.startswith("/sign") else here))


def page_error(call: RequestContext, error: HttpError) -> Response:
    """Refuse with a page that says in plain words what happened, and what could help."""
    return page(call, "error.html", status=error.status, error=error, here=call.link(_path_asked_for(call)))


def redirect(call: RequestContext, path: str) -> Response:
    """Send the browser to one of our own paths."""
    return RedirectResponse(call.link(path), 303)


def static_route(prefix: str, folder: Path) -> Route:
    """Serve the folder's style sheets, scripts and pictures at `prefix`/NAME."""
    files = {file.name: file for file in folder.iterdir() if file.suffix in _MEDIA_TYPES}

    def send_file(call: RequestContext) -> Response:
        if not (file := files.get(call.path["name"])):
            raise HttpError(404, "There is no such file.")
        return Response(file.read_bytes(), 200, {"Cache-Control": "no-cache"}, _MEDIA_TYPES[file.suffix])

    return Route("GET HEAD", prefix + "/{name}", send_file)
