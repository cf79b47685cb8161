"""This module checks the arguments that callers pass to a store."""

import re
from dataclasses import dataclass

from hashstore.algorithms import STANDARD_NAMES, normalize_algorithm
from hashstore.filehashstore_exceptions import NonMatchingChecksum, NonMatchingObjSize
from hashstore.hashstore import NO_PID, ObjectMetadata

# Java does not count these four as whitespace, so Metacat's stores may hold pids with them.
_WHITESPACE = re.compile(r"[^\S\x85\xa0\u2007\u202f]")
_SURROGATE = re.compile(r"[\ud800-\udfff]")


def check_word(value: object, what: str) -> str:
    """Return a pid, cid, checksum or algorithm, which must be text without whitespace."""
    if value is not None and not isinstance(value, str):
        raise TypeError(f"The {what} must be a str, not {type(value).__name__}.")
    if not value or value.isspace() or _WHITESPACE.search(value):
        raise ValueError(f"The {what} must not be None or empty, nor hold whitespace: {value!r}.")
    if _SURROGATE.search(value):
        raise ValueError(f"The {what} {value!r} is not valid Unicode.")
    return value


def check_algorithm(name: object) -> str:
    return normalize_algorithm(check_word(name, "algorithm"))


def check_format_id(format_id: object) -> str | None:
    if format_id is not None and not isinstance(format_id, str):
        raise TypeError(f"The format id must be a str, not {type(format_id).__name__}.")
    if format_id and format_id.isspace():
        raise ValueError("The format id must not be blank. Leave it out to use the store's default.")
    return format_id


class _NotEmptyError(NonMatchingObjSize, ValueError):
    """The expected size was 0. HashStore 1.1.0 refuses that with ValueError, which its callers catch."""


@dataclass(frozen=True, slots=True)
class Expected:
    """This is what a caller says that an object's size and checksum are. None means that it does not say."""

    checksum: str | None
    algorithm: str | None
    size: int | None

    @classmethod
    def of(cls, checksum: str | None, algorithm: str | None, size: object) -> "Expected":
        if size is not None and (not isinstance(size, int) or isinstance(size, bool)):
            raise TypeError(f"The size must be an int, not {type(size).__name__}.")
        if size is not None and size < 0:
            raise ValueError(f"The size must not be negative: {size}.")
        if checksum is None and algorithm is None:
            return cls(None, None, size)
        check_word(algorithm, "checksum's algorithm")
        return cls(check_word(checksum, "checksum").lower(), check_algorithm(algorithm), size)

    @property
    def algorithms(self) -> tuple[str, ...]:
        return (self.algorithm,) if self.algorithm else ()

    def enforce(self, found: ObjectMetadata) -> None:
        subject = f"the object {found.cid}" if found.pid == NO_PID else repr(found.pid)
        if self.size is not None and self.size != found.obj_size:
            kind = NonMatchingObjSize if self.size else _NotEmptyError
            raise kind(f"The size of {subject} is {found.obj_size} bytes, not {self.size}.")
        if self.algorithm and (digest := found.hex_digests[self.algorithm]) != self.checksum:
            name = STANDARD_NAMES[self.algorithm]
            raise NonMatchingChecksum(f"The {name} checksum of {subject} is {digest}, not {self.checksum}.")
