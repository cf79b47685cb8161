"""A file of settings that takes effect when it changes, without a restart."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Generic, TypeVar

from d1index.logs import log
from d1index.model.errors import SettingsError

Item = TypeVar("Item")


class Watched(Generic[Item]):
    """This is a file that is read again when it changes.

    `read` turns the bytes into a list, or raises ValueError with the cause.

    A file that is wrong at the start raises `SettingsError`. One that goes wrong later counts as
    empty until it is mended, since such files grant access.
    """

    def __init__(self, path: Path, read: Callable[[bytes], list[Item]]) -> None:
        self._path, self._read = path, read
        self._state = (self._stamp(), self._load())

    def current(self) -> list[Item]:
        if (stamp := self._stamp()) != self._state[0]:
            try:
                self._state = (stamp, self._load())
            except SettingsError as error:
                log(logging.ERROR, "settings_file_unusable", cause=error)
                self._state = (stamp, [])
        return self._state[1]

    def _stamp(self) -> tuple[int, int, int] | None:
        try:
            found = self._path.stat()
        except OSError:
            return None
        return found.st_ino, found.st_ctime_ns, found.st_size

    def _load(self) -> list[Item]:
        try:
            return self._read(self._path.read_bytes())
        except OSError as error:
            raise SettingsError(f"{self._path} cannot be read: {error.strerror}.") from None
        except ValueError as error:
            raise SettingsError(f"{self._path} cannot be used: {error}.") from None
