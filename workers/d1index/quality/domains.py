"""This module decides whether one value is among those that EML allows in a column."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from d1index.quality.dates import DateFormat
from d1index.quality.findings import Fault
from d1index.repository.ingest.paths import composed

Verdict = tuple[Fault, str] | None
"""What is wrong with a value, and a sentence that is the same for every such value in the column."""

_NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_WITH_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+", re.ASCII)
_ROUNDED = re.compile(r"[-+]?(\d*)\.(\d+[1-9])", re.ASCII)
_LEAST = {"natural": 1, "whole": 0, "integer": -math.inf}
_KINDS = {"natural": "natural (1, 2, 3...)", "whole": "whole (0, 1, 2...)", "integer": "integer"}
_CODES_SHOWN = 8
# R writes a bound with 15 digits, and the value that it came from may have 17.
_TOLERANCE = 1e-13


class Domain(Protocol):
    """A domain is the set of values that a column allows."""

    def judge(self, value: str, decimal_comma: bool) -> Verdict:
        """Judge a value that is trimmed, and is neither empty nor a missing-value code."""


def as_number(text: str, decimal_comma: bool = False) -> float | None:
    """Return the number, or None. Unlike `float`, this takes no `nan`, `inf` or underscore."""
    text = text.replace(",", ".") if decimal_comma else text
    return float(text) if _NUMBER.fullmatch(text) else None


class Codes:
    """This is a set of codes, in which a number matches however it is written: -9999 is -9999.0."""

    def __init__(self, codes: Iterable[str]) -> None:
        self.texts = dict.fromkeys(map(composed, codes))
        self._numbers = {as_number(code) for code in self.texts} - {None}

    def has(self, value: str, decimal_comma: bool) -> bool:
        return composed(value) in self.texts or bool(
            self._numbers and as_number(value, decimal_comma) in self._numbers
        )

    def judge(self, value: str, decimal_comma: bool) -> Verdict:
        if self.has(value, decimal_comma):
            return None
        shown = ", ".join(code[:30] for code, _ in zip(self.texts, range(_CODES_SHOWN), strict=False))
        more = f" and {len(self.texts) - _CODES_SHOWN:,} more" if len(self.texts) > _CODES_SHOWN else ""
        return Fault.CODE, f"The EML allows only the codes {shown}{more}."


@dataclass(frozen=True)
class Limit:
    """A limit is a minimum or a maximum. A date's `value` is its timestamp."""

    value: float
    text: str
    is_minimum: bool
    is_exclusive: bool

    @cached_property
    def _tolerance(self) -> float:
        """A limit such as 44.35 is usually the data's own extreme, rounded. So it admits 44.35496."""
        found = _ROUNDED.fullmatch(self.text)
        if found and len((found[1] + found[2]).lstrip("0")) >= 3:
            return 0.5 * 10.0 ** -len(found[2])
        return _TOLERANCE * abs(self.value)

    def allows(self, value: float) -> bool:
        margin = value - self.value if self.is_minimum else self.value - value
        return margin > 0 if self.is_exclusive else margin >= -self._tolerance

    def __str__(self) -> str:
        words = ("above", "at least") if self.is_minimum else ("below", "at most")
        return f"{words[not self.is_exclusive]} {self.text}"


class Bounds:
    """These are a column's `bounds` elements. Those with both ends are alternatives; the rest all apply."""

    def __init__(self, bounds: Sequence[Sequence[Limit]]) -> None:
        for_all = [limits[0] for limits in bounds if len(limits) == 1]
        self._ranges = [[*limits, *for_all] for limits in bounds if len(limits) > 1] or [for_all]
        allowed = ", or ".join(" and ".join(map(str, limits)) for limits in self._ranges)
        self._verdict = Fault.RANGE, f"The EML allows only values that are {allowed}."

    def judge(self, value: float) -> Verdict:
        for limits in self._ranges:
            for limit in limits:
                if not limit.allows(value):
                    break
            else:
                return None
        return self._verdict


@dataclass(frozen=True)
class Numbers:
    """This is a numeric domain. `number_type` is EML's: natural, whole, integer or real."""

    number_type: str
    bounds: Bounds

    def judge(self, value: str, decimal_comma: bool) -> Verdict:
        verdict = self._judge_number(as_number(value, decimal_comma))
        # In a table of tabs or semicolons 1,234 can be read in two ways, and either may be meant.
        if verdict and decimal_comma and _WITH_THOUSANDS.fullmatch(value):
            return self._judge_number(float(value.replace(",", ""))) and verdict
        return verdict

    def _judge_number(self, number: float | None) -> Verdict:
        if number is None:
            return Fault.TYPE, "The value is neither a number nor a missing-value code of the EML's."
        if self.number_type in _LEAST and not (number.is_integer() and number >= _LEAST[self.number_type]):
            return Fault.TYPE, f"The EML gives the number type as {_KINDS[self.number_type]}."
        return self.bounds.judge(number)


@dataclass(frozen=True)
class Dates:
    """This is a domain of dates or times."""

    format_text: str
    parser: DateFormat
    bounds: Bounds

    def judge(self, value: str, decimal_comma: bool) -> Verdict:
        if (moment := self.parser.parse(value)) is None:
            return Fault.TYPE, f"The value is not a date or time of the form {self.format_text}."
        return self.bounds.judge(moment.timestamp())
