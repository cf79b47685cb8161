"""This module keeps a publisher's connection between uses."""

from collections.abc import Callable
from contextlib import suppress
from typing import Generic, Protocol, TypeVar

from d1index.model.errors import D1IndexError


class _Closable(Protocol):
    """This is any client that can be closed."""

    def close(self) -> None: ...


Client = TypeVar("Client", bound=_Closable)
Result = TypeVar("Result")


class KeptConnection(Generic[Client]):
    """A client of the broker that is opened on first use, and kept. It is for one thread at a time.

    Nothing watches an idle connection, so the broker may have dropped it unnoticed. Work that fails on a
    kept connection is therefore run once more, on a new one, and must be safe to repeat.
    """

    def __init__(self, connect: Callable[[], Client]) -> None:
        self._connect = connect
        self._client: Client | None = None

    def run(self, work: Callable[[Client], Result]) -> Result:
        """Return `work(client)`. An error on a new connection is raised, and closes that connection."""
        if self._client:
            with suppress(D1IndexError):
                return self._run_on(self._client, work)
        self._client = self._connect()
        return self._run_on(self._client, work)

    def close(self) -> None:
        client, self._client = self._client, None
        if client:
            client.close()

    def _run_on(self, client: Client, work: Callable[[Client], Result]) -> Result:
        try:
            return work(client)
        except BaseException:
            self.close()
            raise
