"""These are the repository's refusals, under the names that DataONE gives them."""

from d1index.model.errors import D1IndexError


class DataONEError(D1IndexError):
    """This is the base of every refusal by a repository.

    `name` is DataONE's name for the error, `status` its HTTP status, and `identifier` what it is about.
    """

    status = 500

    def __init__(self, message: str, identifier: str | None = None) -> None:
        super().__init__(message)
        self.identifier = identifier

    @property
    def name(self) -> str:
        return type(self).__name__


class InvalidRequest(DataONEError):
    """The call cannot be carried out as it was made."""

    status = 400


class InvalidSystemMetadata(DataONEError):
    """The system metadata is not valid, or does not fit the bytes or the store."""

    status = 400


class NotAuthorized(DataONEError):
    """The caller lacks a permission, or the object or the store cannot be changed here."""

    status = 401


class InvalidToken(DataONEError):
    """An anonymous caller tried to write."""

    status = 401


class NotFound(DataONEError):
    """No object or series has the identifier, or its bytes are not in this store."""

    status = 404


class IdentifierNotUnique(DataONEError):
    """The pid is in use, or once was."""

    status = 409


class InsufficientResources(DataONEError):
    """The object is larger than a limit of this node."""

    status = 413


class ServiceFailure(DataONEError):
    """The store holds something damaged, or failed in the middle of a change."""

    status = 500
