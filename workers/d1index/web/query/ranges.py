"""This module limits the size of a range facet. Solr builds every bucket in memory, however many."""

import re
import time

from d1index.web.query.syntax import NotOffered

MAX_BUCKETS = 100_000

_DAY = 86_400
_SECONDS = {"YEAR": 365.25 * _DAY, "MONTH": 30.4375 * _DAY, "DAY": _DAY, "DATE": _DAY, "HOUR": 3600}
_SECONDS |= {"MINUTE": 60, "SECOND": 1, "MILLISECOND": 0.001, "MILLI": 0.001}
_STEP = rf"([+-][0-9]{{1,12}}|/)({'|'.join(_SECONDS)})S?"
_INSTANT = r"(-?[0-9]{1,9})-([0-9]{1,2})-([0-9]{1,2})T([0-9]{1,2}):([0-9]{1,2}):([0-9]{1,2}(?:\.[0-9]+)?)Z"
_BOUND = re.compile(rf"(?P<origin>NOW|{_INSTANT})?(?P<steps>(?:{_STEP}){{0,10}})")
_NUMBER = re.compile(r"[+-]?[0-9]{1,20}(\.[0-9]{1,20})?")


def check_buckets(start: str, end: str, gap: str) -> None:
    (low, _), (high, rounding), (step, step_rounding) = map(_position, (start, end, gap))
    # Rounding moves a start back by up to its unit.
    span = high - low + max(rounding, _position(start)[1])
    if step <= 0 or step_rounding > step or span / step > MAX_BUCKETS:
        raise NotOffered(f"its start, end and gap must give from 1 to {MAX_BUCKETS:,} buckets")


def _position(text: str) -> tuple[float, float]:
    """Return a number, or roughly a date in seconds; and how far rounding may have moved it."""
    if _NUMBER.fullmatch(text):
        return float(text), 0
    if not text or not (match := _BOUND.fullmatch(text)):
        raise NotOffered(f"it needs a start, an end and a gap, and {text[:50]!r} is no number or date")
    position = time.time() if match["origin"] == "NOW" else 0.0
    if instant := re.fullmatch(_INSTANT, match["origin"] or ""):
        units = zip(("YEAR", "MONTH", "DAY", "HOUR", "MINUTE", "SECOND"), (1970, 1, 1, 0, 0, 0), strict=True)
        for part, (unit, first) in zip(instant.groups(), units, strict=True):
            position += (float(part) - first) * _SECONDS[unit]
    steps = re.findall(_STEP, match["steps"])
    position += sum(int(count) * _SECONDS[unit] for count, unit in steps if count != "/")
    return position, sum(_SECONDS[unit] for count, unit in steps if count == "/")
