"""This module reads dates and times by an EML `formatString`, such as `YYYY-MM-DDThh:mm:ssZ`.

EML writes months as `MM` and minutes as `mm`, but people write both in either case. So an `m` means minutes
only next to hours or seconds.
"""

import calendar
import re
from datetime import UTC, datetime, timedelta

_TOKEN = re.compile(
    r"(?<=[hms])\s?(?:Z?(?:\+/?-|[+±-])hh(?::?mm)?|z|tzd)$|(?<=s)\.[sf]+|a/p|am/pm|[ap]m$|month|mon|www"
    r"|hh24|mi|y+|m+|d+|h+|s+|.",
    re.IGNORECASE | re.DOTALL,
)
_MONTH_NAMES = "january february march april may june july august september october november december".split()  # noqa: SIM905
_MONTHS = {form: n for n, name in enumerate(_MONTH_NAMES, 1) for form in (name, name[:3])} | {"sept": 9}
_ZONE = r"\s?(?P<zone>Z|UTC|[+-]\d\d?(?::?\d\d)?)"
_ISO = re.compile(
    r"(?P<year>\d{4})(?:-?(?P<month>\d\d)(?:-?(?P<day>\d\d)(?:[T ](?P<hour>\d\d)"
    rf"(?::?(?P<minute>\d\d)(?::?(?P<second>\d\d)(?P<fraction>\.\d+)?)?)?(?:{_ZONE})?)?)?)?",
    re.ASCII,
)
_NUMBERS = {"y": "year", "d": "day", "h": "hour", "s": "second"}
# A format without a year must still allow the 29th of February.
_LEAP_YEAR = 2000


class DateFormat:
    """This is a parser for one format. Making it raises ValueError if the format is not understood."""

    def __init__(self, text: str) -> None:
        self._is_iso = re.fullmatch(r"iso[ -]?8601", text, re.IGNORECASE) is not None
        text = "YYYY" if self._is_iso else text
        tokens = [token.lower() for token in _TOKEN.findall(text)] if len(text) <= 100 else []
        try:
            self._pattern = re.compile(
                "".join(_expression(tokens, index) for index in range(len(tokens))), re.IGNORECASE | re.ASCII
            )
        except re.error:
            raise ValueError("it has one field twice") from None
        if not self._pattern.groups:
            raise ValueError("it has no field")

    def parse(self, value: str) -> datetime | None:
        """Return the moment, or None if the value is not a real one in this format. No zone means UTC."""
        if not (found := (_ISO if self._is_iso else self._pattern).fullmatch(value)):
            return None
        try:
            return _moment({name: text for name, text in found.groupdict().items() if text})
        except (ValueError, KeyError, OverflowError):
            return None


def _expression(tokens: list[str], index: int) -> str:
    token = tokens[index]
    before, after = tokens[index - 1] if index else " ", "".join(tokens[index + 1 : index + 2]) or " "
    if token in ("a/p", "am/pm", "am", "pm"):
        return r"(?P<half>[AP])M?"
    if token in ("month", "mon", "www", "mmm", "mmmm"):
        return r"(?P<month_name>[A-Z]{3,9})"
    if token.strip() in ("z", "tzd") or (len(token) > 2 and token[0] in " z+-±"):
        return _ZONE
    if len(token) > 1 and token[0] == ".":
        # Seconds may always have a fraction.
        return ""
    if token == "ddd":
        return r"(?P<day_of_year>\d{1,3})"
    if token in ("yyyy", "yy"):
        return rf"(?P<year>\d{{{len(token)}}})"
    if token in ("m", "mm", "mi", "d", "dd", "h", "hh", "hh24", "s", "ss"):
        name = _NUMBERS.get(token[0]) or ("minute" if _is_minutes(tokens, index) else "month")
        # Spreadsheets drop a leading zero, which does no harm where a separator follows.
        is_packed = (before[0].isalpha() and before != "t") or (after[0].isalpha() and after not in "tz")
        is_first_hour = name == "hour" and not index
        fraction = r"(?P<fraction>\.\d+)?" if name == "second" else ""
        return rf"(?P<{name}>\d{{{2 if is_packed and not is_first_hour else 1},2}}){fraction}"
    if token.isalnum() and token != "t":
        raise ValueError(f"{token!r} is not a field of a date")
    return re.escape(token)


def _is_minutes(tokens: list[str], index: int) -> bool:
    fields_before = [token for token in tokens[:index] if token[0] in "ymdhs"]
    fields_after = [token for token in tokens[index + 1 :] if token[0] in "ymdhs"]
    if not fields_before and not fields_after:
        raise ValueError("on its own, an m may be a month or a minute")
    follows_hour = bool(fields_before) and fields_before[-1][0] == "h"
    return tokens[index] == "mi" or follows_hour or (bool(fields_after) and fields_after[0][0] == "s")


def _moment(fields: dict[str, str]) -> datetime:
    year = int(fields.get("year", _LEAP_YEAR))
    if len(fields.get("year", "")) == 2:
        year += 1900 if year >= 69 else 2000
    month = _MONTHS[fields["month_name"].lower()] if "month_name" in fields else int(fields.get("month", 1))
    hour, minute, second = (int(fields.get(name, 0)) for name in ("hour", "minute", "second"))
    if "half" in fields:
        if not 1 <= hour <= 12:
            raise ValueError
        hour = hour % 12 + (12 if fields["half"].lower() == "p" else 0)
    day_of_year = int(fields.get("day_of_year", 1))
    # Loggers end a day at 24:00, and a leap second is the 60th.
    is_time = (hour < 24 and minute < 60 and second <= 60) or (hour, minute, second) == (24, 0, 0)
    if not is_time or not 1 <= day_of_year <= 365 + calendar.isleap(year):
        raise ValueError
    seconds = 3600 * hour + 60 * minute + second + float(fields.get("fraction", 0))
    if (zone := fields.get("zone", "Z").replace(":", ""))[0] in "+-":
        hours, minutes = (zone[1:-2], zone[-2:]) if len(zone) > 3 else (zone[1:], "0")
        seconds -= int(zone[0] + "1") * (3600 * int(hours) + 60 * int(minutes))
    start = datetime(year, month, int(fields.get("day", 1)), tzinfo=UTC)
    return start + timedelta(day_of_year - 1, seconds)
