"""This module reads delimited tables as people save them, a row at a time and in constant memory."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple, Protocol

from d1index.model.encodings import StreamDecoder, UndecodableText
from d1index.model.errors import D1IndexError

MAX_ROW_CHARACTERS = 2**22
# In the order that settles a tie: commas are also common inside the cells of the other kinds.
DELIMITERS = ("\t", ";", "|", ",")

_BLOCK_BYTES = 2**14
_SAMPLE_LINES = 60
_SAMPLE_CHARACTERS = 2**20
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\s*\Z', re.IGNORECASE)
_NUMBER = re.compile(r"[\s(]*[-+\u2212]?[.,]?\d[\d.,:/ \xa0'-]*(?:[eE][-+]?\d+)?[\s%)]*")
_DECIMAL_COMMA = re.compile(r"\s*[-+]?\d+(,\d+)?\s*")
_CONTROL_BYTE = re.compile(rb"[\x00-\x08\x0e-\x19]")
_SIGNATURES = {
    b"PK\x03\x04": "it is a zip file or a workbook (.xlsx or .ods), not text. Save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "it is an Excel workbook (.xls), not text. Save the sheet as CSV",
    b"\x1f\x8b": "it is compressed with gzip, not text",
    b"%PDF-": "it is a PDF document, not text",
}


class UnreadableText(D1IndexError):
    """The bytes are not text, or not a table. The message, such as "it is binary, not text", says why."""


class UnknownEncoding(UnreadableText):
    """The bytes may well be text, but are not in the encoding that was named or assumed."""


class Readable(Protocol):
    """A binary stream."""

    def read(self, size: int, /) -> bytes: ...


class Row(NamedTuple):
    """One record. `line` is the line of the file on which it begins, counted from 1."""

    line: int
    cells: list[str]


class TextReader:
    """This reads the lines of a text file, each with its line break, in pieces of 16 kB."""

    def __init__(self, stream: Readable, encoding: str | None = None) -> None:
        self._stream = stream
        self._block = stream.read(_BLOCK_BYTES)
        for signature, cause in _SIGNATURES.items():
            if self._block.startswith(signature):
                raise UnreadableText(cause)
        try:
            self._decoder = StreamDecoder(self._block, encoding)
        except UndecodableText as error:
            raise UnknownEncoding(str(error)) from None
        # A logger may leave a stray zero byte in its text. In binary data, a tenth or more are such bytes.
        unpadded = self._block.rstrip(b"\0")
        is_binary = len(_CONTROL_BYTE.findall(unpadded)) * 50 > len(unpadded)
        if is_binary and not self.encoding.startswith(("utf-16", "utf-32")):
            raise UnreadableText("it is binary, not text")

    @property
    def encoding(self) -> str:
        """Python's name for the encoding that the bytes so far were read in."""
        return self._decoder.encoding

    def pieces(self) -> Iterator[str]:
        """Yield the text in pieces that may end anywhere. Raises `UnknownEncoding`."""
        while True:
            try:
                yield self._decoder.decode(self._block)
            except UndecodableText as error:
                raise UnknownEncoding(str(error)) from None
            if not self._block:
                return
            self._block = self._stream.read(_BLOCK_BYTES)

    def lines(self) -> Iterator[str]:
        """Yield the lines, whether they end in LF, CRLF or CR. Raises `UnreadableText`."""
        unfinished = ""
        for piece in self.pieces():
            unfinished += piece
            if "\n" in piece or "\r" in piece:
                lines = io.StringIO(unfinished, newline="").readlines()
                # A line that ends in CR may have its LF in the next piece.
                unfinished = "" if lines[-1].endswith("\n") else lines.pop()
                yield from lines
            elif len(unfinished) > MAX_ROW_CHARACTERS:
                raise UnreadableText(f"it has a line of more than {MAX_ROW_CHARACTERS:,} characters")
        yield from io.StringIO(unfinished.rstrip("\x00\x1a"), newline="")


class Table:
    """A delimited table in a binary stream. Iterate over it, once, for its data rows.

    What is not given is told from the first 60 lines. `header` has the columns' names, trimmed, and is
    empty if there are none. `notes` has the other rows before the data, such as a title. Rows in which
    every cell is blank are passed over. A cell loses the spaces at its start, and nothing else.

    Args:
        stream: The file. It is read only as far as rows are asked for, and is not closed.
        delimiter: One character. With a space, a run of spaces counts as one.
        quote: The character that encloses a cell.
        encoding: What the file is said to be in. A byte-order mark outranks it.
        header_lines: How many lines precede the data, blank ones included. With 0 there is no header.

    Raises:
        UnreadableText: Here or while iterating, for bytes that are not text or a quote that is not closed.

    Example:
        >>> table = Table(io.BytesIO(b"Kelp survey\\n\\nreef;area\\nNorth;4,5\\n"))
        >>> table.header, list(table)
        (['reef', 'area'], [Row(line=4, cells=['North', '4,5'])])
    """

    def __init__(
        self,
        stream: Readable,
        *,
        delimiter: str | None = None,
        quote: str = '"',
        encoding: str | None = None,
        header_lines: int | None = None,
    ) -> None:
        if (
            len(quote) != 1
            or len(delimiter or ",") != 1
            or {delimiter, quote} & {"\r", "\n"}
            or delimiter == quote
        ):
            raise UnreadableText(f"{delimiter!r} and {quote!r} cannot be a delimiter and a quote character")
        csv.field_size_limit(max(csv.field_size_limit(), 2 * MAX_ROW_CHARACTERS))
        self._text = TextReader(stream, encoding)
        lines = self._text.lines()
        sample = _sample(lines)
        if sample and (hint := _EXCEL_HINT.match(sample[0])) and hint[1] not in (quote, "\r"):
            delimiter, sample[0] = delimiter or hint[1], "\n"
        self.delimiter = delimiter or _likeliest_delimiter(sample, quote)
        self._rows = _parse(chain(sample, lines), self.delimiter, quote)

        sampled = list(_parse_sample(sample, self.delimiter, quote))
        if header_lines is not None:
            before_data = [row for row in sampled if row.line <= header_lines]
            found = _find_header(sampled)
            header = found if found in before_data else next(reversed(before_data), None)
            self._first_data_line = header_lines + 1
        else:
            header = _find_header(sampled)
            self._first_data_line = header.line + 1 if header else 1
            if header and all(_NUMBER.fullmatch(cell) for cell in header.cells if cell.strip()):
                self._first_data_line = header.line
                header = None
        self.header = [name.strip() for name in header.cells] if header else []
        self.notes = [row for row in sampled if row.line < self._first_data_line and row != header]

    @property
    def encoding(self) -> str:
        """Python's name for the encoding that the bytes so far were read in."""
        return self._text.encoding

    def __iter__(self) -> Iterator[Row]:
        return (row for row in self._rows if row.line >= self._first_data_line)


