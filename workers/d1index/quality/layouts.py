"""This module finds how a table is really written, and which of its columns is which of the EML's.

A wrong delimiter or count of header lines would make every row a fault. So it is one finding, and the rest
of the table is checked as it is written.
"""

import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

from d1index.model.tables import Readable, Table, UnreadableText
from d1index.quality.eml import Column, Layout
from d1index.quality.findings import Fault, Finding
from d1index.repository.ingest.paths import composed

_SAMPLED_ROWS = 20


@dataclass(frozen=True)
class _Trial:
    """A trial is what the start of a table looks like under one layout."""

    layout: Layout
    table: Table
    first_line: int
    names_found: int
    has_right_width: bool
    # The share of its values that their columns allow.
    fit: float


def open_table(stream: Readable, layout: Layout) -> Table:
    return Table(
        stream,
        delimiter=layout.delimiter,
        quote=layout.quote,
        encoding=layout.encoding,
        header_lines=layout.header_lines,
    )


def true_layout(
    path: str, start: bytes, stated: Layout, columns: Sequence[Column]
) -> tuple[Layout, list[Finding]]:
    """Return the layout under which the file's first bytes fit the columns best, and how it differs."""
    candidates = [
        replace(stated, encoding=encoding, quote=quote, delimiter=delimiter, header_lines=header_lines)
        for encoding in (stated.encoding, None)
        for quote in (stated.quote, '"')
        for delimiter in (stated.delimiter, None, " ")
        for header_lines in (stated.header_lines, None, *((0,) if stated.header_lines is None else ()))
    ]
    trials = []
    for trial in filter(None, (_try(start, layout, columns) for layout in dict.fromkeys(candidates))):
        trials.append(trial)
        if trial.names_found == len(columns) and trial.has_right_width:
            break
    if not trials:
        return stated, []
    # `max` keeps the first of equals, which is the one nearest to what the EML states.
    best = max(trials, key=lambda trial: (trial.names_found, trial.has_right_width))
    if stated.header_lines is None and not best.names_found:
        # Without a known name to go by, the first line is data if the columns allow all that is in it.
        headless = _try(start, replace(best.layout, header_lines=0), columns)
        is_typed = any(column.domain for column in columns)
        best = headless if headless and is_typed and headless.fit >= best.fit else best
    messages = []
    if stated.delimiter and best.table.delimiter != stated.delimiter:
        messages.append(f"Its delimiter is {best.table.delimiter!r}, and the EML says {stated.delimiter!r}.")
    if best.layout.quote != stated.quote:
        messages.append(f"Its quote character is {best.layout.quote!r}, and the EML says {stated.quote!r}.")
    if stated.header_lines is not None and best.layout.header_lines != stated.header_lines:
        messages.append(
            f"Its data begins on line {best.first_line}, and by the EML on line {stated.header_lines + 1}."
        )
    return best.layout, [Finding(Fault.LAYOUT, path, message) for message in messages]


def _try(start: bytes, layout: Layout, columns: Sequence[Column]) -> _Trial | None:
    try:
        table = open_table(io.BytesIO(start), layout)
    except UnreadableText:
        return None
    rows = []
    # The bytes may stop in the middle of a cell.
    with suppress(UnreadableText):
        for row in islice(table, _SAMPLED_ROWS):
            rows.append(row)
    names = {_loosely(column.name) for column in columns} & set(map(_loosely, table.header))
    right = [row for row in rows if has_width(row.cells, len(columns))]
    allowed = [
        column.judge(cell.strip(), table.delimiter != ",") is None
        for row in right
        for column, cell in zip(columns, row.cells, strict=False)
    ]
    fit = sum(allowed) / len(allowed) if allowed else 0
    return _Trial(layout, table, rows[0].line if rows else 1, len(names), 2 * len(right) > len(rows), fit)


def has_width(cells: Sequence[str], width: int) -> bool:
    """Say whether a row has this many cells. Spreadsheets may add empty ones."""
    return len(cells) == width or (len(cells) > width and not any(map(str.strip, cells[width:])))


def _loosely(name: str) -> str:
    return re.sub(r"[\W_]", "", composed(name)).casefold() or name


def match_columns(
    path: str, header: Sequence[str], columns: Sequence[Column]
) -> tuple[dict[int, Column], list[Finding]]:
    """Return the EML's column for each position of the header that has one, and how the two differ."""
    positions: dict[int, int] = {}
    for spelling in (composed, _loosely):
        free: dict[str, list[int]] = {}
        taken = set(positions.values())
        for position, name in enumerate(header):
            if position not in taken:
                free.setdefault(spelling(name), []).append(position)
        for number, column in enumerate(columns):
            if number not in positions and (places := free.get(spelling(column.name))):
                positions[number] = places.pop(0)
    # If no column has moved, one with another name is still that column.
    if len(header) == len(columns) and all(number == position for number, position in positions.items()):
        positions = {number: number for number in range(len(columns))}
    findings = list(_column_findings(path, header, columns, dict(sorted(positions.items()))))
    return {position: columns[number] for number, position in positions.items()}, findings


def _column_findings(
    path: str, header: Sequence[str], columns: Sequence[Column], positions: dict[int, int]
) -> Iterator[Finding]:
    if len(header) != len(columns):
        message = f"It has {len(header):,} columns, and the EML describes {len(columns):,}."
        yield Finding(Fault.COLUMN_COUNT, path, message)
    for number, column in enumerate(columns):
        if number not in positions:
            yield Finding(Fault.COLUMN_NAME, path, "The file has no column of this name.", column.name)
        elif (name := composed(header[positions[number]])) != composed(column.name):
            yield Finding(Fault.COLUMN_NAME, path, f"The file calls it {name[:100]!r}.", column.name)
    for position in sorted(set(range(len(header))) - set(positions.values())):
        name = header[position][:100] or f"number {position + 1}"
        yield Finding(Fault.COLUMN_NAME, path, "The EML describes no column of this name.", name)
    for (number, position), expected in zip(positions.items(), sorted(positions.values()), strict=True):
        if position != expected:
            message = f"It is column {position + 1} of the file, and {number + 1} of the EML."
            yield Finding(Fault.COLUMN_ORDER, path, message, columns[number].name)
            break
