"""This module says which paths a package may hold."""

import re
import unicodedata
from collections.abc import Iterable

from d1index.repository.errors import InvalidRequest

MAX_FILES = 300_000
MAX_DEPTH = 64
MAX_NAME_BYTES = 255

_UNDECODED = re.compile(r"[\ud800-\udfff]")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")
_DRIVE = re.compile(r"[A-Za-z]:/")


def refusal(path: str, cause: str) -> InvalidRequest:
    return InvalidRequest(f"{path[:300]!r} is refused: {cause}.")


def too_many_files() -> InvalidRequest:
    return InvalidRequest(f"There are more than {MAX_FILES:,} files, the limit for a package. Divide them.")


def relative_path(name: str) -> str:
    """Return an archive's name for an entry as a path under the root, with `/`. Empty for the root."""
    path = name.replace("\\", "/")
    parts = [part for part in path.split("/") if part not in ("", ".")]
    if path.startswith("/") or _DRIVE.match(path):
        raise refusal(name, "it is an absolute path, which leads outside the package")
    if ".." in parts:
        raise refusal(name, "it climbs out of its folder")
    return "/".join(parts)


def check_paths(paths: Iterable[str]) -> None:
    """Refuse paths that could not all be given back under the same names on Linux, macOS and Windows."""
    taken: dict[str, tuple[str, bool]] = {}
    for path in paths:
        _check_path(path)
        place, is_file = path, True
        while place:
            if (rival := taken.get(key := folded(place))) is None:
                taken[key] = place, is_file
            elif is_file or rival != (place, False):
                cause = _clash(place, is_file, *rival)
                raise refusal(place, f"it clashes with {rival[0]!r}: {cause}. Rename or --exclude one")
            else:
                break
            place, is_file = place.rpartition("/")[0], False


def folded(path: str) -> str:
    return path.lower() if path.isascii() else unicodedata.normalize("NFD", path.upper().casefold())


def composed(path: str) -> str:
    """Return the one spelling of a path that macOS and Linux write in different Unicode forms."""
    return unicodedata.normalize("NFC", path)


def file_name(path: str) -> str:
    return path.rpartition("/")[2]


def _check_path(path: str) -> None:
    parts = path.split("/")
    if _UNDECODED.search(path):
        raise refusal(path, "its name is not UTF-8. Rename it, or for an archive give --name-encoding")
    if _CONTROL.search(path):
        raise refusal(path, "its name holds a control character. Rename it")
    if "\\" in path:
        raise refusal(path, "DataONE's clients read a backslash as the end of a folder's name. Rename it")
    if any(part.strip() in ("", ".", "..") for part in parts):
        raise refusal(path, "a name in it is blank, or only dots. Rename it")
    if len(parts) > MAX_DEPTH:
        raise refusal(path, f"it lies deeper than the limit of {MAX_DEPTH} folders")
    if any(len(part.encode()) > MAX_NAME_BYTES for part in parts):
        raise refusal(path, f"a name in it is longer than the limit of {MAX_NAME_BYTES} bytes")


def _clash(path: str, is_file: bool, rival: str, rival_is_file: bool) -> str:
    if is_file != rival_is_file:
        return "one is a file and the other a folder"
    if path == rival:
        return "the same name occurs twice"
    if composed(path) == composed(rival):
        return "they are one name in two Unicode forms"
    return "they differ only in case, so Windows and macOS could not hold both"
