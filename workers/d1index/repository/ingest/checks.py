"""This module runs a site's own check commands on each file."""

import io
import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from d1index.model.errors import SettingsError
from d1index.repository.errors import InvalidRequest
from d1index.repository.ingest.paths import file_name
from d1index.repository.ingest.source import Item, Opened

_SHOWN = 1000


def words_of(command: str) -> list[str]:
    """Split a command as a shell would, and see that its program exists. No shell ever runs it."""
    try:
        words = shlex.split(command)
    except ValueError as error:
        raise SettingsError(f"The command {command!r} cannot be read: {error}.") from None
    if not words or not shutil.which(words[0]):
        raise SettingsError(f"The command {command!r} names no program that can be run.")
    return words


class Checks:
    """The commands of `--check`. Each gets the file in place of `{}`, or else as its last argument."""

    def __init__(self, commands: Sequence[str]) -> None:
        self._commands = [words_of(command) for command in commands]

    @contextmanager
    def passed(self, opened: Opened) -> Iterator[Opened]:
        """Yield the file once every command has accepted it. One that is not on disk is put there first."""
        if opened.local or not self._commands:
            self._run(opened.item.path, opened.local or "")
            yield opened
            return
        with self._copy_of(opened.item.path) as path:
            with open(path, "wb") as copy:
                while chunk := opened.stream.read(2**20):
                    copy.write(chunk)
            self._run(opened.item.path, path)
            with open(path, "rb", buffering=0) as stream:
                yield Opened(opened.item, stream, path)

    def check_bytes(self, name: str, content: bytes) -> None:
        with self.passed(Opened(Item(name, name, len(content), ""), io.BytesIO(content))):
            pass

    @contextmanager
    def _copy_of(self, path: str) -> Iterator[str]:
        with tempfile.TemporaryDirectory(prefix="d1index-") as folder:
            yield os.path.join(folder, file_name(path))

    def _run(self, path: str, local: str) -> None:
        for words in self._commands:
            command = (
                [local if word == "{}" else word for word in words] if "{}" in words else [*words, local]
            )
            with tempfile.TemporaryFile() as said:
                status = subprocess.run(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=said,
                    stderr=said,
                    env={**os.environ, "D1INDEX_CHECK_PATH": path},
                ).returncode
                if status:
                    said.seek(max(said.seek(0, os.SEEK_END) - _SHOWN, 0))
                    cause = " ".join(said.read().decode(errors="replace").split())
                    raise InvalidRequest(
                        f"{path!r} is refused by the check {words[0]} (exit status {status})"
                        + (f": {cause}" if cause else ".")
                    )
