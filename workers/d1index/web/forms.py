"""This module reads multipart bodies as they arrive.

A large part is never held in memory or copied to a scratch file.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header

from d1index.web.context import RequestContext
from d1index.web.errors import HttpError

MAX_PARTS = 2000
_MAX_HEADER_BYTES = 2**14


@dataclass(frozen=True)
class Part:
    """One part, whose `chunks` can be read only until the next part is asked for."""

    name: str
    file_name: str | None
    media_type: str
    chunks: Iterator[bytes]

    def read(self, limit: int) -> bytes:
        content = bytearray()
        for chunk in self.chunks:
            content += chunk
            if len(content) > limit:
                raise HttpError(413, f"The part {self.name!r} is larger than the limit of {limit:,} bytes.")
        return bytes(content)

    def text(self, limit: int = 2**16) -> str:
        try:
            return self.read(limit).decode("utf-8-sig")
        except UnicodeError:
            raise HttpError(400, f"The part {self.name!r} is not UTF-8 text.") from None


def is_multipart(call: RequestContext) -> bool:
    return call.request.headers.get("content-type", "").lower().startswith("multipart/")


def read_parts(call: RequestContext) -> Iterator[Part]:
    """Yield the body's parts in order. A body that stops short raises, so read to the end before acting."""
    boundary = parse_options_header(call.request.headers.get("content-type"))[1].get(b"boundary")
    if not is_multipart(call) or not boundary:
        raise HttpError(400, "The body must be multipart/form-data, with a boundary in its Content-Type.")
    pieces = _Pieces(boundary).read(call.chunks())
    for count, headers in enumerate(pieces):
        assert isinstance(headers, dict)
        if count == MAX_PARTS:
            raise HttpError(413, f"The body has more than {MAX_PARTS:,} parts.")
        options = parse_options_header(headers.get(b"content-disposition"))[1]
        name, file_name = options.get(b"name", b""), options.get(b"filename")
        chunks = _content(pieces)
        yield Part(
            name.decode(errors="replace"),
            None if file_name is None else file_name.decode(errors="replace"),
            headers.get(b"content-type", b"").decode("latin-1"),
            chunks,
        )
        deque(chunks, maxlen=0)


# A part is its headers, any number of chunks, and None.
_Piece = dict[bytes, bytes] | bytes | None


def _content(pieces: Iterator[_Piece]) -> Iterator[bytes]:
    while isinstance(piece := next(pieces), bytes):
        yield piece


class _Pieces:
    """This class turns the parser's callbacks into something that can be pulled."""

    def __init__(self, boundary: bytes) -> None:
        self._boundary = boundary
        self._ready: deque[_Piece] = deque()
        self._head = bytearray()
        self._ended = False

    def read(self, chunks: Iterator[bytes]) -> Iterator[_Piece]:
        try:
            parser = MultipartParser(
                self._boundary,
                {
                    "on_header_field": lambda data, start, end: self._add_to_head(data[start:end]),
                    "on_header_value": lambda data, start, end: self._add_value(data[start:end]),
                    "on_header_end": lambda: self._add_to_head(b"\n"),
                    "on_headers_finished": self._end_head,
                    "on_part_data": lambda data, start, end: self._ready.append(bytes(data[start:end])),
                    "on_part_end": lambda: self._ready.append(None),
                    "on_end": self._end,
                },
            )
            for chunk in chunks:
                parser.write(chunk)
                while self._ready:
                    yield self._ready.popleft()
        except FormParserError as error:
            raise HttpError(400, f"The multipart body is malformed: {error}") from None
        if not self._ended:
            raise HttpError(400, "The multipart body stops before its closing boundary.")

    def _add_to_head(self, text: bytes) -> None:
        self._head += text
        if len(self._head) > _MAX_HEADER_BYTES:
            raise HttpError(
                400, f"A part's headers are larger than the limit of {_MAX_HEADER_BYTES:,} bytes."
            )

    def _add_value(self, text: bytes) -> None:
        # A value may come in several pieces, and only the first follows its name.
        self._add_to_head(text if b":" in self._head.rpartition(b"\n")[2] else b":" + text)

    def _end_head(self) -> None:
        lines = [line.partition(b":") for line in bytes(self._head).split(b"\n")]
        self._ready.append({name.lower(): value for name, _, value in lines})
        self._head.clear()

    def _end(self) -> None:
        self._ended = True
