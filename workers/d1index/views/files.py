"""Files that are opened here stop giving bytes as soon as their caller may no longer read them."""

import hashlib
import io
import time
from typing import Any

from d1index.model.access import PUBLIC
from d1index.repository import Caller, NotAuthorized, NotFound, Repository
from d1index.views.members import Member, look_up_pid
from d1index.views.nodes import Node
from hashstore.filehashstore_exceptions import RefsFileExistsButCidObjMissing

# Where each look at system metadata is a round trip, an open file takes one this often.
_REMOTE_SECONDS = 1.0


class Revoked(NotAuthorized, PermissionError):
    """The caller has lost access to an open file. It is also the PermissionError that readers expect."""


def open_node(repository: Repository, caller: Caller, node: Node) -> io.RawIOBase | io.BytesIO:
    if node.text is not None:
        return io.BytesIO(node.text)
    assert node.member
    if node.cid is None:
        return _Guarded(repository, caller, node.member, open_system_metadata(repository, node.member))
    return open_member(repository, caller, node.member, node.cid)


def open_guarded(repository: Repository, caller: Caller, pid: str) -> io.RawIOBase:
    """Open an object's bytes. Each read checks the access rules, and raises `Revoked` if they refuse."""
    member = look_up_pid(repository, pid, None)
    if not member:
        raise repository.objects.not_found(pid)
    return _Guarded(repository, caller, member, repository.objects.open(pid))


def open_system_metadata(repository: Repository, member: Member) -> io.BytesIO:
    """Open the very document that the member was found with, and so that granted access."""
    document = repository.objects.document(member.pid) or b""
    if hashlib.sha256(document).digest() != member.version:
        raise NotFound(f"The system metadata of {member.pid} has just changed. Ask again.", member.pid)
    return io.BytesIO(document)


def open_member(repository: Repository, caller: Caller, member: Member, cid: str) -> io.RawIOBase:
    try:
        return _Guarded(repository, caller, member, repository.stores.open_object(cid))
    except RefsFileExistsButCidObjMissing:
        raise NotFound(f"The bytes of {member.pid} have just left the store.", member.pid) from None


class _Guarded(io.RawIOBase):
    """A file that reads the system metadata again before it gives more bytes."""

    def __init__(
        self, repository: Repository, caller: Caller, member: Member, stream: io.BufferedIOBase
    ) -> None:
        self._repository, self._caller, self._member, self._stream = repository, caller, member, stream
        self._trust = 0.0 if repository.stores.overlap == 1 else _REMOTE_SECONDS
        self._checked_at = -_REMOTE_SECONDS

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0, /) -> int:
        return self._stream.seek(offset, whence)

    def tell(self) -> int:
        return self._stream.tell()

    def read(self, size: int = -1, /) -> bytes:
        self._check()
        return self._stream.read(size)

    def readall(self) -> bytes:
        return self.read()

    def readinto(self, buffer: Any, /) -> int:
        self._check()
        return self._stream.readinto(buffer)

    def close(self) -> None:
        self._stream.close()
        super().close()

    def _check(self) -> None:
        if self._caller.is_admin or time.monotonic() - self._checked_at < self._trust:
            return
        pid = self._member.pid
        member = look_up_pid(self._repository, pid, self._member)
        if not (member and member.summary.readable_by(self._caller)):
            self._repository.objects.reader.check()
            raise Revoked(f"{self._caller.subject or PUBLIC} may no longer read {pid}.", pid)
        self._member, self._checked_at = member, time.monotonic()
