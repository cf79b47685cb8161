"""This module runs the standards and fields that an operator adds, and makes their values fit for Solr."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from d1index.extract.dates import as_date
from d1index.extract.geometry import as_latitude, as_longitude
from d1index.extract.json_text import clean_text
from d1index.extract.paths import Element
from d1index.extract.places import BOUNDS, GEOHASHES, place_fields
from d1index.extract.reading import Reading
from d1index.extract.rules import FULL_TEXT, RESOLVE_URL
from d1index.extract.schema import Kind, field_type
from d1index.model.errors import SettingsError
from d1index.model.xml import UnreadableXml, parse_xml

ENTRY_POINT_GROUP = "d1index.standards"


class MetadataDocument:
    """This is the object that a plug-in's functions are given.

    Attributes:
        pid: The object's identifier.
        format_id: Its format id.
        content: Its bytes.
        xml: Its lxml root element, which is parsed on first use.

    Example:
        def station(document: MetadataDocument) -> str | None:
            return document.xml.findtext("station")
    """

    def __init__(self, pid: str, format_id: str, content: bytes) -> None:
        self.pid = pid
        self.format_id = format_id
        self.content = content
        self._xml: Element | None = None
        self._guesses: list[str] = []

    @property
    def xml(self) -> Element:
        """The lxml root element, parsed on first use, without comments and with nothing fetched.

        Raises `UnreadableXml`, which a plug-in need not catch: it becomes a problem of the document.
        """
        if self._xml is None:
            self._xml = parse_xml(self.content, guesses=self._guesses)
        return self._xml


@dataclass(frozen=True, kw_only=True)
class Plugin:
    """A plug-in gives fields for some format ids: a new standard, or additions to one that exists.

    Attributes:
        format_ids: The formats that it applies to.
        fields: From Solr field to a function of a `MetadataDocument`. The function returns a value, an
            iterable of values, or None. It may be called from several threads.
        version: Change it when results change, so that audit and reindex redo the documents.

    Raises:
        SettingsError: When it is loaded, if it has no format ids or names a field that it may not write.

    Example:
        Plugin(format_ids=["text/plain"], fields={"size_i": lambda document: len(document.content)})
    """

    format_ids: Sequence[str]
    fields: Mapping[str, Callable[[MetadataDocument], Any]]
    version: str = ""


def check_plugin(plugin: object, origin: str) -> Plugin:
    """Return the plug-in, or raise `SettingsError` if it is not one or names a forbidden field."""
    if not isinstance(plugin, Plugin):
        raise SettingsError(f"{origin} is not a d1index.Plugin.")
    if isinstance(plugin.format_ids, str) or not plugin.format_ids:
        raise SettingsError(f"{origin} needs a list of format ids.")
    for name, read in plugin.fields.items():
        if not isinstance(name, str) or field_type(name) is None:
            raise SettingsError(
                f"{origin} cannot write {name!r}: it is not a science field of the Solr schema. For a field "
                "of your own, end its name in _s, _sm, _t, _dt or the like. See docs/reference/standards.md."
            )
        if not callable(read):
            raise SettingsError(f"{origin} needs a function for {name!r}.")
    return plugin


def installed_plugins() -> list[tuple[str, Plugin]]:
    """Return the plug-ins of installed packages, by name, each with a line that changes with its version."""
    from importlib.metadata import distributions, entry_points

    # Parsing every package's entry points takes several times as long as this look, and most sites have none.
    if not any(ENTRY_POINT_GROUP in (each.read_text("entry_points.txt") or "") for each in distributions()):
        return []
    found = []
    for entry in sorted(entry_points(group=ENTRY_POINT_GROUP), key=lambda entry: (entry.name, entry.value)):
        origin = f"The plug-in {entry.name} ({entry.value})"
        try:
            loaded = entry.load()
        except Exception as error:
            raise SettingsError(f"{origin} cannot be loaded: {error!r}. Repair or uninstall it.") from None
        plugin = check_plugin(loaded, origin)
        found.append((f"{entry.value} {entry.dist.version if entry.dist else ''} {plugin.version}", plugin))
    return found


def _as_real(limit: float) -> Callable[[str], float]:
    def convert(text: str) -> float:
        number = float(text) if re.fullmatch(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", text) else math.nan
        if not abs(number) <= limit:
            raise ValueError("is not a number that the field can hold")
        return number

    return convert


def _as_whole(bits: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        match = re.fullmatch(r"([+-]?[0-9]{1,19})(\.0*)?", text)
        if not match or abs(int(match[1])) >= 2 ** (bits - 1):
            raise ValueError("is not a whole number that the field can hold")
        return int(match[1])

    return convert


def _as_boolean(text: str) -> bool:
    if text.lower() not in ("true", "false", "1", "0"):
        raise ValueError("is not true or false")
    return text.lower() in ("true", "1")


_BY_KIND: dict[Kind, Callable[[str], Any]] = {
    "term": str,
    "text": str,
    "date": as_date,
    "float": _as_real(3.4e38),
    "double": _as_real(1.7e308),
    "int": _as_whole(32),
    "long": _as_whole(64),
    "boolean": _as_boolean,
}
_BY_NAME = dict(zip(BOUNDS, (as_latitude, as_latitude, as_longitude, as_longitude), strict=True))


def _texts(given: Any) -> list[str]:
    if isinstance(given, set | frozenset):
        given = sorted(given)
    is_several = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping | Element)
    texts = []
    for value in given if is_several else [given]:
        if not isinstance(value, str | int | float | date | None):
            raise TypeError(f"a value must be a string, number, boolean or date, not {type(value).__name__}")
        if value is not None and (
            text := clean_text(str(value).lower() if isinstance(value, bool) else str(value))
        ):
            texts.append(text)
    return texts


def _value(reading: Reading, name: str, texts: list[str]) -> Any:
    found = field_type(name)
    assert found, "check_plugin has refused every other name"
    converter = _BY_NAME.get(name) or _BY_KIND[found.kind]
    if not found.multi_valued:
        return reading.convert_first(texts, converter)
    if name == "sem_annotation":
        texts = reading.lookups.closure.expand(texts)
    return [value for text in texts if (value := reading.convert(text, converter)) is not None] or None


def apply_plugins(
    plugins: list[Plugin], document: MetadataDocument, reading: Reading, *, is_new_standard: bool
) -> None:
    """Set each field for which a plug-in finds a value. Raises `UnreadableXml` if one asks for bad XML."""
    for plugin in plugins:
        _apply(plugin, document, reading)
    for guess in document._guesses:
        reading.report(guess, "content")
    if is_new_standard:
        reading.fields.setdefault("fileID", RESOLVE_URL.read(reading))
        reading.root = document._xml
        if "text" not in reading.fields and reading.root is not None:
            reading.fields["text"] = FULL_TEXT.read(reading)


def _apply(plugin: Plugin, document: MetadataDocument, reading: Reading) -> None:
    for name, read in plugin.fields.items():
        reading.field = name
        try:
            value = _value(reading, name, _texts(read(document)))
        except UnreadableXml:
            raise
        except Exception as error:  # A function that fails costs only its field.
            reading.report_failure(error)
            continue
        if value is not None:
            reading.fields[name] = value
    if not plugin.fields.keys().isdisjoint(BOUNDS) and plugin.fields.keys().isdisjoint(GEOHASHES):
        reading.fields.update(place_fields(reading, [[str(reading.fields.get(name, "")) for name in BOUNDS]]))
