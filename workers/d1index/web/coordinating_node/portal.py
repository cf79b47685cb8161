"""These are the calls with which MetacatUI signs a person in and out, and learns their token.

They hand the cookie's token to scripts, and redirect. So they serve only our own origin and those that
`--cors-origins` names. Its default, `*`, names none.
"""

from urllib.parse import urlsplit

from starlette.responses import PlainTextResponse, RedirectResponse, Response

from d1index.web.context import RequestContext
from d1index.web.credentials import COOKIE, is_from_another_site
from d1index.web.errors import HttpError
from d1index.web.pages import redirect, with_query
from d1index.web.signin import forget_token, named_origins

_HOW_TO_ALLOW = "An operator can name its origin with --cors-origins."


def get_token(call: RequestContext) -> Response:
    """Send the token of whoever is signed in. If nobody is, the body is empty."""
    _require_trusted_page(call)
    headers = {
        "Cache-Control": "no-store",
        "Cross-Origin-Resource-Policy": "same-origin",
        "Vary": "Origin, Cookie",
    }
    return PlainTextResponse(_valid_token(call) or "", headers=headers)


def start_signing_in(call: RequestContext) -> Response:
    """Go to `target`, by way of the sign-in form if nobody is signed in."""
    target = _target(call)
    if _valid_token(call):
        return RedirectResponse(target, 303)
    return redirect(call, with_query("/signin", next=with_query("/portal/oauth", target=target)))


def sign_out(call: RequestContext) -> Response:
    """Forget the token, and go to `target`."""
    _require_trusted_page(call)
    return forget_token(call, RedirectResponse(_target(call), 303))


def _valid_token(call: RequestContext) -> str | None:
    token = call.request.cookies.get(COOKIE)
    return token if token and call.caller_with(token).subject else None


def _require_trusted_page(call: RequestContext) -> None:
    source = call.request.headers.get("origin") or call.request.headers.get("referer", "")
    if is_from_another_site(call.request) and not _is_under(source, named_origins(call)):
        raise HttpError(403, f"Only this server's own pages may ask for this. {_HOW_TO_ALLOW}")


def _target(call: RequestContext) -> str:
    own = urlsplit(home := call.url("/"))
    target = call.query.get("target") or home
    if not _is_under(target, [f"{own.scheme}://{own.netloc}".lower(), *named_origins(call)]):
        raise HttpError(
            400, f"The address to return to is on another site, so it is not followed. {_HOW_TO_ALLOW}"
        )
    return target


def _is_under(url: str, origins: list[str]) -> bool:
    """URL parsers disagree about where a host ends, so this compares text, and looks at what follows."""
    return url.isprintable() and any(
        url[: len(origin)].lower() == origin and url[len(origin) :][:1] in ("", "/", "?", "#")
        for origin in origins
    )
