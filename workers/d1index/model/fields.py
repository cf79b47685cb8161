"""This module defines Solr field values as Python holds them."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

# A field's value is a str, bool, int or float, or a non-empty list of them where the schema makes
# the field multi-valued. Dates are text, as `solr_date` writes them. Empty values are left out.
Fields = dict[str, Any]

MAX_TERM_BYTES = 32_766


@dataclass
class Extraction:
    """This has the fields that some bytes give, and a readable line for each fault in them."""

    fields: Fields = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)


def solr_date(moment: datetime) -> str:
    """Return the instant in UTC, to the millisecond. `moment` must have a zone."""
    return moment.astimezone(UTC).isoformat(timespec="milliseconds")[:-6] + "Z"


def cut_term(value: str) -> str:
    """Return as much of the value as Solr takes in one term, ending on a character boundary."""
    if len(value) <= MAX_TERM_BYTES // 4:
        return value
    return value.encode()[:MAX_TERM_BYTES].decode(errors="ignore")


def excerpt(value: str, length: int = 120) -> str:
    """Return a user's value in quotes, short enough for a message."""
    return f'"{value}"' if len(value) <= length else f'"{value[:length]}…"'
