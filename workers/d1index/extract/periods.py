"""This module turns the periods that a record covers into one `beginDate` and one `endDate`."""

import re
from calendar import monthrange
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import datetime, timedelta

from d1index.extract.dates import as_date
from d1index.extract.paths import Element, Paths, deep_texts, values_of
from d1index.extract.reading import Reading
from d1index.extract.rules import Rule
from d1index.model.fields import Fields, excerpt, solr_date

PERIOD_FIELDS = ("beginDate", "endDate")

# A period's begin and end as written. An end that is not given is "", and one that is open is `OPEN`.
# A single date, or a whole period in one text, stands in both places.
Period = tuple[str, str]
OPEN = ".."

_OPEN_WORDS = (OPEN, "present", "now", "ongoing", "current", "onwards", "on", "open")
_UNKNOWN_WORDS = ("", "unknown", "null")
_MAX_LENGTH = 170
_ONE_DATE = re.compile(r"[0-9]{4}(?:-[0-9]{2}-[0-9]{2}|[0-9]{4})?")
_PLAIN_PERIOD = re.compile(f"{_ONE_DATE.pattern}/{_ONE_DATE.pattern}")
_SPAN = (
    r"(?i)(?:from )?(.*?\d{4}.*?) ?(?: (?:to|through|until|and) |--|[-\u2013\u2014|]| (?=on)) ?"
    rf"(\d{{4}}.*|[a-z\d].*[ /.-]\d{{4}}|{'|'.join(map(re.escape, _OPEN_WORDS))})"
)
_LABELLED_SPAN = r"(?i)(?:begin|start):? (.+?)[;,]? end:? (.+?);?"
_ZONE = r"T.*?(Z|[+-]\d\d(?::?\d\d)?)"
_DURATION = r"P(?=.*\d)(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)W)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?)?"


def period_fields(
    reading: Reading, periods: Iterable[Period], convert: Callable[[str], str] = as_date
) -> Fields:
    """Return the earliest begin and the latest end. If any period is open at one end, so is the whole.

    `convert` reads one date. Each date that it refuses is reported, and left out.
    """
    read = [_instants(reading, period, convert) for period in dict.fromkeys(periods)]
    if len(read) == 1:
        return {name: end for name, end in zip(PERIOD_FIELDS, read[0], strict=True) if end and end != OPEN}
    dates = [instant for period in read for instant in period if instant and instant != OPEN]
    fields: Fields = {}
    for side, (name, extreme) in enumerate(zip(PERIOD_FIELDS, (min, max), strict=True)):
        ends = [period[side] for period in read if period[side]]
        if ends and OPEN not in ends:
            # A period that gives only its other end still shows how far the whole reaches.
            fields[name] = extreme(dates, key=_in_order_of_time)
    return fields


def is_period(text: str) -> bool:
    """Return whether the text is a date or a period, as against the name of an era or a place."""
    return any(map(_is_date, _split(text)))


def periods(ranges: str, begin: str, end: str, dates: str, convert: Callable[[str], str] = as_date) -> Rule:
    """Return the rule for `ranges` that have a `begin` and an `end` inside, and for single `dates`."""
    ends_of = Paths(begin, end)

    def read(reading: Reading, range_elements: list[Element], date_elements: list[Element]) -> Fields:
        found = [(text, text) for text in values_of(date_elements)]
        for element in range_elements:
            begins, ends = map(values_of, ends_of.find(element))
            found.append((begins[0] if begins else "", ends[0] if ends else ""))
        return period_fields(reading, found, convert)

    about = f"The earliest `{begin}` and the latest `{end}`. A single date counts as both."
    return Rule((ranges, dates), read, about)


def other_time_scale(path: str) -> Rule:
    """Return the rule that reports ages such as "Pleistocene", which a date field cannot hold."""

    def read(reading: Reading, elements: list[Element]) -> None:
        for element in elements:
            if texts := deep_texts([element]):
                reading.report(f"{excerpt(' '.join(texts))} is not on the calendar, and was left out")

    return Rule((path,), read, "No value: a time that is not on the calendar is reported.")


def _in_order_of_time(instant: str) -> tuple[int, str]:
    end_of_year = instant.index("-", 1)
    return int(instant[:end_of_year]), instant[end_of_year:]


