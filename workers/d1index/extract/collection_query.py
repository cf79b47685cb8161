"""This module turns a collection's definition into the Solr query that finds its datasets.

Spacing and spare parentheses are dataone-indexer's, so that a correct query stays as it was.
"""

import re
from collections import defaultdict

from d1index.extract.paths import Element, local_name, own_texts
from d1index.extract.reading import Reading
from d1index.model.fields import excerpt

_FILTERS = ("filter", "booleanFilter", "numericFilter", "dateFilter")
_ID_FIELDS = {"id", "identifier", "seriesId"}
# These patterns are compiled on first use, since most workers never meet a collection.
_FIELD_NAME = r"[\w*][\w.*-]{0,200}"
_RANGE_END = r'[^\s\[\]{}"\\]+'
_SPECIAL_IN_QUOTES = r"""[\\:()?"']|%7B|%7D|%3A|%3F"""
# Solr reads + - ! and / as syntax only where a term begins.
_SPECIAL = _SPECIAL_IN_QUOTES + r"|[\[\]{}^~]|^[-+!/]|^(?=(?:AND|OR|NOT|&&|\|\|)$)"
_WHITESPACE = r"[ \t\n\r\u3000]"
# Each field repeats every value, so their product is what has to be bounded.
_MAX_FIELDS = 100


class _Options:
    """The options of a filter or a group: the texts of its children, by name."""

    def __init__(self, reading: Reading, element: Element) -> None:
        self.reading = reading
        self.texts: defaultdict[str, list[str]] = defaultdict(list)
        for child in element:
            self.texts[local_name(child)] += own_texts([child])

    def one(self, name: str, default: str = "") -> str:
        return next(iter(self.texts[name]), default)

    def is_on(self, name: str) -> bool:
        return self.one(name).lower() == "true"

    def operator(self, name: str, default: str) -> str:
        if (word := self.one(name, default)).upper() in ("AND", "OR"):
            return f" {word.upper()} "
        self.reading.report(f"the {name} {excerpt(word)} is not AND or OR, so {default} was used")
        return f" {default} "


def _escaped(value: str) -> str:
    if re.search(_WHITESPACE, value):
        return '"' + re.sub(_SPECIAL_IN_QUOTES, r"\\\g<0>", value) + '"'
    return re.sub(_SPECIAL, r"\\\g<0>", value)


def _values(kind: str, options: _Options) -> list[str]:
    values = options.texts["value"]
    if kind == "filter" and options.is_on("matchSubstring"):
        values = [f"*{value}*" for value in values]
    if values or kind in ("filter", "booleanFilter"):
        return [_escaped(value) for value in values]
    low, high = options.one("min", "*"), options.one("max", "*")
    for end in (low, high):
        if not re.fullmatch(_RANGE_END, end):
            raise ValueError(f"{excerpt(end)} cannot be the end of a range")
    return [f"[{low} TO {high}]"]


def _enclosed(clause: str, needed: bool = True) -> str:
    return f"({clause})" if needed else clause


def _negated(clause: str) -> str:
    # On its own a negative clause matches nothing: it needs something to subtract from.
    return f"(-{clause} AND *:* )"


def _filter(kind: str, options: _Options) -> str:
    """Return the filter's clause, or raise `ValueError` with why it has none."""
    fields, values = options.texts["field"], _values(kind, options)
    if not fields:
        raise ValueError("it has no field")
    if len(fields) > _MAX_FIELDS:
        raise ValueError(f"it has more than {_MAX_FIELDS} fields")
    for field in fields:
        if not re.fullmatch(_FIELD_NAME, field):
            raise ValueError(f"{excerpt(field)} is not the name of a field")
    if not values:
        raise ValueError(f"it has no value for {excerpt(fields[0])}")
    operator = options.operator("operator", "AND")
    clauses = [
        _enclosed(operator.join([f"{field}:{value}" for value in values]), len(values) > 1)
        for field in fields
    ]
    between = " OR " if kind == "booleanFilter" else options.operator("fieldsOperator", "OR")
    if options.is_on("exclude"):
        return _negated(_enclosed(between.join(clauses)))
    return _enclosed(between.join(clauses), len(fields) > 1)


def _clauses_by_role(reading: Reading, members: list[Element]) -> dict[str, list[str]]:
    """Return the members' clauses, by the part that each plays in its group."""
    clauses: dict[str, list[str]] = {"ordinary": [], "added": [], "parts": [], "removed": []}
    for member in members:
        if (kind := local_name(member)) == "filterGroup":
            clause, is_whole = _group(reading, member)
            if clause:
                clauses["ordinary"].append(_enclosed(clause, not is_whole))
            continue
        options = _Options(reading, member)
        try:
            clause = _filter(kind, options)
        except ValueError as reason:
            reading.report(f"a {kind} was left out, because {reason}")
            continue
        fields = options.texts["field"]
        role = "added" if _ID_FIELDS.intersection(fields) else "parts" if "isPartOf" in fields else "ordinary"
        clauses["removed" if role != "ordinary" and options.is_on("exclude") else role].append(clause)
    return clauses


# A clause, and whether it is whole: one unit that needs no parentheses to stand beside another.
_Clause = tuple[str, bool]


def _joined(operator: str, start: _Clause, more: list[str]) -> _Clause:
    if not more:
        return start
    clauses = [start[0], *more] if start[0] else more
    return operator.join(clauses), len(clauses) == 1


def _without(clause: _Clause, removed: list[str]) -> _Clause:
    text, is_whole = clause
    return _joined(" AND ", (_enclosed(text, not is_whole), True), removed) if removed else clause


def _group(reading: Reading, group: Element) -> _Clause:
    """Return a group's clause.

    Datasets named by id or by isPartOf are added to what the other filters match, or removed from it.
    """
    options = _Options(reading, group)
    exclude = options.is_on("exclude")
    members = [child for child in group if local_name(child) in (*_FILTERS, "filterGroup")]
    clauses = _clauses_by_role(reading, members)
    result: _Clause = ("", True)
    if matched := options.operator("operator", "AND").join(clauses["ordinary"]):
        result = (_enclosed(matched, len(members) > 1 or exclude), True)
    if matched and clauses["added"]:
        result = (f"(({result[0]}) OR {' OR '.join(clauses['added'])})", True)
    else:
        result = _joined(" OR ", result, clauses["added"])
    if not exclude:
        return _without(_joined(" OR ", result, clauses["parts"]), clauses["removed"])
    text, is_whole = _without(result, clauses["removed"])
    return _joined(" OR ", (text and _negated(_enclosed(text, not is_whole)), True), clauses["parts"])


def collection_query(reading: Reading, definitions: list[Element]) -> str:
    """The filters as a Solr query for current metadata."""
    query = _group(reading, definitions[0])[0] if definitions else ""
    return f"({query or '(id:*)'}) AND (-obsoletedBy:* AND formatType:METADATA)"
