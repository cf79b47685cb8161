"""This module is the one place where the bytes of a JSON document become values."""

import json
import re
from typing import Any

from d1index.model.encodings import UndecodableText, decode_text
from d1index.model.errors import D1IndexError
from d1index.model.xml import MAX_DEPTH, MAX_DOCUMENT_BYTES, TOO_DEEP, TOO_LARGE

# Halves of surrogate pairs cannot be sent to Solr, and control characters would break its XML answers.
# The pattern is compiled on first use, as its wide range would slow every start.
_UNPRINTABLE = r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]"


class UnreadableJson(D1IndexError):
    """The bytes are not JSON, or pass a limit."""


class Number(str):
    """A JSON number as it was written, so that version 1.10 does not become 1.1."""

    __slots__ = ()


def clean_text(text: str) -> str:
    """Return the text trimmed, with a space for each character that XML could not have held."""
    return (text if text.isprintable() else re.sub(_UNPRINTABLE, " ", text)).strip(" \n\t\r")


def parse_json(content: bytes, guesses: list[str] | None = None) -> Any:
    """Return the value. Line breaks inside strings, which web pages often have, are accepted.

    If the encoding had to be guessed, a line that says so is added to `guesses`. Raises `UnreadableJson`.
    """
    if len(content) > MAX_DOCUMENT_BYTES:
        raise UnreadableJson(TOO_LARGE)
    try:
        value = json.loads(
            decode_text(content, None, guesses), strict=False, parse_int=Number, parse_float=Number
        )
    except json.JSONDecodeError as error:
        reason = error.msg.removesuffix(" at").removesuffix(" starting")
        raise UnreadableJson(f"not JSON: {reason}, line {error.lineno}, column {error.colno}") from None
    except UndecodableText as error:
        raise UnreadableJson(str(error)) from None
    except RecursionError:
        raise UnreadableJson(TOO_DEEP) from None
    if content.count(b"{") + content.count(b"[") > MAX_DEPTH:
        _check_depth(value)
    return value


def _check_depth(value: Any) -> None:
    level = [value] if isinstance(value, dict | list) else []
    for _ in range(MAX_DEPTH):
        level = [
            item
            for holder in level
            for item in (holder.values() if isinstance(holder, dict) else holder)
            if isinstance(item, dict | list)
        ]
        if not level:
            return
    raise UnreadableJson(TOO_DEEP)
