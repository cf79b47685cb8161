"""This module knows how Dataverse carries a key, and words a reply."""

import hashlib

from starlette.responses import Response

from d1index.repository import Caller
from d1index.web.context import RequestContext
from d1index.web.errors import HttpError, json_reply


def caller_of(call: RequestContext) -> Caller:
    """Return who is calling. The API key is our token. Unlike DataONE, Dataverse refuses a bad one."""
    key = call.request.headers.get("x-dataverse-key") or call.query.get("key")
    caller = call.caller_with(key.strip()) if key else call.caller
    if call.token_fault:
        raise HttpError(401, "Bad API key.", name="InvalidToken")
    return caller


def signed_in(call: RequestContext) -> Caller:
    if not (caller := caller_of(call)).subject:
        raise HttpError(
            401, "This needs your token as the API key, in X-Dataverse-key or as key=.", name="InvalidToken"
        )
    return caller


def required(call: RequestContext, name: str) -> str:
    if not (value := call.query.get(name, "").strip(" \t\r\n")):
        raise HttpError(400, f"The parameter {name} is missing.")
    return value


def number_for(identifier: str) -> int:
    """Return a number for Dataverse's numeric ids: stable, above 0, and exact in JavaScript."""
    return int(hashlib.sha256(identifier.encode()).hexdigest()[:13], 16) + 1


def ok(data: object) -> Response:
    return json_reply({"status": "OK", "data": data})


def refuse(_: RequestContext, error: HttpError) -> Response:
    # DataONE says 401 for a lack of permission too. Dataverse says 403.
    status = 403 if error.name == "NotAuthorized" else error.status
    return json_reply({"status": "ERROR", "message": str(error)}, status)