def _instants(reading: Reading, period: Period, convert: Callable[[str], str]) -> Period:
    """Return the period's ends as Solr's dates, `OPEN`, or "" for one that is not known."""
    # Nearly every period is two plain dates in order.
    if _PLAIN_PERIOD.fullmatch("/".join(period)) and period[0] <= period[1]:
        with suppress(ValueError):
            return convert(period[0]), convert(period[1])

    def instant(text: str, field: str) -> str:
        if text.lower() in _OPEN_WORDS:
            return OPEN
        return "" if text.lower() in _UNKNOWN_WORDS else reading.convert(text, convert, field) or ""

    def shifted(start: str, duration: str, sign: int, field: str) -> str:
        return reading.convert(duration, lambda text: _shifted(start, text, sign), field) or ""

    first, last = _split(period[0])[0], _split(period[1])[1]
    if first == last:
        only = instant(first, "beginDate")
        return ("" if only == OPEN else only), only
    if last.startswith("P") and re.fullmatch(_DURATION, last):
        begin = instant(first, "beginDate")
        return begin, shifted(begin, last, 1, "endDate")
    if first.startswith("P") and re.fullmatch(_DURATION, first):
        end = instant(last, "endDate")
        return shifted(end, first, -1, "beginDate"), end
    begin, end = instant(first, "beginDate"), instant(last, "endDate")
    # Only years are compared, because an end such as "2004" stands for the first instant of that year.
    if {begin, end}.isdisjoint(("", OPEN)) and _in_order_of_time(end)[0] < _in_order_of_time(begin)[0]:
        reading.report(f"{excerpt(last)} is before the period's begin, {excerpt(first)}", "endDate")
    return begin, end


def _is_date(text: str) -> bool:
    try:
        return bool(as_date(text))
    except ValueError:
        return False


def _split(text: str) -> Period:
    """Return the two ends of a period that is written as one text, or else the text twice."""
    if not text or _ONE_DATE.fullmatch(text) or len(text) > _MAX_LENGTH or _is_date(text):
        return text, text
    if text.count("/") == 1 and text.lower() != "n/a":
        begin, end = (side.strip() or OPEN for side in text.split("/"))
        return begin, _completed(end, begin)
    words = " ".join(text.split())
    span = re.fullmatch(_LABELLED_SPAN, words) or re.fullmatch(_SPAN, words)
    return (span[1], span[2]) if span else (text, text)


def _completed(end: str, begin: str) -> str:
    """Return an end with the parts that ISO 8601 lets it share with the begin, as in 2018-02-15/03-14."""
    begin_day = begin.partition("T")[0]
    if re.match(r"T?\d\d:\d\d", end):
        end = f"{begin_day}T{end.removeprefix('T')}"
    end_day = end.partition("T")[0]
    shortened = r"\d{4}-\d\d/\d\d|\d{4}-\d\d-\d\d/(\d\d-)?\d\d|\d{8}/(0\d|1[0-2])?\d\d"
    if re.fullmatch(shortened, f"{begin_day}/{end_day}"):
        end = begin_day[: -len(end_day)] + end
    zone = re.fullmatch(".*" + _ZONE, begin)
    is_local_time = re.match(r"\d.*T", end) and not re.fullmatch(".*" + _ZONE, end)
    return end + zone[1] if zone and is_local_time else end


def _shifted(instant: str, duration: str, sign: int) -> str:
    """Return the instant that lies an ISO 8601 duration later, or with a `sign` of -1 earlier."""
    parts = re.fullmatch(_DURATION, duration)
    assert parts, "the caller has matched it"
    try:
        years, months, weeks, days, hours, minutes, seconds = (float(part or 0) for part in parts.groups())
        start = datetime.fromisoformat(instant)
        year, month = divmod(start.year * 12 + start.month - 1 + sign * int(years * 12 + months), 12)
        moved = start.replace(year, month + 1, min(start.day, monthrange(year, month + 1)[1]))
        rest = timedelta(weeks=weeks, days=days, hours=hours, minutes=minutes, seconds=seconds)
        return solr_date(moved + sign * rest)
    except (ValueError, OverflowError):
        raise ValueError("is a duration that leads to no date") from None
