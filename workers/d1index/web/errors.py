"""Errors become HTTP refusals here, and values become JSON replies."""

import errno
import json
from collections.abc import Mapping
from http import HTTPStatus

from starlette.responses import Response

from d1index.model.errors import Unavailable
from d1index.repository import DataONEError
from d1index.repository.background import NotReady

_NAMES = {
    401: "NotAuthorized",
    403: "NotAuthorized",
    404: "NotFound",
    413: "InsufficientResources",
    501: "NotImplemented",
}
_SEE_THE_LOG = "The server's log has the cause."


class HttpError(Exception):
    """A refusal whose message is for the caller. `name` is DataONE's, and usually follows from the status."""

    def __init__(
        self,
        status: int,
        message: str,
        *,
        name: str | None = None,
        identifier: str | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(message)
        self.status, self.identifier, self.headers = status, identifier, headers or {}
        self.name = name or _NAMES.get(status, "InvalidRequest" if status < 500 else "ServiceFailure")

    @property
    def phrase(self) -> str:
        return HTTPStatus(self.status).phrase


class TryLater(HttpError):
    """Nothing has failed: the node is still reading its store."""


def as_http_error(error: Exception, token_fault: str | None = None) -> HttpError:
    """Return what the caller may be told. Our own paths and addresses are for the log."""
    if isinstance(error, DataONEError):
        error = HttpError(error.status, str(error), name=error.name, identifier=error.identifier)
    if isinstance(error, HttpError):
        if error.status == 401 and token_fault:
            error.args = (f"{error} {token_fault}",)
        return error
    if isinstance(error, NotReady):
        return TryLater(503, str(error), headers={"Retry-After": "10"})
    if isinstance(error, Unavailable):
        message = f"The store or a service is out of reach just now. {_SEE_THE_LOG}"
        return HttpError(503, message, headers={"Retry-After": "10"})
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return HttpError(413, "The store is full.")
    return HttpError(500, f"The server failed. {_SEE_THE_LOG}")


def json_reply(value: object, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    return Response(json.dumps(value, separators=(",", ":")), status, headers, "application/json")


def error_as_json(error: HttpError) -> dict[str, str]:
    about = {"identifier": error.identifier} if error.identifier else {}
    return {"error": error.name, "message": str(error), **about}


def json_error(_: object, error: HttpError) -> Response:
    challenge = {"WWW-Authenticate": "Bearer"} if error.status == 401 else None
    return json_reply(error_as_json(error), error.status, challenge)
