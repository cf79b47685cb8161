"""This module checks the bytes of one file, in one pass and in constant memory."""

import hashlib
from collections import deque
from collections.abc import Iterable, Iterator

from d1index.model.tables import Row, Table, UnreadableText
from d1index.quality.eml import Column, Entity
from d1index.quality.findings import Fault, Finding, Report
from d1index.quality.layouts import has_width, match_columns, open_table, true_layout
from hashstore.hashstore import Readable

_START_BYTES = 2**18
_CHUNK = 2**20
# Most columns repeat their values, so those that passed are remembered: this many in a table, if short.
_REMEMBERED_VALUES = 50_000
_LONGEST_REMEMBERED = 32


class _Measured:
    """This stream hashes what passes through it. `start` has the first bytes, which are read ahead."""

    def __init__(self, stream: Readable, algorithms: Iterable[str]) -> None:
        self._stream = stream
        self.digests = {name: hashlib.new(name, usedforsecurity=False) for name in algorithms}
        self.size = self.line_feeds = 0
        self.start = b""
        while len(self.start) < _START_BYTES and (chunk := self._take(_START_BYTES - len(self.start))):
            self.start += chunk
        self._unread = memoryview(self.start)

    def read(self, size: int, /) -> bytes:
        chunk, self._unread = self._unread[:size], self._unread[size:]
        return bytes(chunk) or self._take(size)

    def _take(self, size: int) -> bytes:
        chunk = self._stream.read(size) or b""
        self.size += len(chunk)
        self.line_feeds += chunk.count(b"\n")
        for digest in self.digests.values():
            digest.update(chunk)
        return chunk


def size_finding(path: str, size: int, entity: Entity, line_feeds: int | None = None) -> list[Finding]:
    if entity.size is None or size == entity.size:
        return []
    message = f"It has {size:,} bytes, and the EML says {entity.size:,}."
    if abs(size - entity.size) == line_feeds:
        message += " That is one for each line, so its line endings were probably converted, as git does."
    return [Finding(Fault.SIZE, path, message)]


def checksum_findings(path: str, checksums: dict[str, str], entity: Entity) -> list[Finding]:
    return [
        Finding(Fault.CHECKSUM, path, f"Its {name.upper()} is {checksums[name]}, and the EML says {stated}.")
        for name, stated in entity.checksums.items()
        if checksums.get(name, stated) != stated
    ]


def check_bytes(path: str, stream: Readable, entity: Entity, report: Report) -> None:
    """Add to the report how the file's size, checksums and table differ from the entity."""
    measured = _Measured(stream, entity.checksums)
    in_table: list[Finding] = []
    if entity.layout:
        layout, in_table = true_layout(path, measured.start, entity.layout, entity.columns)
        try:
            _check_table(path, open_table(measured, layout), entity, in_table, report)
        except UnreadableText as error:
            in_table.append(Finding(Fault.UNREADABLE, path, f"It cannot be read as a table: {error}."))
    while measured.read(_CHUNK):
        pass
    checksums = {name: digest.hexdigest() for name, digest in measured.digests.items()}
    report.findings += size_finding(path, measured.size, entity, measured.line_feeds)
    report.findings += checksum_findings(path, checksums, entity) + in_table


def _check_table(path: str, table: Table, entity: Entity, findings: list[Finding], report: Report) -> None:
    assert entity.layout
    header = list(table.header)
    while len(header) > len(entity.columns) and not header[-1]:
        header.pop()
    columns = dict(enumerate(entity.columns))
    if header:
        columns, differences = match_columns(path, header, entity.columns)
        findings += differences
    report.tables += 1
    rows = _RowChecker(path, columns, len(header or columns), table.delimiter != ",", findings)
    for row in _without_footer(table, entity.layout.footer_lines):
        rows.check(row)
        report.rows += 1
    if not (header or rows.count):
        findings.append(Finding(Fault.UNREADABLE, path, "It is empty."))
    # Some tools count the header or blank lines as records, and that misleads nobody.
    if entity.records is not None and not rows.count <= entity.records <= rows.last_line:
        message = f"It has {rows.count:,} rows, and the EML says {entity.records:,}."
        findings.append(Finding(Fault.ROW_COUNT, path, message))


def _without_footer(rows: Iterable[Row], footer_lines: int) -> Iterator[Row]:
    """Yield each row once it is known that the footer's lines come after it."""
    waiting: deque[Row] = deque()
    for row in rows:
        waiting.append(row)
        while waiting and waiting[0].line + footer_lines <= row.line:
            yield waiting.popleft()


class _RowChecker:
    """This adds one finding for each column and fault, and counts the further rows in it."""

    def __init__(
        self, path: str, columns: dict[int, Column], width: int, decimal_comma: bool, findings: list[Finding]
    ) -> None:
        self._path, self._width, self._decimal_comma, self._findings = path, width, decimal_comma, findings
        self._typed = [(at, column, set[str]()) for at, column in sorted(columns.items()) if column.domain]
        self._room = _REMEMBERED_VALUES // max(len(self._typed), 1)
        self._by_fault: dict[tuple[int, Fault, str], Finding] = {}
        self.count = self.last_line = 0

    def check(self, row: Row) -> None:
        self.count += 1
        self.last_line, cells = row
        if not has_width(cells, self._width):
            # Its values may stand in the wrong columns, so they are not judged.
            finding = self._finding(-1, None, Fault.ROW_LENGTH, f"A row should have {self._width:,} cells.")
            finding.add_row(row.line, f"{len(cells):,} cells")
            return
        for position, column, passed in self._typed:
            cell = cells[position]
            if cell in passed:
                continue
            if verdict := column.judge(cell.strip(), self._decimal_comma):
                self._finding(position, column.name, *verdict).add_row(row.line, cell)
            elif len(passed) < self._room and len(cell) <= _LONGEST_REMEMBERED:
                passed.add(cell)

    def _finding(self, position: int, column: str | None, kind: Fault, message: str) -> Finding:
        key = position, kind, message
        if key not in self._by_fault:
            self._by_fault[key] = Finding(kind, self._path, message, column)
            self._findings.append(self._by_fault[key])
        return self._by_fault[key]
