"""What we know of Metacat's schema: what it must declare, and what it does to a document."""

import re
import struct
from collections.abc import Collection, Iterator
from fnmatch import fnmatchcase
from typing import Any

from d1index.model.errors import SettingsError
from d1index.model.fields import Fields
from d1index.model.xml import UnreadableXml, parse_xml
from d1index.solr.client import Solr

VERSION = "_version_"

# Solr fills these in itself, and refuses a document that also brings its own values for them.
ADDED_BY_SOLR = frozenset({VERSION, "_root_", "identifier", "sku", "datePublished", "updateDate"})

_DEFAULTS = {"isService": False, "serviceCoupling": "false"}
_INSTANT = re.compile(r"(-?\d{4,}-\d\d-\d\dT\d\d:\d\d:\d\d)(?:\.(\d*?)0*)?Z")


def check_schema(solr: Solr, needed: Collection[str]) -> None:
    """Raise `SettingsError` unless the schema takes every one of the fields."""
    try:
        root = parse_xml(solr.schema())
    except UnreadableXml:
        raise SettingsError(f"{solr.url} does not give a Solr schema. Check --solr-url.") from None
    declared = {element.get("name") for element in root.iter("field")}
    patterns = [e.get("name", "") for e in root.iter("dynamicField") if e.get("type") != "ignored"]
    lacking = sorted(
        f'"{name}"'
        for name in {*needed, VERSION} - declared
        if name and not any(fnmatchcase(name, pattern) for pattern in patterns)
    )
    if lacking:
        listed = ", ".join(lacking[:10]) + (f" and {len(lacking) - 10} more" if len(lacking) > 10 else "")
        raise SettingsError(
            f"Solr at {solr.url} has no field {listed}. Its schema is older than this worker needs. "
            'See docs/how-to/solr.md, "Upgrading the schema".'
        )


def differing_fields(stored: Fields, wanted: Fields) -> list[str]:
    """Return the fields in which Solr would hold something else after `wanted` was written."""
    return sorted(_differing(stored, wanted))


def differs(stored: Fields, wanted: Fields) -> bool:
    return any(_differing(stored, wanted))


def _differing(stored: Fields, wanted: Fields) -> Iterator[str]:
    for name in (stored.keys() ^ wanted.keys()) - ADDED_BY_SOLR:
        if stored.get(name, wanted.get(name)) != _DEFAULTS.get(name):
            yield name
    for name, value in wanted.items():
        if (held := stored.get(name, value)) != value and name not in ADDED_BY_SOLR:
            ours, theirs = _listed(value), _listed(held)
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
