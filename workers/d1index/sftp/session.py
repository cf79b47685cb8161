"""This module answers the requests of one SFTP session from the package tree."""

import asyncio
import errno
import io
import logging
import os
import posixpath
import stat
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from typing import Any, NoReturn, TypeVar, cast

import asyncssh
from asyncssh import SFTPAttrs, SFTPName, SFTPVFSAttrs

from d1index.logs import log
from d1index.model.file_names import MAX_NAME_BYTES
from d1index.repository import Caller, InvalidRequest, NotAuthorized, NotFound
from d1index.sftp.login import MAX_SESSIONS, Login
from d1index.views.files import open_node
from d1index.views.nodes import Node, Parts, split_path
from d1index.views.package_list import PackageList
from d1index.views.packages import Packages
from d1index.views.tree import Tree

Result = TypeVar("Result")

MAX_OPEN_FILES = 256
# This is the most that asyncssh tells clients to ask for.
_LARGEST_READ = 4 * 2**20


@dataclass(eq=False)
class _OpenFile:
    """This is a file that a client has open, with the caller who opened it."""

    node: Node
    caller: Caller
    stream: io.RawIOBase | io.BytesIO

    def seek(self, offset: int, whence: int) -> int:
        """Answer asyncssh, which looks for the holes of a sparse file here. Ours have none."""
        if offset >= self.node.size:
            raise OSError(errno.ENXIO, os.strerror(errno.ENXIO))
        return self.node.size if whence == os.SEEK_HOLE else offset


class Session(asyncssh.SFTPServer):
    """A session shows the folders that a mount of the whole repository has, as its caller may see them.

    asyncssh sends it one request at a time. The store is read in threads, so that other sessions go on.
    """

    def __init__(self, channel: asyncssh.SSHServerChannel[bytes], packages: Packages) -> None:
        super().__init__(channel)
        self._packages = packages
        self._login = cast(Login, channel.get_connection().get_owner())
        self._login.sessions += 1
        self._is_surplus = self._login.sessions > MAX_SESSIONS
        self._open_files = 0

    def exit(self) -> None:
        self._login.sessions -= 1

    def map_path(self, path: bytes) -> NoReturn:
        """Refuse. Every method of asyncssh's that would touch this machine's own files calls this first."""
        raise asyncssh.SFTPPermissionDenied("This server is read-only.")

    def _refuse_change(self, *_: Any, **__: Any) -> NoReturn:
        self.map_path(b"")

    write = setstat = lsetstat = fsetstat = remove = mkdir = rmdir = rename = _refuse_change
    posix_rename = symlink = link = open56 = _refuse_change

    def realpath(self, path: bytes) -> bytes:
        return "/".join(("", *_parts(path))).encode() or b"/"

    async def stat(self, path: bytes) -> SFTPAttrs:
        return _attributes(await self._run(lambda caller: self._root(caller).find(_parts(path))))

    lstat = stat

    def fstat(self, file_obj: object) -> SFTPAttrs:
        return _attributes(cast(_OpenFile, file_obj).node)

    def readlink(self, path: bytes) -> NoReturn:
        raise asyncssh.SFTPFailure("That is not a link.")

    def statvfs(self, *_: Any, **__: Any) -> SFTPVFSAttrs:
        return SFTPVFSAttrs(bsize=2**17, frsize=2**17, flags=os.ST_RDONLY, namemax=MAX_NAME_BYTES)

    fstatvfs = statvfs

    def fsync(self, file_obj: object) -> None:
        """Do nothing, since nothing was written."""

    async def scandir(self, path: bytes) -> AsyncIterator[SFTPName]:
        def listing(caller: Caller) -> list[SFTPName]:
            root, parts = self._root(caller), _parts(path)
            itself = _attributes(root.find(parts))
            names = [SFTPName(node.name.encode(), attrs=_attributes(node)) for node in root.children(parts)]
            return [SFTPName(b".", attrs=itself), SFTPName(b"..", attrs=itself), *names]

        for name in await self._run(listing):
            yield name

    def format_user(self, uid: int | None) -> str:
        return "d1index"

    def format_group(self, gid: int | None) -> str:
        return "d1index"

    async def open(self, path: bytes, pflags: int, attrs: SFTPAttrs) -> _OpenFile:
        if pflags != asyncssh.FXF_READ:
            self._refuse_change()
        if self._open_files >= MAX_OPEN_FILES:
            raise asyncssh.SFTPFailure(f"A session may have at most {MAX_OPEN_FILES} files open.")

        def open_file(caller: Caller) -> _OpenFile:
            node = self._root(caller).find(_parts(path))
            if node.is_folder:
                raise asyncssh.SFTPFailure("That is a folder.")
            return _OpenFile(node, caller, open_node(self._packages.repository, caller, node))

        opened = await self._run(open_file)
        self._open_files += 1
        return opened

    async def read(self, file_obj: object, offset: int, size: int) -> bytes:
        file = cast(_OpenFile, file_obj)

        def read_range(caller: Caller) -> bytes:
            if offset >= file.node.size:
                return b""
            # A stream checks the rights of the caller that opened it, whose groups may since have changed.
            if caller != file.caller:
                stream = open_node(self._packages.repository, caller, file.node)
                file.stream.close()
                file.caller, file.stream = caller, stream
            file.stream.seek(offset)
            return file.stream.read(min(size, _LARGEST_READ)) or b""

        return await self._run(read_range)

    def close(self, file_obj: object) -> None:
        self._open_files -= 1
        cast(_OpenFile, file_obj).stream.close()

    def _root(self, caller: Caller) -> PackageList:
        return PackageList(Tree(self._packages, caller, as_files=True))

    async def _run(self, operation: Callable[[Caller], Result]) -> Result:
        if self._is_surplus:
            raise asyncssh.SFTPFailure(f"A connection may have at most {MAX_SESSIONS} sessions.")
        try:
            return await asyncio.to_thread(operation, self._login.caller())
        except asyncssh.SFTPError:
            raise
        except NotAuthorized as error:
            raise asyncssh.SFTPPermissionDenied(str(error)) from None
        except (NotFound, InvalidRequest) as error:
            raise asyncssh.SFTPNoSuchFile(str(error)) from None
        except Exception as error:
            # asyncssh would pass the text on, and it may hold the store's paths.
            log(logging.ERROR, "sftp_call_failed", cause=error)
            raise asyncssh.SFTPFailure("The server failed. Its log has the cause.") from None


def _parts(path: bytes) -> Parts:
    return split_path(posixpath.normpath("/" + path.decode(errors="replace")))


def _attributes(node: Node) -> SFTPAttrs:
    # Clients give these modes to their copies, which their owner must be able to write to resume one.
    mode = stat.S_IFDIR | 0o755 if node.is_folder else stat.S_IFREG | 0o644
    moment = min(max(int(node.modified.timestamp()), 0), 2**32 - 1)
    return SFTPAttrs(size=node.size, permissions=mode, atime=moment, mtime=moment, nlink=1)
