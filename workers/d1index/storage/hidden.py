"""This module is the format of a hidden object's record.

Hiding moves an object's system metadata out of its place and into this record, which lies beside it
as another metadata document. To every reader an object exists only while it has system metadata. So
none of them can forget to look for the record, and none pays for it. The bytes and the tag stay.
"""

from dataclasses import dataclass
from datetime import datetime

import orjson

from d1index.model.errors import D1IndexError

HIDDEN_FORMAT_ID = "urn:d1index:hidden"
VERSION = 1

MIRROR_SUBJECT = "urn:d1index:mirror"
"""Who the log and the store events name for a mirror's changes. What it deletes may come back."""


@dataclass(frozen=True, slots=True)
class Hidden:
    """This records why and when an object was hidden, and the system metadata that it had."""

    pid: str
    reason: str
    time: datetime
    document: bytes

    def encode(self) -> bytes:
        # One character for each byte keeps the document exact, whatever its encoding.
        values = {"pid": self.pid, "reason": self.reason, "time": self.time}
        record = {"version": VERSION, **values, "system_metadata": self.document.decode("latin-1")}
        return orjson.dumps(record, option=orjson.OPT_APPEND_NEWLINE)


def decode_hidden(pid: str, content: bytes) -> Hidden:
    """Read a record. Raises `D1IndexError` if it is damaged, or of a later version."""
    try:
        record = orjson.loads(content)
        if record["version"] == VERSION:
            document = record["system_metadata"].encode("latin-1")
            return Hidden(pid, record["reason"], datetime.fromisoformat(record["time"]), document)
    except (ValueError, LookupError, TypeError, AttributeError):
        raise D1IndexError(f"The record that hides {pid} is damaged.") from None
    raise D1IndexError(
        f"The record that hides {pid} has version {record['version']}, and this d1index reads {VERSION}."
    )
