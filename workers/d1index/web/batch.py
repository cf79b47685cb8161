"""These calls take many objects at once, to change their access rules or fetch their system metadata."""

from itertools import islice
from typing import Annotated

from msgspec import Meta
from starlette.responses import Response

from d1index.model.access import Permission
from d1index.repository import AccessChange, DataONEError
from d1index.web.bodies import RequestBody
from d1index.web.context import RequestContext
from d1index.web.errors import HttpError, as_http_error, error_as_json, json_reply
from d1index.web.member_node.reading import as_version_2
from d1index.web.openapi import ERROR, FLAG, TEXT, json_of, list_of, map_of, object_of
from d1index.web.query.proxy import SolrProxy
from d1index.web.routing import API, Route

MAX_CHANGED = 200_000
MAX_FETCHED = 10_000
_MAX_FETCHED_BYTES = 256 * 2**20

_Rules = Annotated[dict[str, Permission], Meta(description="From subject to permission")]


class AccessRequest(RequestBody):
    """The objects, as exactly one of pids, package and query; and the change. Null is the same as absent."""

    pids: list[str] | None = None
    package: str | None = None
    query: str | None = None
    grant: _Rules | None = None
    revoke: _Rules | None = None
    replace: bool | None = None
    rights_holder: str | None = None
    dry_run: bool | None = None


class MetaRequest(RequestBody):
    """The pids or series ids whose system metadata is wanted."""

    pids: list[str]


def change_access(call: RequestContext) -> Response:
    caller, asked = call.signed_in(), call.body(AccessRequest)
    if sum(choice is not None for choice in (asked.pids, asked.package, asked.query)) != 1:
        raise HttpError(400, "Choose the objects with exactly one of pids, package and query.")
    change = AccessChange(asked.grant or {}, asked.revoke or {}, bool(asked.replace), asked.rights_holder)
    if not (asked.grant or asked.revoke or asked.replace or asked.rights_holder):
        raise HttpError(400, "Say what to change, with grant, revoke, replace or rights_holder.")
    pids, absent, dry_run = asked.pids or [], list[str](), bool(asked.dry_run)
    if asked.package is not None:
        pids, absent = call.repository.package_pids(caller, asked.package)
    elif asked.query is not None:
        pids = list(islice(call.site.shared(SolrProxy).pids(asked.query, caller), MAX_CHANGED + 1))
    _limit(pids, MAX_CHANGED)
    report = call.repository.change_access(caller, pids, change, dry_run=dry_run)
    pids_by_outcome = {"changed": list(report.changed), "unchanged": list(report.unchanged), "absent": absent}
    return json_reply({**pids_by_outcome, "dry_run": dry_run})


def fetch_system_metadata(call: RequestContext) -> Response:
    pids = call.body(MetaRequest).pids
    _limit(pids, MAX_FETCHED)
    documents, errors, size = {}, {}, 0
    for pid, stored in call.repository.each_system_metadata(call.caller, pids):
        if isinstance(stored, DataONEError):
            errors[pid] = error_as_json(as_http_error(stored, call.token_fault))
            continue
        document = as_version_2(stored)
        documents[pid] = document.decode("utf-8-sig")
        if (size := size + len(document)) > _MAX_FETCHED_BYTES:
            raise HttpError(
                413, f"The documents pass the limit of {_MAX_FETCHED_BYTES:,} bytes. Ask for fewer."
            )
    in_order = {
        "system_metadata": {pid: documents[pid] for pid in pids if pid in documents},
        "errors": {pid: errors[pid] for pid in pids if pid in errors},
    }
    return json_reply(in_order)


def _limit(pids: list[str], most: int) -> None:
    if len(pids) > most:
        raise HttpError(413, f"One request takes up to {most:,} objects. Divide them.")


_PIDS = list_of(TEXT)
ROUTES = [
    Route(
        "POST",
        f"{API}/access",
        change_access,
        body=AccessRequest,
        openapi={
            "tags": ["Batches"],
            "summary": "Change the access rules of many objects, all or none",
            "responses": {
                "200": json_of(
                    "The pids", object_of(changed=_PIDS, unchanged=_PIDS, absent=_PIDS, dry_run=FLAG)
                )
            },
        },
    ),
    Route(
        "POST",
        f"{API}/meta",
        fetch_system_metadata,
        body=MetaRequest,
        read_only=True,
        openapi={
            "tags": ["Batches"],
            "summary": "Fetch the system metadata of many objects",
            "responses": {
                "200": json_of(
                    "By identifier: the XML, or why not",
                    object_of(system_metadata=map_of(TEXT), errors=map_of(ERROR)),
                )
            },
        },
    ),
]
