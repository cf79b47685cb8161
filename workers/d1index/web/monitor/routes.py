"""These are the monitor's pages and calls. They show private pids, so all are for administrators."""

import time
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from starlette.responses import Response

from d1index.broker.parked import list_parked, retry_parked
from d1index.indexing.document import PROBLEMS
from d1index.indexing.explain import explain
from d1index.indexing.pipeline import Pipeline, open_pipeline
from d1index.logs import redact
from d1index.model.errors import D1IndexError
from d1index.model.identifiers import pid_fault
from d1index.settings.groups import BrokerSettings
from d1index.web.bodies import RequestBody
from d1index.web.context import RequestContext
from d1index.web.errors import HttpError, json_reply
from d1index.web.monitor.history import History
from d1index.web.monitor.problems import MOST_DOCUMENTS, grouped_problems
from d1index.web.openapi import COUNT, FLAG, TEXT, Schema, json_of, list_of, map_of, object_of, parameter
from d1index.web.pages import page, page_error, static_route
from d1index.web.routing import API, FEW_THREADS, Route
from d1index.web.search.index import solr_of
from d1index.web.state import AppState

_HERE = Path(__file__).parent
_MOST_PARKED = 1000
_MOST_CAUSES = 10
_MOST_GROUPS = 200
_LISTED_FOR_EACH_CAUSE = 5
_LISTED_FOR_ONE_CAUSE = 500


class RetryRequest(RequestBody):
    """Either pids or all."""

    pids: list[str] | None = None
    all: bool | None = None


def show_problems(call: RequestContext) -> Response:
    """Show a few datasets for each cause of a problem, or all for the one in the parameter `cause`."""
    call.administrator()
    groups, is_partial = grouped_problems(call.site.shared(solr_of))
    if cause := call.query.get("cause"):
        groups = [group for group in groups if group.cause == cause]
    return page(
        call,
        "problems.html",
        groups=groups[:_MOST_GROUPS],
        cause=cause,
        start=call.number("start", 0) if cause else 0,
        count=_LISTED_FOR_ONE_CAUSE if cause else _LISTED_FOR_EACH_CAUSE,
        is_partial=is_partial,
        most_documents=MOST_DOCUMENTS,
    )


def show_page(call: RequestContext) -> Response:
    """Show the monitor, which its script fills in."""
    call.administrator()
    return page(call, "monitor.html")


def _status(call: RequestContext) -> dict[str, Any]:
    history = call.site.shared(History)
    status = history.look().as_json()
    return {**status, "time": time.time(), "history": history.samples()}


def _problems(call: RequestContext) -> dict[str, Any]:
    counting = {"facet": "true", "facet.field": PROBLEMS, "facet.mincount": 1, "facet.limit": _MOST_CAUSES}
    solr = call.site.shared(solr_of)
    answer = solr.select(f"{PROBLEMS}:*", {"rows": 0, "json.nl": "map", **counting})
    return {
        "documents": answer["response"]["numFound"],
        "causes": answer["facet_counts"]["facet_fields"][PROBLEMS],
        "groups": {group.cause: len(group.documents) for group in grouped_problems(solr)[0][:_MOST_CAUSES]},
    }


def _parked(call: RequestContext) -> dict[str, Any]:
    tasks = list_parked(_broker(call), limit=call.number("limit", 100, _MOST_PARKED) or 1)
    return {"tasks": [asdict(task) for task in tasks]}


def _retry(call: RequestContext) -> dict[str, Any]:
    asked = call.body(RetryRequest)
    if (asked.pids is not None) == bool(asked.all):
        raise HttpError(400, "Say what to retry: pids, or all.")
    return {"tasks": [asdict(task) for task in retry_parked(_broker(call), asked.pids)]}


def _explain(call: RequestContext) -> dict[str, Any]:
    pid = call.query.get("pid", "").strip(" \t\r\n")
    if fault := pid_fault(pid):
        raise HttpError(400, f"That is not a pid: {fault}.")
    explanation = explain(call.site.shared(_pipeline), pid).as_json()
    try:
        return {**explanation, "parked": [asdict(task) for task in list_parked(_broker(call), [pid])]}
    except D1IndexError:
        return {**explanation, "parked": None}


def _broker(call: RequestContext) -> BrokerSettings:
    return call.site.config.load(BrokerSettings)


def _pipeline(site: AppState) -> Pipeline:
    return open_pipeline(site.config, site.repository.objects.reader)


def _route(
    line: str,
    answer: Callable[[RequestContext], object],
    summary: str,
    reply: Schema,
    body: type | None = None,
    **more: object,
) -> Route:
    def handle(call: RequestContext) -> Response:
        call.administrator()
        try:
            return json_reply(answer(call))
        except D1IndexError as error:
            # An administrator is the one to be told the real cause.
            raise HttpError(503, redact(str(error))) from None

    method, path = line.split()
    operation = {
        "tags": ["Monitor"],
        "summary": summary,
        "responses": {"200": json_of(summary, reply)},
        **more,
    }
    return Route(method, f"{API}/monitor{path}", handle, openapi=operation, body=body)


_OBJECTS = list_of({"type": "object"})
_TASKS = object_of(tasks=list_of(object_of(pid=TEXT, type=TEXT, reason=TEXT, cause=TEXT, attempts=COUNT)))
ROUTES = [
    Route("GET", "/monitor", show_page, page_error),
    Route("GET", "/monitor/", show_page, page_error),
    Route("GET", "/monitor/problems", show_problems, page_error, threads=FEW_THREADS),
    static_route("/monitor/static", _HERE / "static"),
    _route(
        "GET /status",
        _status,
        "What `d1index status --json` gives, and its history",
        object_of(waiting=COUNT, retrying=COUNT, parked=COUNT, workers=_OBJECTS, history=_OBJECTS),
    ),
    _route(
        "GET /problems",
        _problems,
        "The documents that were indexed with problems, and the commonest causes",
        object_of(documents=COUNT, causes=map_of(COUNT), groups=map_of(COUNT)),
    ),
    _route(
        "GET /parked",
        _parked,
        "Parked tasks, the oldest first",
        _TASKS,
        parameters=[parameter("limit", f"100 unless told, and at most {_MOST_PARKED}", COUNT)],
    ),
    _route(
        "POST /retry",
        _retry,
        "Queue parked tasks afresh",
        _TASKS,
        body=RetryRequest,
    ),
    _route(
        "GET /explain",
        _explain,
        "What `d1index status PID --json` gives",
        object_of(pid=TEXT, state=TEXT, agrees=FLAG, advice=TEXT, problems=list_of(TEXT)),
        parameters=[{**parameter("pid", "The pid"), "required": True}],
    ),
]
