"""This module reads the start of a file for its preview, and no more of it than is shown."""

import re
from dataclasses import dataclass, field
from enum import StrEnum
from itertools import islice
from pathlib import PurePosixPath

from charset_normalizer import from_bytes

from d1index.model.tables import Row, Table, TextReader, UnknownEncoding, UnreadableText
from d1index.web.downloads import Seekable

ROWS = 100
COLUMNS = 100
CELL_CHARACTERS = 300
TEXT_CHARACTERS = 16_000
LARGEST_IMAGE = 25 * 2**20

# Python's name and the usual one, for each encoding that a reader can choose.
ENCODINGS = {
    "utf-8": "UTF-8",
    "cp1252": "Western (Windows-1252)",
    "mac-roman": "Western (Mac Roman)",
    "cp850": "Western (DOS 850)",
    "cp1250": "Central European (Windows-1250)",
    "cp1251": "Cyrillic (Windows-1251)",
    "cp1253": "Greek (Windows-1253)",
    "cp1254": "Turkish (Windows-1254)",
    "cp1255": "Hebrew (Windows-1255)",
    "cp1256": "Arabic (Windows-1256)",
    "cp1257": "Baltic (Windows-1257)",
    "cp874": "Thai (Windows-874)",
    "cp932": "Japanese (Shift JIS)",
    "gb18030": "Simplified Chinese (GB 18030)",
    "cp950": "Traditional Chinese (Big5)",
    "cp949": "Korean (EUC-KR)",
}

_MOST_TABLE_BYTES = 2 * 2**20
_GUESSED_FROM_BYTES = 2**16
_TABLE = re.compile(r"csv|tsv|tab|text/(csv|tsv|tab-separated-values)")
_IMAGE = re.compile(r"(image/)?(png|jpe?g|gif|webp|svg(\+xml)?)")
_TEXT = re.compile(
    r"text/.*|.*[/+](json|xml|yaml|x-python|x-sh|R)|"
    r"txt|dat|md|r|rmd|py|m|sh|sql|log|(geo)?json|xml|ya?ml"
)
_IMAGE_SIGNATURES = {
    "image/png": rb"\x89PNG\r\n",
    "image/jpeg": rb"\xff\xd8\xff",
    "image/gif": rb"GIF8[79]a",
    "image/webp": rb"RIFF....WEBP",
    "image/svg+xml": rb"(\xef\xbb\xbf)?\s*(<[?!].*)?<svg[\s>]",
}


class Kind(StrEnum):
    """The ways in which a file can be shown."""

    TABLE = "table"
    TEXT = "text"
    IMAGE = "image"


def kind_of(name: str, media_type: str) -> Kind | None:
    """Return how a file would be shown, going by its name and type alone."""
    signs = (PurePosixPath(name).suffix[1:].lower(), media_type.partition(";")[0].strip())
    patterns = {Kind.TABLE: _TABLE, Kind.IMAGE: _IMAGE, Kind.TEXT: _TEXT}
    return next((kind for kind, pattern in patterns.items() if any(map(pattern.fullmatch, signs))), None)


def image_type(start: bytes) -> str | None:
    """Return the media type of an image that browsers show, going by its first bytes."""
    return next((name for name, sign in _IMAGE_SIGNATURES.items() if re.match(sign, start, re.DOTALL)), None)


@dataclass
class Preview:
    """The start of a table or a text. `problem` says why it ends early, or why there is nothing."""

    kind: Kind | None = None
    text: str = ""
    notes: list[str] = field(default_factory=list)
    header: list[str] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    columns: int = 0
    delimiter: str = ""
    encoding: str = ""
    is_encoding_guessed: bool = False
    has_more: bool = False
    problem: str | None = None


class _Counting:
    """This stream counts the bytes that are read from it."""

    def __init__(self, stream: Seekable) -> None:
        stream.seek(0)
        self._stream, self.count = stream, 0

    def read(self, size: int, /) -> bytes:
        content = self._stream.read(size)
        self.count += len(content)
        return content


def read_preview(stream: Seekable, kind: Kind | None, encoding: str | None = None) -> Preview:
    """Return the start of a file as `kind`. Without a kind, it is a table if it looks like one, else text.

    An encoding that is neither named nor UTF-8, UTF-16 or Western is guessed, and the result says so.
    """
    read = _table if kind is Kind.TABLE else _text if kind is Kind.TEXT else _either
    try:
        try:
            preview = read(stream, encoding)
            preview.is_encoding_guessed = not encoding and preview.encoding == "cp1252"
        except UnknownEncoding:
            stream.seek(0)
            # A character of several bytes must not be cut in two.
            start = stream.read(_GUESSED_FROM_BYTES)
            start = start.rpartition(b"\n")[0] or start
            guess = from_bytes(start, cp_isolation=[name.replace("-", "_") for name in ENCODINGS]).best()
            preview = read(stream, guess.encoding if guess else "cp1252")
            preview.is_encoding_guessed = True
    except UnreadableText as error:
        return Preview(problem=f"This file cannot be shown: {error}.")
    return preview


def _either(stream: Seekable, encoding: str | None) -> Preview:
    """Spreadsheets save tables as .txt too. Commas are left to files that say they are tables."""
    try:
        table = _table(stream, encoding)
    except UnknownEncoding:
        raise
    except UnreadableText:
        return _text(stream, encoding)
    is_regular = len(table.rows) > 1 and all(len(row.cells) == len(table.header) > 1 for row in table.rows)
    return table if is_regular and not table.problem and table.delimiter != "," else _text(stream, encoding)


def _text(stream: Seekable, encoding: str | None) -> Preview:
    reader, text = TextReader(_Counting(stream), encoding), ""
    for piece in reader.pieces():
        text += piece
        if len(text) > TEXT_CHARACTERS:
            break
    shown = re.sub(r"\r\n?", "\n", text[:TEXT_CHARACTERS])
    return Preview(Kind.TEXT, shown, encoding=reader.encoding, has_more=len(text) > TEXT_CHARACTERS)


def _table(stream: Seekable, encoding: str | None) -> Preview:
    counting = _Counting(stream)
    table = Table(counting, encoding=encoding)
    notes = [_cut(" ".join(filter(None, map(str.strip, row.cells)))) for row in table.notes[:ROWS]]
    preview = Preview(Kind.TABLE, notes=notes, header=_cells(table.header), delimiter=table.delimiter)
    preview.columns = _width(table.header)
    try:
        for row in islice(table, ROWS + 1):
            if len(preview.rows) == ROWS or (preview.rows and counting.count > _MOST_TABLE_BYTES):
                preview.has_more = True
                break
            preview.rows.append(Row(row.line, _cells(row.cells)))
            preview.columns = max(preview.columns, _width(row.cells))
    except UnknownEncoding:
        raise
    except UnreadableText as error:
        preview.problem = f"The rest cannot be read as a table: {error}."
    preview.encoding = table.encoding
    return preview


def _width(cells: list[str]) -> int:
    """Count the cells up to the last that is filled. Spreadsheets save empty columns after it."""
    return next((number for number in range(len(cells), 0, -1) if cells[number - 1].strip()), 0)


def _cells(cells: list[str]) -> list[str]:
    return [_cut(cell.strip()) for cell in cells[:COLUMNS]]


def _cut(text: str) -> str:
    return text if len(text) <= CELL_CHARACTERS else text[:CELL_CHARACTERS] + "…"
