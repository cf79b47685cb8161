"""One OpenAPI document for our own routes. The Member Node API has DataONE's specification."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from starlette.responses import Response

from d1index import __version__
from d1index.web.context import RequestContext
from d1index.web.errors import json_reply
from d1index.web.routing import Route

Schema = Mapping[str, Any]

TEXT: Schema = {"type": "string"}
COUNT: Schema = {"type": "integer", "minimum": 0}
FLAG: Schema = {"type": "boolean"}

_PARAMETER = re.compile(r"\{(\w+)(?::\w+)?\}")
_KNOWN_METHODS = ("get", "head", "post", "put", "patch", "delete", "options")


def list_of(items: Schema) -> Schema:
    return {"type": "array", "items": items}


def map_of(values: Schema) -> Schema:
    return {"type": "object", "additionalProperties": values}


def object_of(*required: str, **properties: Schema) -> Schema:
    return {"type": "object", "properties": properties} | ({"required": list(required)} if required else {})


def json_of(description: str, schema: Schema) -> Schema:
    """Return a request body or a response."""
    return {"description": description, "content": {"application/json": {"schema": schema}}}


def parameter(name: str, description: str, schema: Schema = TEXT, place: str = "query") -> Schema:
    return {"name": name, "in": place, "description": description, "schema": schema}


ERROR = object_of("error", "message", error=TEXT, message=TEXT, identifier=TEXT)


def openapi_route(routes: Sequence[Route]) -> Route:
    paths: dict[str, dict[str, Any]] = {}
    for route in routes:
        if route.openapi:
            names = _PARAMETER.findall(route.path)
            in_path = [
                {**parameter(name, "Percent-encoded", place="path"), "required": True} for name in names
            ]
            operation = {
                **route.openapi,
                "parameters": [*in_path, *route.openapi.get("parameters", ())],
                "responses": {"default": json_of("Why not", ERROR), **route.openapi.get("responses", {})},
            }
            methods = [method for method in route.methods.lower().split() if method in _KNOWN_METHODS]
            paths.setdefault(_PARAMETER.sub(r"{\1}", route.path), {}).update(
                dict.fromkeys(methods, operation)
            )
    document = {
        "openapi": "3.1.0",
        "info": {"title": "d1index", "version": __version__},
        "components": {
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer", "bearerFormat": "JWT"}}
        },
        "security": [{"token": []}, {}],
        "paths": paths,
    }

    def describe(call: RequestContext) -> Response:
        return json_reply({**document, "servers": [{"url": call.url("")}]})

    return Route("GET", "/openapi.json", describe)
