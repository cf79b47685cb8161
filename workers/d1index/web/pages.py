"""What every page shares: its frame, its headers, its files, and how it shows a refusal."""

from collections.abc import Sequence
from html import escape
from pathlib import Path
from urllib.parse import urlencode

from starlette.responses import HTMLResponse, RedirectResponse, Response

from d1index.web.context import RequestContext
from d1index.web.errors import HttpError
from d1index.web.routing import Route

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
_MEDIA_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


def page(
    call: RequestContext, title: str, body: str, *, files: Sequence[str] = (), status: int = 200
) -> Response:
    """Return a page. `body` is HTML, in which users' text is already escaped.

    `files` are the paths of its own style sheets and scripts: nothing inline is allowed to run. A script
    finds the server's root in `document.body.dataset.root`.
    """
    root = escape(call.link(""))
    included = "".join(
        f'<script type="module" src="{root}{path}"></script>'
        if path.endswith(".js")
        else f'<link rel="stylesheet" href="{root}{path}">'
        for path in ("/static/site.css", *files)
    )
    html = f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)} · d1index</title>
<link rel="icon" href="{root}/static/icon.svg">{included}
</head>
<body data-root="{root}">
<header class="masthead"><div><a class="brand" href="{root}/">d1index</a>{_account(call, root)}</div></header>
<main>{body}</main>
</body>
</html>
"""
    headers = {"Content-Security-Policy": _POLICY, "Referrer-Policy": "same-origin"}
    return HTMLResponse(html.encode(errors="replace"), status, headers)


def _sign_in_link(call: RequestContext) -> str:
    scope = call.request.scope
    here = (scope["raw_path"] + b"?" + scope["query_string"]).decode("latin-1").removesuffix("?")
    return call.link("/signin" if here.startswith("/sign") else f"/signin?{urlencode({'next': here})}")


def _account(call: RequestContext, root: str) -> str:
    if not call.bearer:
        return f'<span class="caller"><a href="{escape(_sign_in_link(call))}">Sign in</a></span>'
    return (
        (f'<a href="{root}/monitor">Monitor</a>' if call.caller.is_admin else "")
        + f'<form class="caller" method="post" action="{root}/signout">'
        + f"{escape(call.bearer.subject)}<button>Sign out</button></form>"
    )


def page_error(call: RequestContext, error: HttpError) -> Response:
    """Refuse with a page, which offers to sign in where that could help."""
    title, offer = error.phrase, ""
    if error.status == 401:
        title = "Not allowed" if call.bearer else "Sign in needed"
        offer = f'<a class="button primary" href="{escape(_sign_in_link(call))}">Sign in with a token</a>'
    body = f'<section class="card narrow"><h1>{title}</h1><p>{escape(str(error))}</p>{offer}</section>'
    return page(call, title, body, status=error.status)


def redirect(call: RequestContext, path: str) -> Response:
    return RedirectResponse(call.link(path), 303)


def static_route(prefix: str, folder: Path) -> Route:
    """Serve the folder's style sheets, scripts and pictures at `prefix`/NAME."""
    files = {file.name: file for file in folder.iterdir() if file.suffix in _MEDIA_TYPES}

    def send_file(call: RequestContext) -> Response:
        if not (file := files.get(call.path["name"])):
            raise HttpError(404, "There is no such file.")
        return Response(file.read_bytes(), 200, {"Cache-Control": "no-cache"}, _MEDIA_TYPES[file.suffix])

    return Route("GET HEAD", prefix + "/{name}", send_file)
