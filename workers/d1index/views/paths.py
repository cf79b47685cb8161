"""This module offers a package as paths, for notebooks and scripts."""

import errno
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import PurePosixPath
from stat import S_IFDIR, S_IFREG
from typing import IO, Any

from d1index.repository import Caller, NotAuthorized, NotFound
from d1index.settings.config import Config
from d1index.views.files import open_node
from d1index.views.nodes import Kind, Node, Parts, split_path
from d1index.views.package import OWN_FOLDER
from d1index.views.packages import Packages
from d1index.views.tree import Tree

__all__ = ["PackagePath", "open_package"]

_BUFFER = 1 << 16


def local_caller(subject: str | None, groups: tuple[str, ...] | list[str] = ()) -> Caller:
    """Whoever can read the store's files can read everything, so without a subject no rule applies."""
    return Caller(subject, groups, is_admin=subject is None and not groups)


def open_package(
    pid: str,
    store: str | os.PathLike[str] | None = None,
    *,
    subject: str | None = None,
    groups: tuple[str, ...] | list[str] = (),
) -> "PackagePath":
    """Return the root of a package, as a `PackagePath`.

    Args:
        pid: The pid of its resource map, or a series id, which opens the version that is current now.
        store: The store's folder or `s3://` address. The default is the store in the settings.
        subject: Show only what this subject, which may be "public", can read. Without one, all is shown.
        groups: The subject's groups.

    Raises:
        SettingsError: No store is set, or there is no such store.
        DataONEError: There is no such package, or the subject may not read it.

    Example:
        package = open_package("doi:10.5063/example", "/srv/store")
        print((package / "README.md").read_text())
    """
    packages = Packages.from_config(Config({"store": store and os.fspath(store)}))
    tree = Tree(packages, local_caller(subject, groups), as_files=True)
    return PackagePath(str(tree.children(pid, limit=0)[0][0].pid), (), tree)


