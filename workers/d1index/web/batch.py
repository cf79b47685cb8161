"""Many objects in one request: changing their access rules, and fetching their system metadata."""

from collections.abc import Mapping
from itertools import islice
from typing import Any

from starlette.responses import Response

from d1index.model.access import Permission
from d1index.repository import AccessChange, DataONEError
from d1index.web.context import RequestContext
from d1index.web.errors import HttpError, as_http_error, error_as_json, json_reply
from d1index.web.member_node.reading import as_version_2
from d1index.web.openapi import ERROR, FLAG, TEXT, Schema, json_of, list_of, map_of, object_of
from d1index.web.query.proxy import SolrProxy
from d1index.web.routing import API, Route

MAX_CHANGED = 200_000
MAX_FETCHED = 10_000
_MAX_FETCHED_BYTES = 256 * 2**20

_PERMISSIONS = map_of({"enum": list(Permission)})
_ACCESS_REQUEST = object_of(
    pids=list_of(TEXT),
    package=TEXT,
    query=TEXT,
    grant=_PERMISSIONS,
    revoke=_PERMISSIONS,
    replace=FLAG,
    rights_holder=TEXT,
    dry_run=FLAG,
)
_META_REQUEST = object_of("pids", pids=list_of(TEXT))


def change_access(call: RequestContext) -> Response:
    caller, asked = call.signed_in(), read_request(call, _ACCESS_REQUEST)
    if sum(name in asked for name in ("pids", "package", "query")) != 1:
        raise HttpError(400, "Choose the objects with exactly one of pids, package and query.")
    changes = {name: asked[name] for name in ("grant", "revoke", "replace", "rights_holder") if name in asked}
    change, dry_run, absent = AccessChange(**changes), asked.get("dry_run", False), list[str]()
    if not any(changes.values()):
        raise HttpError(400, "Say what to change, with grant, revoke, replace or rights_holder.")
    if "package" in asked:
        pids, absent = call.repository.package_pids(caller, asked["package"])
    elif "query" in asked:
        pids = list(islice(call.site.shared(SolrProxy).pids(asked["query"], caller), MAX_CHANGED + 1))
    else:
        pids = asked["pids"]
    _limit(pids, MAX_CHANGED)
    report = call.repository.change_access(caller, pids, change, dry_run=dry_run)
    pids_by_outcome = {"changed": list(report.changed), "unchanged": list(report.unchanged), "absent": absent}
    return json_reply({**pids_by_outcome, "dry_run": dry_run})


def fetch_system_metadata(call: RequestContext) -> Response:
    pids = read_request(call, _META_REQUEST)["pids"]
    _limit(pids, MAX_FETCHED)
    documents, errors, size = {}, {}, 0
    for pid in dict.fromkeys(pids):
        try:
            document = as_version_2(call.repository.system_metadata_xml(call.caller, pid))
        except DataONEError as error:
            errors[pid] = error_as_json(as_http_error(error, call.token_fault))
            continue
        documents[pid] = document.decode("utf-8-sig")
        if (size := size + len(document)) > _MAX_FETCHED_BYTES:
            raise HttpError(
                413, f"The documents pass the limit of {_MAX_FETCHED_BYTES:,} bytes. Ask for fewer."
            )
    return json_reply({"system_metadata": documents, "errors": errors})


def _limit(pids: list[str], most: int) -> None:
    if len(pids) > most:
        raise HttpError(413, f"One request takes up to {most:,} objects. Divide them.")


def read_request(call: RequestContext, schema: Schema) -> dict[str, Any]:
    """Return the JSON body if it fits the schema. A misspelt `dry_run` must not pass unnoticed."""
    asked = {name: value for name, value in call.json().items() if value is not None}
    known: Mapping[str, Schema] = schema["properties"]
    for name, value in asked.items():
        if name not in known:
            raise HttpError(400, f"The key {name[:50]!r} is not one of {', '.join(known)}.")
        if not _fits(value, known[name]):
            raise HttpError(400, f"The value of {name} must be {_KINDS[known[name]['type']][1]}.")
    if missing := set(schema.get("required", ())) - asked.keys():
        raise HttpError(400, f"The key {min(missing)} is missing.")
    return asked


_KINDS: dict[str, tuple[type, str]] = {
    "string": (str, "text"),
    "boolean": (bool, "true or false"),
    "array": (list, "a list of texts"),
    "object": (dict, "an object from subject to permission"),
}


def _fits(value: object, schema: Schema) -> bool:
    inside = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return isinstance(value, _KINDS[schema["type"]][0]) and all(isinstance(item, str) for item in inside)


_PIDS = list_of(TEXT)
ROUTES = [
    Route(
        "POST",
        f"{API}/access",
        change_access,
        openapi={
            "tags": ["Batches"],
            "summary": "Change the access rules of many objects, all or none",
            "requestBody": json_of("One of pids, package and query; and the change", _ACCESS_REQUEST),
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
        openapi={
            "tags": ["Batches"],
            "summary": "Fetch the system metadata of many objects",
            "requestBody": json_of("Pids or series ids", _META_REQUEST),
            "responses": {
                "200": json_of(
                    "By identifier: the XML, or why not",
                    object_of(system_metadata=map_of(TEXT), errors=map_of(ERROR)),
                )
            },
        },
    ),
]
