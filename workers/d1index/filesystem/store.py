"""This module is the file system's backend for a store that this machine can read."""

import errno
import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from d1index.filesystem.backend import Entry, Parts, ReadRange
from d1index.model.errors import Unavailable
from d1index.repository import InvalidRequest, NotAuthorized, NotFound
from d1index.settings.config import Config
from d1index.views.files import open_node
from d1index.views.nodes import Node
from d1index.views.package_list import PackageList
from d1index.views.packages import Packages
from d1index.views.paths import local_caller
from d1index.views.tree import Tree


class StoreBackend:
    """This backend opens the store for reading only. Without a subject, no access rule applies."""

    def __init__(
        self, store: str | os.PathLike[str] | None, subject: str | None, groups: Sequence[str]
    ) -> None:
        packages = Packages.from_config(Config({"store": store and os.fspath(store)}))
        caller = local_caller(subject, [groups] if isinstance(groups, str) else list(groups))
        self._root = PackageList(Tree(packages, caller, as_files=True))

    def find(self, path: Parts) -> Entry:
        with _as_os_errors(path):
            return _entry(self._root.find(path))

    def children(self, path: Parts) -> list[Entry]:
        if not (entry := self.find(path)).is_folder:
            return [replace(entry, name="")]
        with _as_os_errors(path):
            return [_entry(node) for node in self._root.children(path)]

    @contextmanager
    def open(self, path: Parts) -> Iterator[tuple[Entry, ReadRange]]:
        tree = self._root.tree
        with _as_os_errors(path):
            node = self._root.find(path)
            if node.is_folder:
                raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), "/".join(path))
            stream = open_node(tree.packages.repository, tree.caller, node)
        lock = threading.Lock()

        def read_range(start: int, stop: int) -> bytes:
            chunks = []
            with lock, _as_os_errors(path):
                stream.seek(start)
                while start < stop:
                    if not (chunk := stream.read(stop - start)):
                        raise OSError(errno.EIO, "The stored bytes are cut short", "/".join(path))
                    chunks.append(chunk)
                    start += len(chunk)
            return b"".join(chunks)

        with stream:
            yield _entry(node), read_range


def _entry(node: Node) -> Entry:
    return Entry(node.name, node.is_folder, node.size, node.modified, None if node.is_folder else node.etag)


@contextmanager
def _as_os_errors(path: Parts) -> Iterator[None]:
    try:
        yield
    except (NotFound, InvalidRequest) as error:
        raise FileNotFoundError(errno.ENOENT, str(error).rstrip("."), "/".join(path)) from None
    except NotAuthorized as error:
        raise PermissionError(errno.EACCES, str(error).rstrip("."), "/".join(path)) from None
    except Unavailable as error:
        raise OSError(errno.EIO, str(error).rstrip("."), "/".join(path)) from None