@dataclass(frozen=True, order=True, repr=False)
class PackagePath:
    """This is a path in a package, with the methods of `pathlib.Path` that read. Get one from `open_package`.

    Raises:
        FileNotFoundError: A method needs something at the path, and the caller sees nothing there.
        PermissionError: The caller may not read it.

    Example:
        for path in open_package("doi:10.5063/example").rglob("*.csv"):
            print(path, path.pid, path.stat().st_size)
    """

    package: str
    parts: Parts
    _tree: Tree = field(compare=False)

    def __str__(self) -> str:
        return "/".join(self.parts) or "."

    def __repr__(self) -> str:
        return f"PackagePath({self.package!r}, {str(self)!r})"

    def __truediv__(self, other: "str | os.PathLike[str] | PackagePath") -> "PackagePath":
        return self.joinpath(other)

    def joinpath(self, *others: "str | os.PathLike[str] | PackagePath") -> "PackagePath":
        """Return a path below this one. A leading `/` is the root, and `..` never leads above it."""
        parts = list(self.parts)
        for text in map(str, others):
            parts = [] if text.startswith("/") else parts
            for name in split_path(text):
                parts = parts[:-1] if name == ".." else [*parts, name]
        return self._at(tuple(parts))

    def relative_to(self, other: "PackagePath | str") -> PurePosixPath:
        return PurePosixPath(*self.parts).relative_to(str(other))

    def as_posix(self) -> str:
        return str(self)

    @property
    def name(self) -> str:
        return self.parts[-1] if self.parts else ""

    @property
    def stem(self) -> str:
        return PurePosixPath(self.name).stem

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix

    @property
    def parent(self) -> "PackagePath":
        return self._at(self.parts[:-1])

    @property
    def pid(self) -> str | None:
        """The pid of a file or of a package, and None for a plain folder."""
        return self._node().pid

    def exists(self) -> bool:
        """Say whether the caller sees a file or a folder at this path."""
        return self._kind() is not None

    def is_dir(self) -> bool:
        """Say whether this is a folder or a package."""
        return self._kind() in (Kind.FOLDER, Kind.PACKAGE)

    def is_file(self) -> bool:
        """Say whether this is a file that the caller can see."""
        return self._kind() is Kind.FILE

    def stat(self) -> os.stat_result:
        """Return the size, the time of the last change and a read-only mode, as `os.stat` does."""
        node = self._node()
        mode, moment = S_IFDIR | 0o555 if node.is_folder else S_IFREG | 0o444, int(node.modified.timestamp())
        return os.stat_result((mode, 0, 0, 1, 0, 0, node.size, moment, moment, moment))

    def iterdir(self) -> Iterator["PackagePath"]:
        """Yield the paths in this folder.

        Raises:
            NotADirectoryError: This is a file.
        """
        return iter([self._at((*self.parts, node.name)) for node in self._children()])

    def glob(self, pattern: str) -> Iterator["PackagePath"]:
        """Yield the paths below this folder that match a pattern.

        Args:
            pattern: A pattern as for `pathlib`. A wildcard passes over `.metadata`, unless a dot leads it.

        Raises:
            ValueError: The pattern is empty.

        Example:
            tables = list(package.glob("raw/*.csv"))
        """
        if not (patterns := split_path(pattern)):
            raise ValueError(f"Unacceptable pattern: {pattern!r}")
        found = self._matches(patterns, only_folders=pattern.endswith("/")) if self.is_dir() else ()
        return iter(dict.fromkeys(found))

    def rglob(self, pattern: str) -> Iterator["PackagePath"]:
        """Yield the paths at any depth that match `pattern`, as `glob` does with `**/` before it."""
        return self.glob(f"**/{pattern}")

    def walk(self) -> Iterator[tuple["PackagePath", list[str], list[str]]]:
        """Yield each folder with the names of its folders, which may be pruned, and of its files.

        Raises:
            NotADirectoryError: This is a file.

        Example:
            for folder, folder_names, file_names in package.walk():
                print(folder, len(file_names))
        """
        nodes = self._children()
        folders = [node.name for node in nodes if node.is_folder]
        yield self, folders, [node.name for node in nodes if not node.is_folder]
        for name in folders:
            yield from self._at((*self.parts, name)).walk()

    def open(
        self,
        mode: str = "r",
        buffering: int = -1,
        encoding: str | None = None,
        errors: str | None = None,
        newline: str | None = None,
    ) -> IO[Any]:
        """Open the file for reading, and return a seekable stream for the caller to close.

        Args:
            mode: `r` or `rt` for text, or `rb` for bytes.
            buffering: The buffer's size in bytes. The default is 64 KiB.
            encoding: The text's encoding. The default is UTF-8.
            errors: As for the built-in `open`.
            newline: As for the built-in `open`.

        Raises:
            IsADirectoryError: This is a folder.
            OSError: The mode is not one of those three.

        Example:
            with (package / "births.csv").open("rb") as file:
                table = pandas.read_csv(file)
        """
        if mode not in ("r", "rt", "rb"):
            raise self._error(errno.EROFS)
        if (node := self._node()).is_folder:
            raise self._error(errno.EISDIR)
        with self._as_os_errors():
            raw = open_node(self._tree.packages.repository, self._tree.caller, node)
        stream = io.BufferedReader(raw, buffering if buffering > 1 else _BUFFER)
        return stream if mode == "rb" else io.TextIOWrapper(stream, encoding or "utf-8", errors, newline)

    def read_bytes(self) -> bytes:
        """Return the whole file. It raises what `open` does."""
        with self.open("rb") as stream:
            return bytes(stream.read())

    def read_text(self, encoding: str | None = None, errors: str | None = None) -> str:
        """Return the whole file as text. `encoding`, `errors` and what it raises are as for `open`."""
        with self.open(encoding=encoding, errors=errors) as stream:
            return str(stream.read())

    def missing(self) -> dict[str, str]:
        """Return why each member at or below this path is not in the tree, by pid."""
        with self._as_os_errors():
            _, nodes = Tree(self._tree.packages, self._tree.caller).walk(self.package, [self.parts])
        below = (node for path, node in nodes.items() if path[: len(self.parts)] == self.parts)
        return dict(sorted((str(node.pid), node.problem) for node in below if node.problem))

    def _matches(self, patterns: Parts, only_folders: bool) -> Iterator["PackagePath"]:
        nodes, (pattern, *rest) = self._children(), patterns
        if pattern == "**" and rest:
            yield from self._matches(tuple(rest), only_folders)
        for node in nodes:
            if node.name == OWN_FOLDER and not pattern.startswith("."):
                continue
            if not fnmatchcase(node.name, pattern):
                continue
            path = self._at((*self.parts, node.name))
            if not rest and (node.is_folder or not only_folders):
                yield path
            if node.is_folder and (deeper := patterns if pattern == "**" else tuple(rest)):
                yield from path._matches(deeper, only_folders)

    def _at(self, parts: Parts) -> "PackagePath":
        return PackagePath(self.package, parts, self._tree)

    def _node(self) -> Node:
        with self._as_os_errors():
            return self._tree.find(self.package, self.parts)

    def _kind(self) -> Kind | None:
        try:
            return self._node().kind
        except (FileNotFoundError, PermissionError):
            return None

    def _children(self) -> list[Node]:
        if not self._node().is_folder:
            raise self._error(errno.ENOTDIR)
        with self._as_os_errors():
            return self._tree.children(self.package, self.parts)[1]

    def _error(self, number: int) -> OSError:
        return OSError(number, os.strerror(number), str(self))

    @contextmanager
    def _as_os_errors(self) -> Iterator[None]:
        try:
            yield
        except NotFound as error:
            raise FileNotFoundError(errno.ENOENT, str(error).rstrip("."), str(self)) from None
        except NotAuthorized as error:
            raise PermissionError(errno.EACCES, str(error).rstrip("."), str(self)) from None
