"""These are the errors of a store. As in HashStore 1.1.0, each derives directly from Exception."""

from typing import Any, TypeVar

__all__ = [
    "CidRefsContentError",
    "CidRefsFileNotFound",
    "HashStoreRefsAlreadyExists",
    "IdentifierNotLocked",
    "NonMatchingChecksum",
    "NonMatchingObjSize",
    "OrphanPidRefsFileFound",
    "PidNotFoundInCidRefsFile",
    "PidRefsAlreadyExistsError",
    "PidRefsContentError",
    "PidRefsDoesNotExist",
    "PidRefsFileNotFound",
    "RefsFileExistsButCidObjMissing",
    "StoreObjectForPidAlreadyInProgress",
    "UnsupportedAlgorithm",
]


_Class = TypeVar("_Class", bound=type)


def _takes_errors(cls: _Class) -> _Class:
    """Give the class the constructor `(message, errors=None)`, without giving it a base class."""

    def initialize(self: Any, message: str, errors: object = None) -> None:
        Exception.__init__(self, message)
        self.errors = errors

    cls.__init__ = initialize  # type: ignore[misc]
    return cls


@_takes_errors
class UnsupportedAlgorithm(Exception):
    """The name is not that of a known digest algorithm."""


@_takes_errors
class NonMatchingObjSize(Exception):
    """The object's size is not the expected one."""


@_takes_errors
class NonMatchingChecksum(Exception):
    """The object's checksum is not the expected one."""


@_takes_errors
class StoreObjectForPidAlreadyInProgress(Exception):
    """Another thread is storing or deleting this pid."""


@_takes_errors
class HashStoreRefsAlreadyExists(Exception):
    """The pid already names these very bytes. Nothing is wrong, and nothing was changed."""


@_takes_errors
class PidRefsAlreadyExistsError(Exception):
    """The pid already names other bytes."""


@_takes_errors
class PidRefsDoesNotExist(Exception):
    """The pid names no object."""


@_takes_errors
class OrphanPidRefsFileFound(Exception):
    """The pid's reference leads to no cid reference."""


@_takes_errors
class PidNotFoundInCidRefsFile(Exception):
    """The cid reference does not list the pid."""


@_takes_errors
class RefsFileExistsButCidObjMissing(Exception):
    """The object's bytes are not in the store."""


@_takes_errors
class PidRefsFileNotFound(Exception):
    """The pid reference was gone when it was read back."""


@_takes_errors
class CidRefsFileNotFound(Exception):
    """The cid reference was gone when it was read back."""


@_takes_errors
class PidRefsContentError(Exception):
    """The pid reference named another cid when it was read back."""


@_takes_errors
class CidRefsContentError(Exception):
    """The cid reference did not list the pid when it was read back."""


@_takes_errors
class IdentifierNotLocked(Exception):
    """Never raised. Programs written for HashStore 1.1.0 may import it."""