def _sample(lines: Iterator[str]) -> list[str]:
    """Take the first lines. A long block of comments, as instruments write, does not count among them."""
    sample: list[str] = []
    counted = characters = 0
    for line in lines:
        sample.append(line)
        counted += not line.startswith("#")
        characters += len(line)
        if counted == _SAMPLE_LINES or characters > _SAMPLE_CHARACTERS:
            break
    return sample


def _parse(lines: Iterable[str], delimiter: str, quote: str) -> Iterator[Row]:
    first_line, characters, has_ended = 1, 0, False

    def feed() -> Iterator[str]:
        nonlocal characters, has_ended
        for line in lines:
            characters += len(line)
            if characters > MAX_ROW_CHARACTERS:
                raise UnreadableText(
                    f"the row at line {first_line:,} has more than {MAX_ROW_CHARACTERS:,} characters. "
                    "A quote there may not be closed"
                )
            yield line
        has_ended = True

    # Skipping spaces lets `a, "b, c"` be two cells, and makes a run of spaces one delimiter.
    reader = csv.reader(feed(), delimiter=delimiter, quotechar=quote, skipinitialspace=True)
    for cells in reader:
        # The reader asks for a line past the last only while it is inside quotes.
        if has_ended:
            raise UnreadableText(f"a quote in the row at line {first_line:,} is never closed")
        if any(map(str.strip, cells)):
            yield Row(first_line, cells)
        first_line, characters = reader.line_num + 1, 0


def _parse_sample(sample: Sequence[str], delimiter: str, quote: str) -> Iterator[Row]:
    """Like `_parse`, for lines that may stop in the middle of a quoted cell."""
    try:
        yield from _parse(sample, delimiter, quote)
    except UnreadableText:
        return


def _likeliest_delimiter(sample: Sequence[str], quote: str) -> str:
    """Return the delimiter that splits the most rows into one same number of cells."""
    lines = [line for line in sample if line.strip() and not line.startswith("#")]
    has_one_name = bool(lines) and not any(delimiter in lines[0] for delimiter in DELIMITERS)
    if has_one_name and all(_DECIMAL_COMMA.fullmatch(line) for line in lines[1:]):
        return ";"

    def regular_rows(delimiter: str) -> int:
        widths = Counter(len(row.cells) for row in _parse_sample(lines, delimiter, quote))
        return max((count for width, count in widths.items() if width > 1), default=0)

    best = max(DELIMITERS, key=regular_rows)
    return best if regular_rows(best) else ","


def _is_all_words(row: Row) -> bool:
    return not any(_NUMBER.fullmatch(cell) for cell in row.cells)


def _extent(row: Row) -> int:
    """Return the number of cells up to the last that is filled. Spreadsheets pad a title with empty ones."""
    return max(index for index, cell in enumerate(row.cells, 1) if cell.strip())


def _find_header(rows: Sequence[Row]) -> Row | None:
    """Return the first row that is no title, note or comment."""
    if not rows:
        return None
    uncommented = [row for row in rows if not _is_comment(row)] or rows
    width = Counter(map(_extent, uncommented[len(uncommented) // 2 :])).most_common(1)[0][0]
    return next(
        row for index, row in enumerate(rows) if not _is_note(row, rows[index + 1 : index + 3], width)
    )


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith("#")


def _is_note(row: Row, following: Sequence[Row], width: int) -> bool:
    """Say whether a row precedes the header, in a table whose data usually has `width` columns."""
    if not following:
        return False
    next_could_be_header = _is_all_words(following[0]) and _extent(following[0]) >= width
    if _is_comment(row):
        # The last comment may be the header, as in "#id,depth".
        return next_could_be_header or _is_comment(following[0]) or _extent(row) != width
    if _extent(row) * 2 <= width:
        return True
    # A row that is nearly as wide as the table is a title only if words, and then numbers, come after it.
    if not (next_could_be_header and len(following) == 2 and not _is_all_words(following[1])):
        return False
    stands_apart = following[0].line - row.line > following[1].line - following[0].line
    return stands_apart or _extent(row) < width or not _is_all_words(row)
