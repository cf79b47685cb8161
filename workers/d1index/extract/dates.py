"""This module turns dates as people write them into instants as Solr wants them.

The host's time zone and locale play no part: no zone means UTC, and month names are English.
A missing part takes its lowest value. Each converter raises `ValueError` with the reason.
"""

import re
from datetime import date, timedelta

_NOT_A_DATE = "is not a date in a form that we know; write it as YYYY-MM-DD"
_IMPOSSIBLE = "is not a date or time that exists"
_MAX_LENGTH = 80
# Solr counts milliseconds in 64 bits, which reach back 292 million years.
_YEARS = range(-290_000_000, 10_000)
# The Gregorian calendar repeats after 400 years, so any year can borrow one that Python knows.
_CYCLE = 400

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), start=1)
    for spelling in (name, name[:3])
} | {"sept": 9}

_PLAIN = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_ZONE = r"(?:z|utc?|gmt)?(?:(?P<sign>[+-])(?P<zone_hour>\d\d?)(?::?(?P<zone_minute>\d\d))?)?"
_TIME = (
    r"(?:(?P<hour>\d\d?)(?::?(?P<minute>\d\d?)(?::?(?P<second>\d\d?))?)?(?:[.,](?P<fraction>\d+))?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?)?"
)
# After a date: a time that `T` or a space sets off, or a zone alone as XML Schema allows.
_REST = rf"(?:(?:t|(?:,? | at )(?=\d\d?:|z|ut|gmt)|(?=z$|[+-]\d\d:\d\d$)){_TIME} ?{_ZONE})?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_NAME = r"(?P<name>[a-z]{3,9})\.?"
_YEAR = r"(?P<year>\d{4})"
_ISO_YEAR = r"(?P<year>-\d{1,9}|\+?\d{3,4})"
_FORMS = (
    r"(?P<year>-\d{1,9}|\+?\d{1,4})",
    rf"{_ISO_YEAR}-(?P<month>\d\d?)(?:-(?P<day>\d\d?))?",
    rf"{_ISO_YEAR}-(?P<ordinal>\d{{3}})",
    rf"{_ISO_YEAR}-?w(?P<week>\d\d?)(?:-?(?P<weekday>\d))?",
    r"(?P<year>[12]\d{3})(?P<month>\d\d)(?P<day>\d\d)?",
    rf"{_YEAR}[/. ] ?(?P<month>\d\d?)[/. ] ?(?P<day>\d\d?)\.?",
    rf"{_YEAR}/(?P<month>\d\d?)",
    rf"{_YEAR}年(?P<month>\d\d?)月(?:(?P<day>\d\d?)日)?",
    rf"(?P<month>\d\d?)[/.-]{_YEAR}",
    rf"(?P<one>\d\d?)[/.-] ?(?P<other>\d\d?)[/.-] ?{_YEAR}",
    rf"{_WEEKDAY}(?:{_DAY}(?:\.? | of |[/-])?)?{_NAME}(?:, ?|[ /-])?{_YEAR}",
    rf"{_WEEKDAY}{_NAME}[ /-]{_DAY}(?:, ?|[ /-]){_YEAR}",
    rf"{_YEAR}(?:, |[ /-]){_NAME}(?:[ /-]{_DAY})?",
)
_TWO_DIGIT_YEAR = re.compile(r"\d\d?[/.-](\d\d?|[a-z]{3})([/.-]\d\d)?( .*)?")
_DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2212", "-"))


def as_date(text: str) -> str:
    """Read as a date."""
    if _PLAIN.fullmatch(text):
        try:
            date.fromisoformat(text)
            return text + "T00:00:00.000Z"
        except ValueError:
            pass
    elif len(text) == 4 and text.isascii() and text.isdigit():
        return text + "-01-01T00:00:00.000Z"
    if len(text) > _MAX_LENGTH:
        raise ValueError(_NOT_A_DATE)
    text = " ".join(text.lower().translate(_DASHES).split())
    for form in _FORMS:
        # Compiled on first use, and then cached by `re`: few documents need more than two of them.
        if match := re.fullmatch(form + _REST, text, re.ASCII):
            return _instant({name: part for name, part in match.groupdict().items() if part})
    if _TWO_DIGIT_YEAR.fullmatch(text):
        raise ValueError("is ambiguous, as its year has no century; write it as YYYY-MM-DD")
    raise ValueError(_NOT_A_DATE)


def _instant(parts: dict[str, str]) -> str:
    year = int(parts["year"])
    month, day = _month_and_day(parts)
    borrowed = 2000 + year % _CYCLE
    try:
        if "week" in parts:
            start = date.fromisocalendar(borrowed, int(parts["week"]), int(parts.get("weekday", 1)))
        elif "ordinal" in parts:
            start = date(borrowed, 1, 1) + timedelta(int(parts["ordinal"]) - 1)
            if start.year != borrowed:
                raise ValueError
        else:
            start = date(borrowed, month, day)
        days, milliseconds = divmod(_milliseconds(parts), 86_400_000)
    except ValueError:
        raise ValueError(_IMPOSSIBLE) from None
    start += timedelta(days)
    year += start.year - borrowed
    if year not in _YEARS:
        raise ValueError("has a year that is out of range")
    seconds, milliseconds = divmod(milliseconds, 1000)
    clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}.{milliseconds:03}"
    return f"{'-' if year < 0 else ''}{abs(year):04}-{start.month:02}-{start.day:02}T{clock}Z"


def _month_and_day(parts: dict[str, str]) -> tuple[int, int]:
    if "one" in parts:
        low, high = sorted((int(parts["one"]), int(parts["other"])))
        if 0 < low < high <= 12:
            raise ValueError("is ambiguous, as either number may be the month; write it as YYYY-MM-DD")
        return low, high
    if "name" in parts and parts["name"] not in _MONTHS:
        raise ValueError(_NOT_A_DATE)
    month = _MONTHS[parts["name"]] if "name" in parts else int(parts.get("month", 1))
    return month, int(parts.get("day", 1))


def _milliseconds(parts: dict[str, str]) -> int:
    """Return how long after the day's midnight in UTC the time is, which a zone can make negative."""
    hour, minute, second, zone_hour, zone_minute = (
        int(parts.get(name, 0)) for name in ("hour", "minute", "second", "zone_hour", "zone_minute")
    )
    if "half" in parts:
        if not 1 <= hour <= 12:
            raise ValueError
        hour = hour % 12 + (12 if parts["half"] == "p" else 0)
    total = ((hour * 60 + minute) * 60 + second) * 1000
    if fraction := parts.get("fraction"):
        unit = 1000 if "second" in parts else 60_000 if "minute" in parts else 3_600_000
        total += int(fraction) * unit // 10 ** len(fraction)
    if total > 86_400_000 or max(minute, second, zone_minute) > 59 or zone_hour > 23:
        raise ValueError
    offset = (zone_hour * 60 + zone_minute) * 60_000
    return total + offset if parts.get("sign") == "-" else total - offset
