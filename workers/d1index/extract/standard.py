"""This module defines a metadata standard, and applies its table of rules to a document."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from d1index.extract.markup import parse_record
from d1index.extract.paths import Element, Paths, outermost, split_attribute
from d1index.extract.reading import Reading
from d1index.extract.rules import Table, names_of
from d1index.extract.schema import is_multi_valued


class _Row(NamedTuple):
    """A row of a table, ready to run. `sources` are the positions of its paths among all the table's."""

    sources: list[int]
    always: bool
    read: Callable[..., Any]
    # Each field's name, and whether it takes several values.
    targets: list[tuple[str, bool]]


@dataclass(frozen=True, eq=False)
class Standard:
    """A metadata standard: its format ids, and a table from Solr fields to rules.

    `root` is a pattern for the `{namespace}name` of its root element. Standards with the same
    `family` are versions of one another: among them the root element decides, not the format id.

    A path that begins with `//` searches the whole document, except inside the elements at the path
    `other_works`, which describe what the record only cites or belongs to. Any other path starts at the
    elements that `described` returns for the root, and by default at the record's own root.

    `parse` is given the bytes and a list for guesses about their encoding. `follow_references` fills in
    the elements that only point to others, before any rule runs.
    """

    name: str
    format_ids: tuple[str, ...]
    fields: Table
    root: str = ""
    family: str = ""
    # Whether a document without a title is reported. A portal may go by its label alone.
    needs_title: bool = True
    parse: Callable[[bytes, list[str]], Any] = parse_record
    described: Callable[[Element], list[Element]] | None = None
    other_works: str = ""
    follow_references: Callable[[Reading, list[Element]], None] | None = None

    def field_names(self) -> list[str]:
        """Return the fields that the table may fill."""
        return [name for key in self.fields for name in names_of(key)]

    def has_root(self, tag: str) -> bool:
        """Return whether a document whose root element has this tag is in this standard."""
        return bool(self.root and self._root_pattern.fullmatch(tag))

    def apply(self, reading: Reading) -> None:
        """Fill the reading's fields from its root, row by row."""
        found = self._find(reading) if self.root else []
        fields = reading.fields
        for sources, always, read, targets in self._rows:
            if len(sources) == 1:
                given = [found[sources[0]]]
                if not (given[0] or always):
                    continue
            else:
                given = [found[index] for index in sources]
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

    def _find(self, reading: Reading) -> list[list[Element]]:
        """Return the elements of each of the table's paths."""
        root = reading.root
        described = self.described(root) if self.described else [self._unwrapped(root)]
        if self.follow_references:
            self.follow_references(reading, described)
        from_described, from_anywhere = self._compiled_paths
        found = from_described.find(described[0]) if described else [[] for _ in self._paths[0]]
        for element in described[1:]:
            for elements, more in zip(found, from_described.find(element), strict=True):
                elements += more
        anywhere = from_anywhere.find(root)
        if self.other_works and (works := [work for work in anywhere.pop() if work not in described]):
            anywhere = _outside(works, anywhere)
        return found + anywhere

    def _unwrapped(self, root: Element) -> Element:
        """Return the record's own root, which may lie in an envelope such as an OAI-PMH response."""
        return next((element for element in root.iter("*") if self.has_root(str(element.tag))), root)

    @cached_property
    def _root_pattern(self) -> re.Pattern[str]:
        return re.compile(self.root)

    @cached_property
    def _paths(self) -> tuple[list[str], list[str]]:
        """The distinct paths that start at the described elements, and those that search everywhere."""
        paths = dict.fromkeys(
            split_attribute(path)[0] for rule in self.fields.values() for path in rule.paths
        )
        anywhere = [path for path in paths if path.startswith("//")]
        return [path for path in paths if path not in anywhere], anywhere

    @cached_property
    def _compiled_paths(self) -> tuple[Paths, Paths]:
        from_described, anywhere = self._paths
        return Paths(*from_described), Paths(*anywhere, *filter(None, [self.other_works]))

    @cached_property
    def _rows(self) -> list[_Row]:
        paths = self._paths[0] + self._paths[1]
        return [
            _Row(
                [paths.index(split_attribute(path)[0]) for path in rule.paths],
                rule.always or not rule.paths,
                rule.read,
                [(name, is_multi_valued(name)) for name in names_of(key)],
            )
            for key, rule in self.fields.items()
        ]


def _outside(works: list[Element], found: list[list[Element]]) -> list[list[Element]]:
    """Return the found elements without those that are inside one of the works."""
    tags = {str(element.tag) for elements in found for element in elements}
    inside = {element for work in outermost(works) for element in work.iterdescendants(*tags)} if tags else ()
    if not inside:
        return found
    return [[element for element in elements if element not in inside] for elements in found]
