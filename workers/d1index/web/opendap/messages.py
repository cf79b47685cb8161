"""This module has the messages between the server and a reader process. The first byte tells their kind.

The server sends a request as JSON. The reader then asks for ranges of the file, each of which the server
answers with the bytes, and sends its reply in pieces. It ends with `DONE` or `REFUSED`.
"""

import struct

READ, PIECE, DONE, REFUSED = b"r", b"p", b"d", b"x"
RANGE = struct.Struct("!QQ")
LARGEST_PIECE = 2**22


class Refusal(Exception):
    """A refusal says why a request cannot be answered, in words for the caller, with an HTTP status."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


def quoted(text: str) -> str:
    """Return the text as a string of DAP2's, for an attribute or an error."""
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
