"""The OpenAPI document follows from our own routes. The Member Node API has DataONE's specification."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import msgspec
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


def schema_of(kind: object) -> Schema:
    """Return the JSON Schema of a type that msgspec knows, with nested types written out in place."""
    (schema,), definitions = msgspec.json.schema_components([kind], ref_template="{name}")

    def inlined(value: Any) -> Any:
        if isinstance(value, list):
            return [inlined(item) for item in value]
        if not isinstance(value, dict):
            return value
        rest = {key: inlined(item) for key, item in value.items() if key != "$ref"}
        return {**inlined(definitions[value["$ref"]]), **rest} if "$ref" in value else rest

    return dict(inlined(schema))


def json_of(description: str, schema: Schema) -> Schema:
    """Return a request body or a response."""
    return {"description": description, "content": {"application/json": {"schema": schema}}}


def parameter(name: str, description: str, schema: Schema = TEXT, place: str = "query") -> Schema:
    return {"name": name, "in": place, "description": description, "schema": schema}


ERROR = object_of("error", "message", error=TEXT, message=TEXT, identifier=TEXT)


def openapi_route(routes: Sequence[Route]) -> Route:
    """Return the route of /openapi.json, which describes the given routes."""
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
            if route.body:
                given = operation.get("requestBody", {})
                content = {"application/json": {"schema": schema_of(route.body)}, **given.get("content", {})}
                operation["requestBody"] = {**given, "content": content}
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
