"""This module defines Metacat's task message, and the headers that we add when we hand a task on."""

import time
from dataclasses import dataclass
from typing import Any

from pika import BasicProperties

from d1index.model.identifiers import pid_fault
from d1index.model.tasks import TaskType

FORMAT_VERSION = 1
VERSION_HEADER = "d1index-version"

_PERSISTENT = 2
_TYPES = tuple(kind.value for kind in TaskType)

# Our headers, by the field of `Message` that each holds. Queued messages outlive a release, so they stay.
_NUMBER_HEADERS = {
    "priority": "d1index-priority",
    "attempts": "d1index-attempts",
    "delete_checks": "d1index-looks",
    "redeliveries": "d1index-strikes",
    "redelivered_at": "d1index-struck-at",
    "due": "d1index-due",
    "parked_at": "d1index-parked-at",
}
_FLAG_HEADERS = {"interrupted": "d1index-interrupted", "deferred": "d1index-postponed"}
_TEXT_HEADERS = {
    "reason": "d1index-reason",
    "cause": "d1index-cause",
    "bound_for": "d1index-bound-for",
    "upload_id": "d1index-upload",
}

# All headers must fit in one frame, which may be as small as 8 KB.
_LONGEST_TEXT = 1000


@dataclass(slots=True)
class Message:
    """A task as it travels between queues, with its history. Times are in milliseconds since 1970."""

    pid: str
    type: str
    priority: int
    doc_id: str | None = None
    reply_to: str | None = None
    """The queue on which `submit --wait` listens for this task's receipt."""
    interrupted: bool = False
    """A run may have stopped half-way."""
    attempts: int = 0
    """The runs that failed."""
    delete_checks: int = 0
    """The times that a deleted pid's files were found to be still in the store."""
    redeliveries: int = 0
    """The workers that were lost while they held it."""
    redelivered_at: int = 0
    due: int = 0
    """When a task in a delay queue is to run again."""
    parked_at: int = 0
    reason: str = ""
    """Why it is parked, in one word."""
    cause: str = ""
    """What last went wrong, in a sentence."""
    deferred: bool = False
    """It has gone to the back of the queue once."""
    upload_id: str = ""
    """For a delete: which upload of the pid it found in the store, so that a later one is left alone."""
    bound_for: str = ""
    """The queue that it would be in, if that could be reached."""
    fault: str | None = None
    """Why the message is not a task at all."""


def now() -> int:
    """Return the time as our headers give it."""
    return round(time.time() * 1000)


def as_metacat_sends(message: Message) -> BasicProperties:
    headers = {"id": message.pid, "index_type": message.type}
    if message.doc_id:
        headers["doc_id"] = message.doc_id
    return BasicProperties(
        "text/plain",
        headers=headers,
        delivery_mode=_PERSISTENT,
        priority=message.priority,
        reply_to=message.reply_to,
    )


def with_history(message: Message, priority: int) -> BasicProperties:
    """Return Metacat's message with our headers added. dataone-indexer can still consume it."""
    properties = as_metacat_sends(message)
    properties.priority = min(priority, 255)
    history: dict[Any, Any] = {VERSION_HEADER: FORMAT_VERSION, "d1index-priority": message.priority}
    for name, header in (*_NUMBER_HEADERS.items(), *_FLAG_HEADERS.items()):
        if value := getattr(message, name):
            history[header] = value
    for name, header in _TEXT_HEADERS.items():
        if text := getattr(message, name):
            history[header] = shorten(text)
    properties.headers = {**(properties.headers or {}), **history}
    return properties


def decode(properties: BasicProperties) -> Message:
    """Read any message at all. One that is not a task comes back with a `fault`."""
    headers = properties.headers or {}
    pid, kind = headers.get("id"), headers.get("index_type")
    # Metacat 3.0.0 names the legacy file in `path`.
    doc_id = headers.get("doc_id") or headers.get("path")
    fault = _fault(pid, kind, doc_id)
    if fault:
        pid, kind, doc_id = _as_text(pid), _as_text(kind), None
    reply_to = properties.reply_to if isinstance(properties.reply_to, str) else None
    message = Message(str(pid), str(kind), properties.priority or 0, doc_id, reply_to, fault=fault)
    if VERSION_HEADER in headers:
        _read_history(message, headers)
    return message


def shorten(text: str) -> str:
    """Return the text cut to a length that fits in a header."""
    encoded = text.encode(errors="backslashreplace")
    return encoded[:_LONGEST_TEXT].decode(errors="ignore") + ("..." if len(encoded) > _LONGEST_TEXT else "")


def doc_id_fault(doc_id: object) -> str | None:
    if doc_id is None or (isinstance(doc_id, str) and shorten(doc_id) == doc_id):
        return None
    return f"it is not UTF-8 text of at most {_LONGEST_TEXT} bytes"


def _fault(pid: object, kind: object, doc_id: object) -> str | None:
    if pid is None or kind is None:
        return f"The message has no {'id' if pid is None else 'index_type'} header."
    if not isinstance(pid, str):
        return "The message's id header is not UTF-8 text."
    if why := pid_fault(pid):
        return f"The message's id header is not a pid: {why}."
    if kind not in _TYPES:
        return f"The message's index_type header is {_as_text(kind)!r}, not one of {', '.join(_TYPES)}."
    if why := doc_id_fault(doc_id):
        return f"The message's doc_id header is wrong: {why}."
    return None


def _as_text(value: object) -> str:
    return "" if value is None else shorten(value if isinstance(value, str) else repr(value))


def _read_history(message: Message, headers: dict[Any, Any]) -> None:
    if headers[VERSION_HEADER] != FORMAT_VERSION:
        # A later version wrote it. The task itself is Metacat's, so do it from the start.
        message.interrupted = True
        return
    for name, header in _NUMBER_HEADERS.items():
        value = headers.get(header)
        if isinstance(value, int) and 0 <= value < (256 if name == "priority" else 2**47):
            setattr(message, name, int(value))
    for name, header in _TEXT_HEADERS.items():
        setattr(message, name, _as_text(headers.get(header)))
    for name, header in _FLAG_HEADERS.items():
        setattr(message, name, bool(headers.get(header)))
