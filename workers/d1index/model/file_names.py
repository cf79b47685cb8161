"""This module decides what a member is called in a tree.

Every name made here is one legal, harmless path segment.
"""

import hashlib
import re
import unicodedata

# The limit of every common file system.
MAX_NAME_BYTES = 255
MAX_DEPTH = 64

_LONGEST_EXTENSION = 16
_UNFIT = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff/\\]")
_PUNCTUATION = re.compile(r"[^A-Za-z0-9.\-\x80-\U0010ffff]")
_LINE_BREAK_AT_AN_END = re.compile(r"\A[ \t]*[\r\n]\s*|(?<!\s)\s*[\r\n][ \t]*\Z")


def fold(name: str) -> str:
    """Return what two names share if Windows or macOS would take them for one."""
    return name.lower() if name.isascii() else unicodedata.normalize("NFD", name.upper().casefold())


def is_same(name: str, other: str) -> bool:
    """macOS asks for a name in another Unicode form than the one that it was told."""
    return name == other or unicodedata.normalize("NFC", name) == unicodedata.normalize("NFC", other)


def clean(text: str) -> str:
    """Return the text as one name, changed as little as can be."""
    name = _UNFIT.sub("_", text)
    if name in ("", ".", ".."):
        return "_"
    return name if len(name.encode()) <= MAX_NAME_BYTES else tagged(name, text)


def plain(text: str) -> str:
    """Return the text as Metacat names files in a bag, except that what is not ASCII is kept."""
    return clean(_PUNCTUATION.sub("_", text))


def tagged(name: str, owner: str, attempt: int = 0) -> str:
    """Return `stem~1a2b3c4d.ext`. The tag depends on the owner alone, so it says nothing of a rival."""
    seed = f"{owner}\n{attempt}" if attempt else owner
    tag = hashlib.sha256(seed.encode("utf-8", "surrogatepass")).hexdigest()[:8]
    stem, extension = split_extension(name)
    end = f"~{tag}{extension}"
    return stem.encode()[: MAX_NAME_BYTES - len(end.encode())].decode(errors="ignore") + end


def split_extension(name: str) -> tuple[str, str]:
    dot = name.rfind(".")
    return (name[:dot], name[dot:]) if 0 < dot >= len(name) - _LONGEST_EXTENSION else (name, "")


def split_location(location: str) -> tuple[list[str], str | None]:
    """Return the folders of a prov:atLocation, which never lead above the root, and its file name."""
    # An XML formatter may have put the value on a line of its own.
    if "\n" in location or "\r" in location:
        location = _LINE_BREAK_AT_AN_END.sub("", location)
    segments = location.replace("\\", "/").split("/")
    if len(segments) > 1 and segments[0] == "~":
        del segments[0]
    name = None if segments[-1].strip() in ("", ".", "..") else clean(segments.pop())
    folders: list[str] = []
    for segment in segments:
        if segment == "..":
            del folders[-1:]
        elif segment.strip() and segment != ".":
            folders.append(segment)
    if len(folders) > MAX_DEPTH:
        folders[MAX_DEPTH - 1 :] = ["_".join(folders[MAX_DEPTH - 1 :])]
    return [clean(folder) for folder in folders], name


def last_segment(file_name: str) -> str | None:
    """Return a fileName without the uploader's folders, which some clients leave in it."""
    return split_location(file_name)[1]
