"""This module has a HashStore on a file system."""

import errno
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from hashstore.config import CONFIG_KEY, StoreConfig, read_mode
from hashstore.creation import create_config, load_config, require_agreement
from hashstore.disk.files import FileBackend
from hashstore.hashstore import ObjectMetadata
from hashstore.layout import CID_REFS, METADATA_TMP, OBJECTS_TMP, PID_REFS, REFS_TMP
from hashstore.records import own_key
from hashstore.store import Store
from hashstore.streams import Stream

__all__ = ["FileHashStore", "ObjectMetadata", "Stream"]


class FileHashStore(Store):
    """This is a HashStore in a folder. Making one opens the store, and creates it if it is not there.

    The properties are `store_path`, `store_depth`, `store_width`, `store_algorithm` and
    `store_metadata_namespace`, and optionally `store_file_mode` and `store_folder_mode`.

    Raises:
        KeyError: A required property is missing.
        ValueError: A property is wrong, or disagrees with the existing store's hashstore.yaml.
        RuntimeError: The folder has a store's files, but no hashstore.yaml.

    Example:
        store = FileHashStore({
            "store_path": "/srv/store",
            "store_depth": 3,
            "store_width": 2,
            "store_algorithm": "SHA-256",
            "store_metadata_namespace": "https://ns.dataone.org/service/types/v2.0#SystemMetadata",
        })
    """

    def __init__(self, properties: Mapping[str, Any] | None = None) -> None:
        if not properties or not isinstance(properties, Mapping):
            raise ValueError("The properties must be a dict with store_path and the store's settings.")
        if "store_path" not in properties:
            raise KeyError("store_path is missing")
        if not properties["store_path"]:
            raise ValueError("store_path has no value")
        root, wanted = Path(properties["store_path"]), StoreConfig.from_values(properties)
        found = _load_or_create(root, wanted)
        require_agreement(wanted, found, str(root / CONFIG_KEY))
        modes = properties.get("store_file_mode"), properties.get("store_folder_mode")
        self._attach(root, found, *modes, read_only=False)
        for folder in (OBJECTS_TMP, METADATA_TMP, REFS_TMP, PID_REFS, CID_REFS):
            if not (root / folder).is_dir():
                self._files.make_folder(folder)

    @classmethod
    def open(
        cls,
        path: str | os.PathLike[str],
        read_only: bool = False,
        *,
        file_mode: int | None = None,
        folder_mode: int | None = None,
    ) -> Self:
        """Open an existing store, with the settings in its hashstore.yaml. This creates nothing.

        Args:
            path: The store's folder.
            read_only: Refuse every write, with PermissionError.
            file_mode: The mode of new files, if not the store's own.
            folder_mode: The mode of new folders, if not the store's own.

        Raises:
            FileNotFoundError: The folder has no hashstore.yaml.

        Example:
            store = FileHashStore.open("/var/metacat/hashstore", read_only=True)
        """
        root = Path(path)
        if not (config := load_config(FileBackend(root))):
            raise FileNotFoundError(errno.ENOENT, "There is no HashStore here", str(root / CONFIG_KEY))
        store = cls.__new__(cls)
        store._attach(root, config, file_mode, folder_mode, read_only=read_only)
        return store

    def object_path(self, pid: str) -> Path:
        """Return the file that holds the pid's bytes. It is for reading only: other pids may share it.

        It raises what `retrieve_object` does.
        """
        return self.root / self.layout.object(self.find_object(pid))

    def records_folder(self, folder: str) -> Path:
        """Make the folder behind `records(folder)` and return it, for files that are appended to."""
        self.check_writable()
        self._files.make_folder(own_key(folder) + "/")
        return self.root / own_key(folder)

    def _attach(
        self, root: Path, config: StoreConfig, file_mode: object, folder_mode: object, *, read_only: bool
    ) -> None:
        config = replace(
            config,
            file_mode=read_mode(file_mode, config.file_mode),
            folder_mode=read_mode(folder_mode, config.folder_mode),
        )
        self._files = FileBackend(root, config.file_mode, config.folder_mode)
        super().__init__(self._files, config, read_only=read_only)
        self.root = root
        self.objects = root / "objects"
        self.metadata = root / "metadata"
        self.refs = root / "refs"
        self.cids = root / CID_REFS
        self.pids = root / PID_REFS
        self.hashstore_configuration_yaml = root / CONFIG_KEY


def _load_or_create(root: Path, wanted: StoreConfig) -> StoreConfig:
    backend = FileBackend(root, wanted.file_mode, wanted.folder_mode)
    # We look for these first because a rival creator makes them last.
    areas = [name for name in ("objects", "metadata", "refs") if (root / name).exists()]
    if found := load_config(backend):
        return found
    if areas:
        raise RuntimeError(
            f"{root} has {areas[0]}/ but no {CONFIG_KEY}, so its layout is unknown. "
            "Restore that file, or choose another folder."
        )
    backend.make_root()
    return create_config(backend, wanted)
