"""These are the parts of which a description is made. `kind` names the macro that writes each."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar


@dataclass
class Link:
    """An address from a record. It is a link only if it is http(s). `pid` is the object that it names."""

    kind: ClassVar = "link"
    text: str
    url: str
    pid: str | None = None


@dataclass
class Tags:
    """Short values that stand side by side, such as keywords."""

    kind: ClassVar = "tags"
    values: list[str]
    note: str = ""


@dataclass
class Annotation:
    """A semantic annotation: a property and its value, each a term of an ontology."""

    kind: ClassVar = "annotation"
    property: Link
    value: Link


@dataclass
class Row:
    """A label and its values, which may be rows themselves. MetacatUI reads `css_class`."""

    kind: ClassVar = "row"
    label: str
    values: list["Block"]
    css_class: str = ""


@dataclass
class Grid:
    """A table, such as that of an entity's columns. Each cell holds any number of blocks."""

    kind: ClassVar = "grid"
    caption: str
    headings: list[str]
    rows: list[list[list["Block"]]]

    @classmethod
    def of_filled_columns(cls, caption: str, headings: list[str], rows: list[list[list["Block"]]]) -> "Grid":
        """Return the table without the columns that are empty in every row."""
        kept = [index for index in range(len(headings)) if any(row[index] for row in rows)]
        return cls(caption, [headings[index] for index in kept], [[row[i] for i in kept] for row in rows])


@dataclass
class Entity:
    """What a record says of one data file. MetacatUI matches it to a member by `id` or `file_name`."""

    kind: ClassVar = "entity"
    id: str
    name: str
    file_name: str
    blocks: list["Block"]


# A `str` that is `Markup` is HTML that `text.py` built. Any other is escaped.
Block = str | Link | Tags | Annotation | Row | Grid | Entity


@dataclass
class Section:
    """A heading and what stands under it. A folded section is closed until the reader opens it."""

    heading: str
    blocks: list[Block]
    is_folded: bool = False


def merged(blocks: Iterable[Block]) -> list[Block]:
    """Return the blocks without empty rows, and with neighbouring rows of one label as one row."""
    kept: list[Block] = []
    for block in blocks:
        if not isinstance(block, Row):
            kept.append(block)
        elif block.values and kept and _can_join(kept[-1], block):
            assert isinstance(kept[-1], Row)
            kept[-1].values += block.values
        elif block.values:
            kept.append(block)
    return kept


def _can_join(before: Block, row: Row) -> bool:
    # Two groups of nested rows would read as one group.
    if not isinstance(before, Row) or before.label != row.label or row.css_class:
        return False
    return not any(isinstance(value, Row) for value in (before.values[-1], *row.values))
