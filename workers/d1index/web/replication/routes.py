"""This module has the four calls of replication, and lets the Coordinating Node harvest and delete."""

import logging
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache, partial
from typing import Any

from starlette.responses import Response

from d1index.logs import log
from d1index.model.sysmeta_xml import MAX_SYSMETA_BYTES
from d1index.replication.failures import record_failure
from d1index.replication.service import Replication
from d1index.repository import Caller
from d1index.repository.replicas import is_replica
from d1index.web.context import RequestContext
from d1index.web.downloads import serve_bytes
from d1index.web.errors import HttpError
from d1index.web.forms import read_parts
from d1index.web.member_node.calls import BASE, call_route
from d1index.web.replication.identity import certificate_subject
from d1index.web.replication.state import replication_of
from d1index.web.routing import Handler, Route


def replicate(call: RequestContext) -> Response:
    replication = _for_coordinating_node(call)
    form = _Form(call, "sysmeta", "sourceNode")
    replication.transfers.accept(form.content("sysmeta"), form.text("sourceNode"))
    return Response()


def system_metadata_changed(call: RequestContext) -> Response:
    replication = _for_coordinating_node(call)
    form = _Form(call, "pid", "serialVersion", "dateSysMetaLastModified")
    try:
        serial_version = int(form.text("serialVersion"))
        modified = datetime.fromisoformat(form.text("dateSysMetaLastModified"))
        if not 0 <= serial_version < 2**64:
            raise ValueError
    except ValueError:
        message = "serialVersion must be a whole number, and dateSysMetaLastModified a time in ISO 8601."
        raise HttpError(400, message) from None
    replication.refreshes.accept(
        form.text("pid"), serial_version, modified.replace(tzinfo=modified.tzinfo or UTC)
    )
    return Response()


def synchronization_failed(call: RequestContext) -> Response:
    _for_coordinating_node(call)
    record_failure(call.repository.record_store, _Form(call, "message").content("message"))
    return Response()


def get_replica(call: RequestContext) -> Response:
    """Send an object's bytes, whatever its access rules, to a node that the Coordinating Node vouches for."""
    replication, repository, pid = _enabled(call), call.repository, call.path["id"]
    subject = _calling_subject(call, replication)
    meta = repository.find(pid)
    content = repository.objects.reader.locate(pid) if meta and meta.identifier == pid else None
    if not content:
        repository.objects.reader.check()
        raise HttpError(404, f"This node holds no object with the pid {pid[:1000]!r}.", identifier=pid[:1000])
    if not replication.federation.may_replicate(subject, pid):
        raise HttpError(401, f"The Coordinating Node has not asked {subject} for a replica.", identifier=pid)
    log(logging.INFO, "replica_sent", pid=pid, subject=subject)
    # Without the cid there is no redirect to a bucket, which other nodes would not follow.
    return serve_bytes(
        call, partial(repository.objects.open, pid), content.size, etag=content.cid, file_name=pid
    )


def open_to_coordinating_node(route: Route) -> Route:
    """Return a Member Node route on which the Coordinating Node has the rights that it needs.

    It reads everything, since it harvests private objects too. It may delete replicas, but nothing else.
    """
    is_delete = route.methods == "DELETE"
    if not route.path.startswith(f"{BASE}/v2/") or not (is_delete or route.methods in ("GET", "GET HEAD")):
        return route
    return replace(route, handler=_wrapped(route.handler, is_delete))


@cache  # Routes with one handler share its threads, so they must go on having one.
def _wrapped(handler: Handler, is_delete: bool) -> Handler:
    return partial(_with_its_rights, handler, is_delete)


def _with_its_rights(handler: Any, is_delete: bool, call: RequestContext) -> Response:
    replication = replication_of(call.site)
    subject = replication and certificate_subject(call, replication)
    if replication and subject and replication.federation.is_coordinating_node(subject):
        is_admin = not is_delete or _names_a_replica(call)
        call.caller = Caller(subject, is_admin=is_admin, address=call.caller.address, agent=call.caller.agent)
    response: Response = handler(call)
    return response


def _names_a_replica(call: RequestContext) -> bool:
    repository = call.repository
    meta = repository.objects.find(call.path["id"])
    return meta is not None and is_replica(repository.record_store, repository.settings.node_id, meta)


def _enabled(call: RequestContext) -> Replication:
    replication = replication_of(call.site)
    if not replication:
        raise HttpError(501, "This node takes no part in replication: it has no Coordinating Node.")
    return replication


def _calling_subject(call: RequestContext, replication: Replication) -> str:
    subject = certificate_subject(call, replication) or call.caller.subject
    if not subject:
        raise HttpError(401, "This call is for DataONE's nodes, and no node's certificate came with it.")
    return subject


def _for_coordinating_node(call: RequestContext) -> Replication:
    replication = _enabled(call)
    subject = _calling_subject(call, replication)
    if not replication.federation.is_coordinating_node(subject):
        raise HttpError(401, f"This call is for the Coordinating Node, and {subject} is not one.")
    return replication


class _Form:
    """The named parts of a multipart request, read whole."""

    def __init__(self, call: RequestContext, *names: str) -> None:
        self._parts: dict[str, bytes] = {}
        for part in read_parts(call):
            if part.name in self._parts:
                raise HttpError(400, f"The request has two parts named {part.name}.")
            if part.name in names:
                self._parts[part.name] = part.read(MAX_SYSMETA_BYTES)

    def content(self, name: str) -> bytes:
        if name not in self._parts:
            raise HttpError(400, f"The request has no part named {name}.")
        return self._parts[name]

    def text(self, name: str) -> str:
        try:
            return self.content(name).decode("utf-8-sig").strip(" \t\r\n")
        except UnicodeError:
            raise HttpError(400, f"The part {name} is not UTF-8 text.") from None


# The numbers are the API's detail codes.
ROUTES = [
    call_route(
        "POST",
        "/replicate",
        replicate,
        NotImplemented=2150,
        ServiceFailure=2151,
        NotAuthorized=2152,
        InvalidRequest=2153,
        InsufficientResources=2154,
    ),
    call_route(
        "POST",
        "/dirtySystemMetadata",
        system_metadata_changed,
        NotImplemented=1330,
        NotAuthorized=1331,
        ServiceFailure=1333,
        InvalidRequest=1334,
    ),
    call_route(
        "POST", "/error", synchronization_failed, NotImplemented=2160, ServiceFailure=2161, NotAuthorized=2162
    ),
    call_route(
        "GET",
        "/replica/{id:path}",
        get_replica,
        NotImplemented=2180,
        ServiceFailure=2181,
        NotAuthorized=2182,
        NotFound=2185,
    ),
]
