"""This module keeps a store's keys as files under a folder."""

import errno
import io
import os
import stat
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cached_property
from itertools import islice

from hashstore.backend import KeyInfo, OnError
from hashstore.config import CONFIG_KEY, FILE_MODE, FOLDER_MODE
from hashstore.disk.locks import lock_file, lock_names
from hashstore.disk.staged import StagedFile
from hashstore.disk.syncing import is_local, sync_keys, sync_path
from hashstore.layout import METADATA, OWN
from hashstore.threads import map_in_threads

LOCKS = OWN + "locks"

_FIRST_READ = 1 << 16
_PAGE = 4096
_NETWORK_OVERLAP = 16
_STALE_TRIES = 5
_CANNOT_LINK = {errno.EXDEV, errno.EPERM, errno.EMLINK, errno.EOPNOTSUPP, errno.ENOSYS}

# By root, and not by backend, so that a forked process that opens the store again need not look for one.
_witnesses: dict[str, str] = {}


class FileBackend:
    """This is the back end for a folder. `Backend` says what each method promises."""

    def __init__(
        self, root: str | os.PathLike[str], file_mode: int = FILE_MODE, folder_mode: int = FOLDER_MODE
    ) -> None:
        self._shown = os.path.join(root, "")
        self._root = os.path.join(os.getcwd(), self._shown) if not os.path.isabs(root) else self._shown
        self._file_mode = file_mode
        self._folder_mode = folder_mode
        self.overlap = 1 if is_local(self._root) else _NETWORK_OVERLAP

    def address(self, key: str) -> str:
        return self._shown + key

    def probe(self) -> None:
        _read(self._root + CONFIG_KEY, 1)
        # The top folders are open to all, and those below only to the owner's group. Listing them is
        # slow on CephFS, so one that could be entered is remembered.
        if (witness := _witnesses.get(self._root)) and os.access(witness, os.R_OK | os.X_OK):
            return
        with os.scandir(self._root + METADATA + ".") as entries:
            shards = list(islice((each.path for each in entries if each.name != "tmp" and each.is_dir()), 8))
        if witness := next((path for path in shards if os.access(path, os.R_OK | os.X_OK)), None):
            _witnesses[self._root] = witness
        elif shards:
            raise PermissionError(errno.EACCES, "This user may not enter its folders", self.address(METADATA))

    def read(self, key: str, limit: int | None = None) -> bytes | None:
        tries = 0
        while True:
            try:
                return _read(self._root + key, limit)
            except FileNotFoundError:
                return None
            except OSError as error:
                # Another host may have replaced the file between our look-up and our read.
                tries += 1
                if error.errno != errno.ESTALE or tries == _STALE_TRIES:
                    raise OSError(error.errno, error.strerror, self.address(key)) from None

    def open(self, key: str) -> io.BufferedReader:
        return open(self._root + key, "rb")

    def stat(self, key: str) -> KeyInfo | None:
        try:
            found = os.stat(self._root + key)
        except FileNotFoundError:
            return None
        if stat.S_ISDIR(found.st_mode):
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), self.address(key))
        # A hard link keeps its source's mtime, however old. Its ctime says when it was made.
        return KeyInfo(
            found.st_size, found.st_ctime if found.st_nlink > 1 else found.st_mtime, found.st_ctime
        )

    def children(self, folder: str) -> Iterator[str]:
        with suppress(FileNotFoundError), os.scandir(self._root + folder) as entries:
            for entry in entries:
                yield f"{folder}{entry.name}/" if _is_folder(entry) else folder + entry.name

    def walk(self, prefix: str, on_error: OnError | None = None) -> Iterator[str]:
        folder = _folder_of(prefix)
        try:
            for key in self.children(folder):
                if not key.startswith(prefix):
                    continue
                if key.endswith("/"):
                    yield from self.walk(key, on_error)
                else:
                    yield key
        except OSError as error:
            if not on_error:
                raise
            on_error(folder, error)

    def stage(self, folder: str) -> StagedFile:
        key = _temporary_key(folder)
        return StagedFile(key, self._root + key, self._create(key))

    def stage_link(self, folder: str, path: str) -> tuple[StagedFile, io.BufferedReader] | None:
        key = _temporary_key(folder)
        self.make_folder(folder)
        try:
            os.link(os.path.realpath(path), self._root + key)
        except OSError as error:
            if error.errno in _CANNOT_LINK:
                return None
            raise
        staged = StagedFile(key, self._root + key, None)
        try:
            return staged, self.open(key)
        except BaseException:
            staged.discard()
            raise

    def prepare(self, staged: Sequence[StagedFile], kept: Sequence[str] = ()) -> None:
        unsynced = [file.key for file in staged if not file.synced]
        sync_keys(self._root, [*unsynced, *kept, *_folders_above(kept)], self.overlap)
        for file in staged:
            file.synced = True

    def publish(self, moves: Sequence[tuple[StagedFile, str]]) -> None:
        self.prepare([file for file, _ in moves])
        map_in_threads(self._rename_in, moves, self.overlap)
        # Every folder above is synced, not only those that we made: whoever made one may have died first.
        sync_keys(self._root, _folders_above(key for _, key in moves), self.overlap)

    def move(self, key: str, new_key: str) -> None:
        os.rename(self._root + key, self._root + new_key)
        sync_path(self._root + _folder_of(new_key))

    def remove(self, keys: Sequence[str]) -> None:
        changed = set()
        for key in keys:
            with suppress(FileNotFoundError):
                os.unlink(self._root + key)
                changed.add(_folder_of(key))
        sync_keys(self._root, changed, self.overlap)

    def touch(self, key: str) -> None:
        found = os.stat(self._root + key)
        with suppress(PermissionError):
            if found.st_nlink > 1:
                # The mtime is also the source's. Setting it to itself renews the ctime alone.
                os.utime(self._root + key, ns=(found.st_atime_ns, found.st_mtime_ns))
            else:
                os.utime(self._root + key)

    def touched(self, key: str) -> float:
        return 0.0

    @contextmanager
    def lock(self, names: Sequence[str], *, wait: bool = True, shared: bool = False) -> Iterator[None]:
        descriptor: int | None
        try:
            descriptor = os.open(self._root + LOCKS, os.O_RDONLY if shared else os.O_RDWR)
        except (FileNotFoundError, PermissionError):
            descriptor = None if shared else self._create(LOCKS, exclusive=False)
        with nullcontext() if descriptor is None else lock_names(descriptor, names, wait=wait, shared=shared):
            yield

    def guard(self, key: str) -> AbstractContextManager[None]:
        return lock_file(self._root + key)

    def make_root(self) -> None:
        """Make the root and our own folder in it: the only two that may come before hashstore.yaml."""
        root = os.path.normpath(self._root)
        if not os.path.isdir(root):
            os.makedirs(os.path.dirname(root), exist_ok=True)
            self._mkdir(root, owner=None)
            with suppress(PermissionError):
                sync_path(os.path.dirname(root))
        self._mkdir(self._root + OWN, self._owner)
        self.overlap = 1 if is_local(self._root) else _NETWORK_OVERLAP

    def make_folder(self, folder: str) -> None:
        """Make the folder, whose key ends in `/`, and those above it."""
        parent = _folder_of(folder[:-1])
        if not parent and not os.path.exists(self._root + CONFIG_KEY):
            # Else we would fill the empty mount point of a store that has been unmounted.
            raise FileNotFoundError(errno.ENOENT, "The store is gone or unmounted", self.address(CONFIG_KEY))
        try:
            self._mkdir(self._root + folder, self._owner)
        except FileNotFoundError:
            self.make_folder(parent)
            self._mkdir(self._root + folder, self._owner)
        if not parent:
            sync_path(self._root)

    @cached_property
    def _owner(self) -> tuple[int, int] | None:
        """Whom to give new files to. What root made would otherwise be closed to the store's own user."""
        found = os.stat(self._root)
        return (found.st_uid, found.st_gid) if os.geteuid() == 0 and found.st_uid != 0 else None

    def _mkdir(self, path: str, owner: tuple[int, int] | None) -> None:
        try:
            os.mkdir(path, self._folder_mode)
        except FileExistsError:
            return
        mode = stat.S_IMODE(os.stat(path).st_mode)
        # An inherited set-group-id bit stays: it is how a volume is shared with its readers' group.
        if mode != (wanted := self._folder_mode | mode & stat.S_ISGID):
            os.chmod(path, wanted)
        if owner:
            with suppress(PermissionError):
                os.chown(path, *owner)

    def _create(self, key: str, *, exclusive: bool = True) -> int:
        path, flags = self._root + key, os.O_RDWR | os.O_CREAT | (os.O_EXCL if exclusive else 0)
        try:
            descriptor = os.open(path, flags, self._file_mode)
        except FileNotFoundError:
            self.make_folder(_folder_of(key))
            descriptor = os.open(path, flags, self._file_mode)
        try:
            with suppress(PermissionError):
                os.fchmod(descriptor, self._file_mode)
                if self._owner:
                    os.fchown(descriptor, *self._owner)
        except BaseException:
            os.close(descriptor)
            if exclusive:
                os.unlink(path)
            raise
        return descriptor

    def _rename_in(self, move: tuple[StagedFile, str]) -> None:
        file, key = move
        try:
            os.rename(file.path, self._root + key)
        except FileNotFoundError:
            self.make_folder(_folder_of(key))
            os.rename(file.path, self._root + key)
        file.gone = True


def _read(path: str, limit: int | None) -> bytes:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        if limit is not None:
            return os.read(descriptor, limit)
        chunks = [os.read(descriptor, _FIRST_READ)]
        # A page is read whole or not at all, so less than one is the whole file. On CephFS, asking for
        # more costs a request for the file's size.
        if len(chunks[0]) < _PAGE:
            return chunks[0]
        while chunk := os.read(descriptor, _FIRST_READ * len(chunks)):
            chunks.append(chunk)
        return b"".join(chunks)
    finally:
        os.close(descriptor)


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:
        # A link that cannot be followed must not hide its neighbours.
        return False


def _temporary_key(folder: str) -> str:
    return f"{folder}tmp{os.urandom(12).hex()}"


def _folder_of(key: str) -> str:
    return key[: key.rfind("/") + 1]


def _folders_above(keys: Iterable[str]) -> set[str]:
    """Return the folders that lead to the keys. The root counts only for a key directly in it."""
    folders = set()
    for key in keys:
        folders.add(folder := _folder_of(key))
        while (folder := _folder_of(folder[:-1])) and folder not in folders:
            folders.add(folder)
    return folders
