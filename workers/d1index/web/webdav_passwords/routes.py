"""WebDAV passwords are made, listed and revoked through these JSON calls, or on one page."""

from datetime import UTC, datetime
from typing import Annotated

from msgspec import Meta
from starlette.responses import Response

from d1index.model.subjects import same_subject
from d1index.web.bodies import RequestBody
from d1index.web.context import RequestContext, parse_parameters
from d1index.web.errors import HttpError, json_reply
from d1index.web.openapi import TEXT, json_of, list_of, object_of, parameter
from d1index.web.packages.webdav import SIGNED_IN_ROOT
from d1index.web.pages import page, page_error, redirect
from d1index.web.routing import API, Route
from d1index.web.webdav_passwords.store import USUAL_DAYS, PasswordRecord, Passwords

_CALLS = f"{API}/webdav-passwords"
_PAGE = "/webdav"
_LONGEST_LABEL = 100


class PasswordRequest(RequestBody):
    """A label by which to know the password later, and the days that it is to last: 30 unless told."""

    label: Annotated[str, Meta(max_length=_LONGEST_LABEL)] = ""
    days: int | None = None


def issue(call: RequestContext) -> Response:
    subject = str(call.signed_in().subject)
    asked = call.body(PasswordRequest) if call.has_body else PasswordRequest()
    record, password = call.site.shared(Passwords).issue(subject, asked.label, asked.days)
    return json_reply(
        {**_described(record), "password": password, "url": call.url(SIGNED_IN_ROOT + "/")}, 201
    )


def list_passwords(call: RequestContext) -> Response:
    own = str(call.signed_in().subject)
    subject = call.query.get("subject") or own
    if not same_subject(subject, own):
        call.administrator()
    return json_reply({"passwords": list(map(_described, call.site.shared(Passwords).of(subject)))})


def revoke(call: RequestContext) -> Response:
    call.site.shared(Passwords).revoke(call.signed_in(), call.path["id"])
    return Response(status_code=204)


def show_page(call: RequestContext, new_password: str | None = None) -> Response:
    passwords = call.site.shared(Passwords)
    return page(
        call,
        "webdav.html",
        url=call.url(SIGNED_IN_ROOT + "/"),
        passwords=list(map(_described, passwords.of(str(call.signed_in().subject)))),
        new_password=new_password,
        days=min(USUAL_DAYS, passwords.most_days),
        most_days=passwords.most_days,
    )


def submit_page(call: RequestContext) -> Response:
    """Make or revoke a password. The cookie of a form that another site sent does not count."""
    caller, passwords = call.signed_in(), call.site.shared(Passwords)
    fields = dict(parse_parameters(call.read_body(2**12)))
    if "revoke" in fields:
        passwords.revoke(caller, fields["revoke"])
        return redirect(call, _PAGE)
    days = fields.get("days", "").strip()
    if days and not (days.isascii() and days.isdigit()):
        raise HttpError(400, "The days must be a whole number.")
    label = fields.get("label", "")[:_LONGEST_LABEL]
    return show_page(call, passwords.issue(str(caller.subject), label, int(days) if days else None)[1])


def _described(record: PasswordRecord) -> dict[str, str]:
    created, expires = (
        datetime.fromtimestamp(time, UTC).isoformat() for time in (record.created, record.expires)
    )
    return {
        "id": record.id,
        "subject": record.subject,
        "label": record.label,
        "created": created,
        "expires": expires,
    }


_KEYS = dict.fromkeys(("id", "subject", "label", "created", "expires"), TEXT)
ROUTES = [
    Route(
        "POST",
        _CALLS,
        issue,
        body=PasswordRequest,
        openapi={
            "tags": ["WebDAV"],
            "summary": "Make a password that reads over WebDAV as the caller",
            "responses": {
                "201": json_of("It is shown only now", object_of(**_KEYS, password=TEXT, url=TEXT))
            },
        },
    ),
    Route(
        "GET",
        _CALLS,
        list_passwords,
        openapi={
            "tags": ["WebDAV"],
            "summary": "List the caller's WebDAV passwords",
            "parameters": [parameter("subject", "For an administrator: someone else's")],
            "responses": {
                "200": json_of("The oldest first", object_of(passwords=list_of(object_of(**_KEYS))))
            },
        },
    ),
    Route(
        "DELETE",
        _CALLS + "/{id}",
        revoke,
        openapi={
            "tags": ["WebDAV"],
            "summary": "Revoke a WebDAV password, at once and on every server",
            "responses": {"204": {"description": "It is revoked"}},
        },
    ),
    Route("GET", _PAGE, show_page, page_error),
    Route("POST", _PAGE, submit_page, page_error),
]
