"""This is what we know of Metacat's schema: what it must declare, and what it does to a document."""

import re
import struct
from collections.abc import Collection, Iterator
from fnmatch import fnmatchcase
from typing import Any

from d1index.model.errors import SettingsError
from d1index.model.fields import Fields
from d1index.model.xml import UnreadableXml, parse_xml
from d1index.solr.client import Forbidden, Solr, UpdateRefused

VERSION = "_version_"

# Solr fills these in itself, and refuses a document that also brings its own values for them.
ADDED_BY_SOLR = frozenset({VERSION, "_root_", "identifier", "sku", "datePublished", "updateDate"})

_DEFAULTS = {"isService": False, "serviceCoupling": "false"}
_INSTANT = re.compile(r"(-?\d{4,}-\d\d-\d\dT\d\d:\d\d:\d\d)(?:\.(\d*?)0*)?Z")


def version_at(seconds: float) -> int:
    """Return the lowest `_version_` that Solr gives to a write at this Unix time."""
    return int(seconds * 1000) << 20


def check_schema(solr: Solr, needed: Collection[str]) -> None:
    """Raise `SettingsError` unless the schema takes every one of the fields."""
    lacking = [f'"{name}"' for name in lacking_fields(solr, {*needed, VERSION})]
    if lacking:
        listed = ", ".join(lacking[:10]) + (f" and {len(lacking) - 10} more" if len(lacking) > 10 else "")
        raise SettingsError(
            f"Solr at {solr.url} has no field {listed}. Its schema is older than this worker needs. "
            'See docs/how-to/solr.md, "Upgrading the schema".'
        )


def lacking_fields(solr: Solr, names: Collection[str]) -> list[str]:
    """Return those of the fields that the schema does not take, in order."""
    wanted = sorted(filter(None, names))
    try:
        root = parse_xml(solr.schema())
    except UnreadableXml:
        raise SettingsError(f"{solr.url} does not give a Solr schema. Check --solr-url.") from None
    except Forbidden:
        return _unknown_to_searches(solr, wanted)
    declared = {element.get("name") for element in root.iter("field")}
    patterns = [e.get("name", "") for e in root.iter("dynamicField") if e.get("type") != "ignored"]
    return [
        name
        for name in wanted
        if name not in declared and not any(fnmatchcase(name, pattern) for pattern in patterns)
    ]


def _unknown_to_searches(solr: Solr, names: list[str]) -> list[str]:
    """Find lacking fields without reading the schema, which Solr's stock `index` user may not do.

    Solr refuses a query that names a field which it lacks, and says which. No pid holds a space, so the
    query matches nothing, and costs nothing.
    """
    lacking: list[str] = []
    while remaining := [name for name in names if name not in lacking]:
        clauses = " ".join(f"{name}:*" for name in remaining)
        try:
            solr.select(f'+id:"no pid" +({clauses})', {"rows": 0, "q.op": "OR"})
            break
        except UpdateRefused as refusal:
            named = re.search(r'undefined field:? "?(\w+)', str(refusal))
            if not named or named[1] not in remaining:
                raise
            lacking.append(named[1])
    return sorted(lacking)


def differing_fields(indexed: Fields, wanted: Fields) -> list[str]:
    """Return the fields in which Solr would hold something else after `wanted` was written."""
    return sorted(_differing(indexed, wanted))


def differs(indexed: Fields, wanted: Fields) -> bool:
    """Say whether Solr would hold something else after `wanted` was written."""
    return any(_differing(indexed, wanted))


def _differing(indexed: Fields, wanted: Fields) -> Iterator[str]:
    for name in (indexed.keys() ^ wanted.keys()) - ADDED_BY_SOLR:
        if indexed.get(name, wanted.get(name)) != _DEFAULTS.get(name):
            yield name
    for name, value in wanted.items():
        current = indexed.get(name, value)
        if current != value and name not in ADDED_BY_SOLR:
            ours, theirs = _listed(value), _listed(current)
            if len(ours) != len(theirs) or any(map(_unlike, ours, theirs)):
                yield name


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _unlike(one: Any, other: Any) -> bool:
    return bool(one != other and _as_stored(one) != _as_stored(other))


def _as_stored(value: Any) -> Any:
    """Solr keeps coordinates in 32 bits, and drops an instant's zero fraction."""
    if isinstance(value, float) and abs(value) < 1e38:
        return struct.pack("f", value)
    if isinstance(value, str) and (instant := _INSTANT.fullmatch(value)):
        return instant[1], instant[2] or ""
    return value
