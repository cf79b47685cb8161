"""Request bodies in JSON are declared as types, which both check them and describe them in OpenAPI."""

import codecs
import json
from typing import Any, TypeVar

import msgspec
import orjson

from d1index.web.errors import HttpError

Body = TypeVar("Body")


class RequestBody(msgspec.Struct, forbid_unknown_fields=True):
    """The base of every JSON body. An unknown key is refused, so a misspelt `dry_run` is never passed over.

    A subclass's docstring becomes its description in the OpenAPI document:

        class Rename(RequestBody):
            '''The new title.'''

            title: Annotated[str, msgspec.Meta(min_length=1)]
            dry_run: bool = False

        Route("POST", f"{API}/rename", rename, body=Rename, openapi={"summary": "Rename a package"})

    The handler then calls `call.body(Rename)`.
    """


def decode_body(content: bytes, kind: type[Body]) -> Body:
    """Return the JSON as a value of that type, or refuse with 400 and the place that does not fit."""
    content = content.removeprefix(codecs.BOM_UTF8)
    try:
        # orjson refuses what is not strictly JSON, and only the standard parser shows a repeated key.
        orjson.loads(content)
        value = json.loads(content, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise HttpError(400, f"The body is not JSON in UTF-8: {error}.") from None
    try:
        return msgspec.convert(value, kind)
    except msgspec.ValidationError as error:
        keys = getattr(kind, "__struct_encode_fields__", ())
        advice = f" Its keys are {', '.join(keys)}." if keys else ""
        raise HttpError(400, f"The body does not fit this call: {str(error)[:300]}.{advice}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Refuse a repeated key. Otherwise the last would win, and an earlier revocation be dropped."""
    values: dict[str, Any] = {}
    for key, value in pairs:
        if key in values:
            raise HttpError(400, f"The body has the key {key[:100]!r} twice in one object.")
        values[key] = value
    return values
