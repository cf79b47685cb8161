"""This module writes multipart/form-data bodies of known length, without holding them in memory."""

import secrets
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Streamed:
    """A file part whose `size` bytes are produced while the request is sent. It can be sent once."""

    chunks: Iterable[bytes]
    size: int


Parts = Mapping[str, str | bytes | Streamed]
"""A form's parts, in the order of sending. Text is a field, and bytes are a file."""


class BodyFailed(Exception):
    """A streamed part could not be read. This keeps `cause` from being taken for a network error."""

    def __init__(self, cause: Exception) -> None:
        self.cause = cause


def encode_form(parts: Parts) -> tuple[dict[str, str], bytes | Iterator[bytes]]:
    """Return the headers and the body of a request."""
    boundary = secrets.token_hex(16)
    pieces: list[bytes | Streamed] = []
    for name, value in parts.items():
        head = f'--{boundary}\r\nContent-Disposition: form-data; name="{name}"'
        if isinstance(value, str):
            head += "\r\nContent-Type: text/plain; charset=UTF-8"
        else:
            # Metacat takes a part without a file name for a text field.
            head += f'; filename="{name}"\r\nContent-Type: application/octet-stream'
        pieces += [f"{head}\r\n\r\n".encode(), value.encode() if isinstance(value, str) else value, b"\r\n"]
    pieces.append(f"--{boundary}--\r\n".encode())
    length = sum(piece.size if isinstance(piece, Streamed) else len(piece) for piece in pieces)
    headers = {"Content-Type": f"multipart/form-data; boundary={boundary}", "Content-Length": str(length)}
    whole = [piece for piece in pieces if isinstance(piece, bytes)]
    return headers, b"".join(whole) if len(whole) == len(pieces) else _chunks(pieces)


def _chunks(pieces: list[bytes | Streamed]) -> Iterator[bytes]:
    for piece in pieces:
        if isinstance(piece, bytes):
            yield piece
            continue
        left = piece.size
        try:
            for chunk in piece.chunks:
                left -= len(chunk)
                if left < 0:
                    break
                yield chunk
            if left:
                raise OSError(f"A file changed while it was sent: it no longer has {piece.size:,} bytes.")
        except Exception as error:
            raise BodyFailed(error) from error
