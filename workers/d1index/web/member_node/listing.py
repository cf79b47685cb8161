"""These are the Member Node API's listObjects and getLogRecords."""

import re
from datetime import UTC, datetime
from typing import Any

from lxml import etree
from starlette.responses import Response

from d1index.model.access import PUBLIC
from d1index.model.sysmeta import V1_NAMESPACE, V2_NAMESPACE
from d1index.repository import Page
from d1index.settings.config import boolean
from d1index.web.context import RequestContext
from d1index.web.errors import HttpError
from d1index.web.member_node.replies import child, leaves, root, xml_reply

USUAL_COUNT = 1000
MAX_COUNT = 7000


def list_objects(call: RequestContext) -> Response:
    try:
        replicas = boolean(call.query.get("replicaStatus") or "true")
    except ValueError:
        raise HttpError(400, "The parameter replicaStatus must be true or false.") from None
    page = call.repository.list_objects(
        call.caller,
        format_id=call.query.get("formatId") or None,
        identifier=call.query.get("identifier") or None,
        replicas=replicas,
        **_window(call),
    )
    listing = _slice(V1_NAMESPACE, "objectList", page)
    for summary in page.items:
        info = child(listing, "objectInfo")
        leaves(info, identifier=summary.pid, formatId=summary.format_id or "application/octet-stream")
        child(info, "checksum", summary.checksum, algorithm=summary.checksum_algorithm)
        leaves(info, dateSysMetadataModified=summary.date_modified, size=summary.size)
    return xml_reply(listing)


def get_log_records(call: RequestContext) -> Response:
    page = call.repository.log_records(
        call.caller,
        event=call.query.get("event") or None,
        id_filter=call.query.get("idFilter") or call.query.get("pidFilter") or None,
        **_window(call),
    )
    listing = _slice(V2_NAMESPACE, "log", page)
    for record in page.items:
        leaves(
            child(listing, "logEntry"),
            entryId=record.entry_id,
            identifier=record.pid,
            ipAddress=record.address,
            userAgent=record.agent,
            # The schema has no way to leave the subject out.
            subject=record.subject or PUBLIC,
            event=record.event,
            dateLogged=record.date,
            nodeIdentifier=call.repository.settings.node_id,
        )
    return xml_reply(listing)


def _slice(namespace: str, tag: str, page: Page[Any]) -> etree._Element:
    return root(namespace, tag, count=len(page.items), start=page.start, total=page.total)


def _window(call: RequestContext) -> dict[str, Any]:
    return {
        "from_date": _moment(call, "fromDate"),
        "to_date": _moment(call, "toDate"),
        "start": call.number("start", 0),
        "count": call.number("count", USUAL_COUNT, MAX_COUNT),
    }


def _moment(call: RequestContext, name: str) -> datetime | None:
    if not (text := call.query.get(name, "").strip()):
        return None
    try:
        # A zone's plus arrives as a space if the client did not encode it.
        moment = datetime.fromisoformat(re.sub(r"(:[\d.]+) (\d\d(?::?\d\d)?)$", r"\1+\2", text[:100]))
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise HttpError(400, f"{name} must be like 2025-01-31T12:00:00Z, not {text[:50]!r}.") from None
