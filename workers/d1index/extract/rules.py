"""The words in which a standard's table is written, and the loop that applies a table."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from d1index.extract.paths import Element, Paths, deep_texts, split_attribute
from d1index.extract.reading import Reading
from d1index.extract.schema import is_multi_valued
from d1index.model.identifiers import resolve_url
from d1index.model.xml import parse_xml

Converter = Callable[[str], Any]


@dataclass(frozen=True)
class Rule:
    """How a row of a table gets its value.

    `read` is given the reading, then the elements of each path. It returns a value or a list for
    every field of the row, or a dict that gives each its own, or None. It is skipped when it has
    paths and none matches, unless `always` is set. `about` is for the field reference.
    """

    paths: tuple[str, ...]
    read: Callable[..., Any]
    about: str
    always: bool = False


Table = Mapping[str | tuple[str, ...], Rule]


def summary(function: Callable[..., Any]) -> str:
    """Return the first paragraph of a docstring, which is what the field reference shows."""
    return " ".join((function.__doc__ or "").partition("\n\n")[0].split())


def _about(mode: str, convert: Converter | None) -> str:
    return f"{mode} {summary(convert)}" if convert else mode


def _elements_of(paths: Iterable[str]) -> list[str]:
    return [split_attribute(path)[0] for path in paths]


def first(path: str, convert: Converter | None = None, *, or_next: bool = True) -> Rule:
    """The first text that is not blank. If it does not convert, the next is tried only with `or_next`."""
    texts_of = split_attribute(path)[1]

    def read(reading: Reading, elements: list[Element]) -> Any:
        texts = texts_of(elements)
        if convert is None:
            return texts[0] if texts else None
        return reading.convert_first(texts if or_next else texts[:1], convert)

    return Rule((path,), read, _about("First.", convert))


def every(*paths: str) -> Rule:
    """One value for each run of text: all those of one path, then those of the next."""
    readers = [split_attribute(path)[1] for path in paths]

    def read(_: Reading, *found: list[Element]) -> list[str]:
        return [
            text for texts_of, elements in zip(readers, found, strict=True) for text in texts_of(elements)
        ]

    def read_one(_: Reading, elements: list[Element]) -> list[str]:
        return readers[0](elements)

    return Rule(paths, read if len(paths) > 1 else read_one, "All.")


def unique(*paths: str) -> Rule:
    """As `every`, without repeats."""
    read = every(*paths).read
    return Rule(paths, lambda *given: list(dict.fromkeys(read(*given))), "Distinct.")


def joined(path: str, separator: str = " ") -> Rule:
    """One value, made of all the text at any depth in the elements."""
    about = "All text inside, joined" + ("." if separator == " " else f" by `{separator}`.")
    return Rule((path,), lambda _, elements: separator.join(deep_texts(elements)), about)


def each(path: str, render: Callable[[Element], str]) -> Rule:
    """One value for each element, made by a function."""
    return Rule((path,), lambda _, elements: list(filter(None, map(render, elements))), summary(render))


def exists(*paths: str) -> Rule:
    return Rule(paths, lambda _, *found: any(found), "Whether there is one.", always=True)


def computed(read: Callable[..., Any], *paths: str, always: bool = False) -> Rule:
    """A hard case: a named function, whose docstring says what it does."""
    return Rule(paths, read, summary(read), always)


def _resolve_url(reading: Reading) -> str:
    """The pid's resolve URL."""
    return resolve_url(reading.pid, reading.lookups.resolve_host, as_java=True)


def _full_text(reading: Reading) -> str:
    """All the text of the document, then the pid."""
    return " ".join([*deep_texts([reading.root]), reading.pid]).rstrip(" ")


RESOLVE_URL = computed(_resolve_url)
FULL_TEXT = computed(_full_text)


def _parse_without_indentation(content: bytes) -> Element:
    return parse_xml(content, keep_indentation=False)


@dataclass(frozen=True, eq=False)
class Standard:
    """A metadata standard: its format ids, and a table from Solr fields to rules.

    `root` is a pattern for the `{namespace}name` of its root element. Standards with the same
    `family` are versions of one another: among them the root element decides, not the format id.
    """

    name: str
    format_ids: tuple[str, ...]
    fields: Table
    root: str = ""
    family: str = ""
    parse: Callable[[bytes], Any] = _parse_without_indentation

    def field_names(self) -> list[str]:
        return [name for key in self.fields for name in names_of(key)]

    def has_root(self, tag: str) -> bool:
        return bool(self.root and self._root_pattern.fullmatch(tag))

    @cached_property
    def _root_pattern(self) -> re.Pattern[str]:
        return re.compile(self.root)

    @cached_property
    def _plan(self) -> tuple[Paths | None, list["_Row"]]:
        paths = list(
            dict.fromkeys(_elements_of(path for rule in self.fields.values() for path in rule.paths))
        )
        rows = [
            (
                [paths.index(path) for path in _elements_of(rule.paths)],
                rule.always or not rule.paths,
                rule.read,
                [(name, is_multi_valued(name)) for name in names_of(key)],
            )
            for key, rule in self.fields.items()
        ]
        return Paths(*paths) if paths else None, rows

    def apply(self, reading: Reading) -> None:
        """Fill the reading's fields from its root, row by row."""
        paths, rows = self._plan
        found = paths.find(reading.root) if paths else []
        fields = reading.fields
        for indexes, always, read, targets in rows:
            if len(indexes) == 1:
                given = [found[indexes[0]]]
                if not (given[0] or always):
                    continue
            else:
                given = [found[index] for index in indexes]
                if not (always or any(given)):
                    continue
            reading.field = targets[0][0]
            try:
                value = read(reading, *given)
            except Exception as error:  # A row that fails costs only itself.
                reading.report_failure(error)
                continue
            if type(value) is dict:
                fields.update(value)
            elif value or value == 0:
                for name, multi_valued in targets:
                    if type(value) is list:
                        fields[name] = value[:] if multi_valued else value[0]
                    else:
                        fields[name] = [value] if multi_valued else value


# Where a row's elements are among those found, whether it runs without any, its function, and its fields.
_Row = tuple[list[int], bool, Callable[..., Any], list[tuple[str, bool]]]


def names_of(key: str | tuple[str, ...]) -> tuple[str, ...]:
    return (key,) if isinstance(key, str) else key
