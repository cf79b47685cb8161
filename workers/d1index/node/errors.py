"""These are the ways in which a call to another node fails."""

from d1index.model.errors import D1IndexError, Unavailable


class NodeRefusal(D1IndexError):
    """The node answered with a DataONE error, so the call has ended.

    `name` is DataONE's name for the error, such as NotFound, and `status` its HTTP status.
    """

    def __init__(self, url: str, status: int, name: str, description: str) -> None:
        super().__init__(f"The node at {url} answers {name}: {description or 'it gives no cause.'}")
        self.status, self.name, self.description = status, name, description


class TokenRefused(Unavailable):
    """The token has expired, or the node does not accept it. No object is to blame."""


class ReplyLost(Unavailable):
    """A request went out and no whole answer came back. The node may still be carrying it out."""
