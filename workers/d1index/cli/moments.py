"""This module parses the arguments that name a moment in time."""

import argparse
import re
from datetime import UTC, datetime, timedelta


def moment(text: str) -> datetime:
    """Read an ISO 8601 date or time, in UTC unless it has a zone, or a span before now such as 36h or 2d."""
    if span := re.fullmatch(r"([0-9]{1,5})([mhd])", text):
        unit = {"m": "minutes", "h": "hours", "d": "days"}[span[2]]
        return datetime.now(UTC) - timedelta(**{unit: int(span[1])})
    try:
        found = datetime.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a date such as 2025-01-31 or 2025-01-31T12:00Z, or a span such as 36h or 2d"
        ) from None
    return found if found.tzinfo else found.replace(tzinfo=UTC)
