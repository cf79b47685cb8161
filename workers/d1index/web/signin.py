"""This module signs a browser in and out. The token lives in a cookie that no script can read."""

import re
import time
from typing import Any
from urllib.parse import parse_qsl

from starlette.responses import Response

from d1index.web.context import RequestContext
from d1index.web.credentials import COOKIE, is_from_another_site
from d1index.web.errors import HttpError
from d1index.web.pages import page, page_error, redirect
from d1index.web.routing import Route
from d1index.web.tokens import BadToken

# One slash only: a browser reads //host and /\host as another site.
_OWN_PATH = re.compile(r"/(?![/\\])[!-~]*")


def show_form(call: RequestContext) -> Response:
    """Ask for a token. The parameter `next` is the path to go to afterwards."""
    return _form(call, call.query.get("next", "/"))


def sign_in(call: RequestContext) -> Response:
    """Keep a valid token in the cookie until it expires, or else show the form again with the cause."""
    _refuse_other_sites(call)
    fields = dict(parse_qsl(call.read_body(2**16).decode("latin-1")))
    # A token that was copied from a terminal or a message may have been wrapped.
    token, target = "".join(fields.get("token", "").split()).removeprefix("Bearer"), fields.get("next", "/")
    try:
        bearer = call.site.keys.verify(token)
    except BadToken as error:
        return _form(call, target, str(error))
    response = redirect(call, target if _OWN_PATH.fullmatch(target) else "/")
    response.set_cookie(COOKIE, token, max_age=int(bearer.expires - time.time()), **_cookie_rules(call))
    return response


def sign_out(call: RequestContext) -> Response:
    """Forget the token, and go to the front page."""
    _refuse_other_sites(call)
    return forget_token(call, redirect(call, "/"))


def forget_token(call: RequestContext, response: Response) -> Response:
    """Return the response, having made it remove the cookie."""
    response.delete_cookie(COOKIE, **_cookie_rules(call))
    return response


def named_origins(call: RequestContext) -> list[str]:
    """Return the other origins that the operator has named, which may use a person's sign-in."""
    return [origin for origin in call.site.settings.cors_origins if origin != "*"]


def _refuse_other_sites(call: RequestContext) -> None:
    if is_from_another_site(call.request):
        raise HttpError(403, "Another site cannot sign you in or out here.")


def _cookie_rules(call: RequestContext) -> dict[str, Any]:
    secure = call.url("").startswith("https:")
    return {"path": call.link("/"), "secure": secure, "httponly": True, "samesite": "strict"}


def _form(call: RequestContext, target: str, fault: str | None = None) -> Response:
    # The page's policy also governs the redirects after its form, which may end at MetacatUI's origin.
    origins = named_origins(call)
    return page(
        call, "signin.html", status=401 if fault else 200, form_origins=origins, target=target, fault=fault
    )


ROUTES = [
    Route("GET", "/signin", show_form, page_error),
    Route("POST", "/signin", sign_in, page_error),
    Route("POST", "/signout", sign_out, page_error),
]
