"""This module prints results on standard output."""

import json


def print_json(value: object, *, one_line: bool = False) -> None:
    print(json.dumps(value, ensure_ascii=False, indent=None if one_line else 2, default=str))


def printable(text: str) -> str:
    """Return a user's text with its control characters spelled out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
