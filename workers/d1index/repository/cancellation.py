"""A read can be given up when nobody waits for its result any longer.

A server says how to tell, for the thread of one request. Every read of system metadata and every query
of the catalogue then asks, so no loop over many objects needs a check of its own.
"""

from collections.abc import Callable
from contextvars import ContextVar

is_cancelled: ContextVar[Callable[[], bool]] = ContextVar("is_cancelled", default=lambda: False)


class Cancelled(Exception):
    """The client has gone. This is no `D1IndexError`, so that nothing takes it for one object's fault."""


def raise_if_cancelled() -> None:
    if is_cancelled.get()():
        raise Cancelled
