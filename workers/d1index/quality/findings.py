"""This module is what a check reports."""

from dataclasses import dataclass, field
from enum import StrEnum

FIRST_ROWS = 5
_LONGEST_VALUE = 60


class Fault(StrEnum):
    """These are the kinds of finding. Their values are public, in `--json` and in `--ignore`."""

    MISSING_FILE = "missing-file"
    UNDESCRIBED_FILE = "undescribed-file"
    SIZE = "size"
    CHECKSUM = "checksum"
    UNREADABLE = "unreadable"
    LAYOUT = "layout"
    COLUMN_COUNT = "column-count"
    COLUMN_NAME = "column-name"
    COLUMN_ORDER = "column-order"
    ROW_LENGTH = "row-length"
    ROW_COUNT = "row-count"
    TYPE = "type"
    RANGE = "range"
    CODE = "code"


@dataclass(frozen=True, slots=True)
class RowAtFault:
    """This is one row that has a fault.

    `line` is the line of the file on which the row begins, counted from 1 as an editor does.
    """

    line: int
    value: str


@dataclass
class Finding:
    """A finding is one way in which a file differs from its EML. `count` is how many rows do, if any."""

    kind: Fault
    file: str
    message: str
    column: str | None = None
    count: int = 0
    rows: list[RowAtFault] = field(default_factory=list)

    def add_row(self, line: int, value: str) -> None:
        self.count += 1
        if len(self.rows) < FIRST_ROWS:
            shown = value if len(value) <= _LONGEST_VALUE else value[:_LONGEST_VALUE] + "..."
            self.rows.append(RowAtFault(line, shown))

    def __str__(self) -> str:
        place = f"{self.file}, column {self.column}" if self.column else self.file
        text = f"{place}: {self.kind}: {self.message}"
        if not self.rows:
            return text
        first = ", ".join(f"line {row.line} ({row.value!r})" for row in self.rows)
        more = f" and {self.count - len(self.rows):,} more" if self.count > len(self.rows) else ""
        return f"{text} At {first}{more}."


@dataclass
class Report:
    """A report has the findings, and in `notes` whatever could not be checked."""

    package: str
    metadata: list[str] = field(default_factory=list)
    files: int = 0
    tables: int = 0
    rows: int = 0
    findings: list[Finding] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
