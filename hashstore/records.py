"""This module has the small files that a program keeps in the store for itself, such as a journal."""

import re
from collections.abc import Iterator

from hashstore.backend import Backend
from hashstore.layout import OWN, OWN_TMP
from hashstore.references import put

_PART = r"[A-Za-z0-9_-][A-Za-z0-9_.-]{0,199}"
_NAME = re.compile(rf"{_PART}(/{_PART})*")


def own_key(name: str) -> str:
    """Return the key of a file or folder of a program's own."""
    if not _NAME.fullmatch(name):
        raise ValueError(f"{name!r} cannot name a record: use letters, digits, _ - and . with / between.")
    return f"{OWN}records/{name}"


class Records:
    """This is one folder of a program's own files.

    Each write and removal is atomic and durable; none takes a lock.
    """

    def __init__(self, backend: Backend, folder: str, *, read_only: bool) -> None:
        self._backend = backend
        self._folder = folder
        self._prefix = own_key(folder) + "/"
        self._read_only = read_only

    def read(self, name: str) -> bytes | None:
        """Return a record's bytes, or None if there is no such record."""
        return self._backend.read(own_key(f"{self._folder}/{name}"))

    def names(self) -> Iterator[str]:
        """Yield the records' names, in no order."""
        return (key.removeprefix(self._prefix) for key in self._backend.walk(self._prefix))

    def write(self, name: str, content: bytes) -> None:
        """Create or replace a record. A name that `own_key` refuses raises ValueError."""
        put(self._backend, self._writable_key(name), content, OWN_TMP)

    def remove(self, name: str) -> None:
        """Remove a record."""
        self._backend.remove([self._writable_key(name)])

    def _writable_key(self, name: str) -> str:
        if self._read_only:
            raise PermissionError(f"The store at {self._backend.address('')} was opened read-only.")
        return own_key(f"{self._folder}/{name}")
