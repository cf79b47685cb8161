"""This module reads lists of pids, one on a line, as editors and spreadsheets save them."""

import io
import sys
from collections.abc import Iterable, Iterator

from d1index.model.errors import SettingsError
from d1index.model.identifiers import pid_fault


def checked_pids(pids: Iterable[str]) -> Iterator[str]:
    for pid in pids:
        if fault := pid_fault(pid):
            raise SettingsError(f"{pid[:100]!r} is not a pid: {fault}.")
        yield pid


def read_pids(path: str) -> Iterator[str]:
    """Yield the pids in a file, or for `-` on standard input, in constant memory. Blank lines are skipped."""
    where = "Standard input" if path == "-" else path
    try:
        with open(sys.stdin.fileno() if path == "-" else path, "rb", closefd=path != "-") as stream:
            for number, line in enumerate(io.TextIOWrapper(stream, _encoding(stream.peek(2)[:2])), start=1):
                if pid := line.strip(" \t\n\x1a\ufeff"):
                    if fault := pid_fault(pid):
                        raise SettingsError(f"{where}, line {number}: {pid[:100]!r} is not a pid: {fault}.")
                    yield pid
    except UnicodeError as error:
        raise SettingsError(f"{where} is not UTF-8 text, so its pids cannot be read: {error}.") from None
    except OSError as error:
        raise SettingsError(f"The list of pids {path} cannot be read: {error.strerror}.") from None


def _encoding(start: bytes) -> str:
    if start in (b"\xff\xfe", b"\xfe\xff"):
        return "utf-16"
    return {0: "utf-16-be", 1: "utf-16-le"}.get(start.find(0), "utf-8")
