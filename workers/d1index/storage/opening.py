"""This module is the one place where stores are opened.

The indexer calls `reader_from`, which covers every storage mode. The write side and the views call
`open_stores`. `open_store` is for maintenance, which looks at one store at a time.
"""

import errno
import os
from dataclasses import asdict, replace
from typing import TYPE_CHECKING

from d1index.model.errors import D1IndexError, SettingsError, Unavailable
from d1index.settings.config import Config
from d1index.storage.hashstore_reader import OUT_OF_REACH, HashStoreReader
from d1index.storage.legacy import legacy_store
from d1index.storage.reader import StoreReader
from d1index.storage.settings import MAIN, StoreSettings, is_s3, labelled
from d1index.storage.union_reader import UnionReader
from hashstore.interface import STANDARD_NAMES
from hashstore.interface.files import (
    CONFIG_KEY,
    LAYOUT_KEYS,
    OWN,
    Backend,
    FileBackend,
    StoreConfig,
    load_config,
)

if TYPE_CHECKING:
    from d1index.storage.stores import Stores
    from hashstore.interface import Store
    from hashstore.interface.s3 import S3Backend

__all__ = ["StoreSettings", "is_new", "open_reader", "open_store", "open_stores"]


def reader_from(config: Config) -> StoreReader:
    """Return what the indexer reads from: the site's HashStores, or Metacat's legacy storage."""
    return legacy_store(config) or open_reader(config.load(StoreSettings))


def open_reader(settings: StoreSettings) -> StoreReader:
    """Return the indexer's view of the site's stores. It never writes."""
    readers, configs = [], {}
    for label, place in labelled(settings)[0].items():
        backend = _backend(place)
        configs[label] = _agreed_config(backend, place)
        readers.append(HashStoreReader(backend, configs[label]))
    _require_compatible(configs)
    return readers[0] if len(readers) == 1 else UnionReader(readers)


def open_stores(settings: StoreSettings, create: bool = False, *, read_only: bool = False) -> "Stores":
    """Return all the site's stores. With `create`, a main store that is new or empty is made."""
    from d1index.storage.stores import Stores

    places, default = labelled(settings)
    stores = {
        label: open_store(place, create and label == MAIN and is_new(place), read_only=read_only)
        for label, place in places.items()
    }
    _require_compatible({label: store.config for label, store in stores.items()})
    return Stores(stores, default, places)


def create_stores(settings: StoreSettings) -> dict[str, tuple[str, bool]]:
    """Make each store that is new or empty, like the main one. Return addresses, and whether each is new."""
    made, like = {}, dict[str, object]()
    for label, place in labelled(settings)[0].items():
        absent = is_new(place)
        if absent:
            place = replace(place, **{f"store_{n}": v for n, v in (like | _given(place)).items()})  # type: ignore[arg-type]
        store = open_store(place, absent, read_only=not absent)
        like = like or {name: getattr(store.config, name) for name in LAYOUT_KEYS.values()}
        made[label] = store.backend.address(""), absent
    return made


def open_store(settings: StoreSettings, create: bool = False, *, read_only: bool = False) -> "Store":
    """Return the one store that `store` names. A new one has Metacat's settings, except for those given."""
    from hashstore.filehashstore import FileHashStore
    from hashstore.interface import Store

    backend = _backend(settings)
    if create and _config(backend) is None:
        _create(settings)
    config = _agreed_config(backend, settings)
    if isinstance(backend, FileBackend):
        return FileHashStore.open(_root(settings), read_only=read_only)
    if not read_only:
        try:
            backend.require_conditions()
        except OSError as error:
            raise _failure(f"{settings.store} cannot be written to", error) from None
    return Store(backend, config, read_only=read_only)


def is_new(settings: StoreSettings) -> bool:
    """Say whether the place is free for a new store. One that holds anything else is refused."""
    backend = _backend(settings)
    try:
        names = {key.rstrip("/") for key in backend.children("")}
    except OSError as error:
        if is_s3(settings.store):
            raise _failure(f"{settings.store} cannot be listed", error) from None
        # A folder that this user may not look into is not an absent one: `_config` raises for it.
        return _config(backend) is None
    if CONFIG_KEY in names:
        return False
    # A volume has lost+found, and a rival that is creating the store has made our own folder.
    if strangers := names - {"lost+found", OWN.rstrip("/")}:
        raise SettingsError(
            f"{settings.store} is not a HashStore, and holds {min(strangers)!r}. "
            f"Name a store or an empty {'prefix' if is_s3(settings.store) else 'folder'}."
        )
    return True


def _create(settings: StoreSettings) -> None:
    from hashstore.filehashstore import FileHashStore

    given, usual = _given(settings), StoreConfig()
    values = {key: given.get(name, getattr(usual, name)) for key, name in LAYOUT_KEYS.items()}
    try:
        if is_s3(settings.store):
            from hashstore.s3hashstore import S3HashStore

            S3HashStore({**asdict(settings), "store_path": settings.store, **values})
        else:
            FileHashStore({"store_path": _root(settings), **values})
    except (RuntimeError, ValueError, NotADirectoryError, PermissionError) as error:
        raise SettingsError(f"No store can be created at {settings.store}: {error}") from None
    except OSError as error:
        raise _failure(f"No store can be created at {settings.store}", error) from None


def _root(settings: StoreSettings) -> str:
    if not settings.store:
        raise SettingsError(
            "No store is set. Name its folder with --store or D1INDEX_STORE, "
            "or with storage.hashstore.rootDirectory in the properties file."
        )
    return os.path.expanduser(settings.store)


def _backend(settings: StoreSettings) -> "FileBackend | S3Backend":
    if not is_s3(settings.store):
        return FileBackend(_root(settings))
    from hashstore.s3hashstore import backend_of

    try:
        return backend_of(settings.store, asdict(settings))
    except ValueError as error:
        raise SettingsError(f"{settings.store} cannot be opened: {error}. See docs/how-to/s3.md.") from None


def _given(settings: StoreSettings) -> dict[str, object]:
    values = {name: getattr(settings, f"store_{name}") for name in LAYOUT_KEYS.values()}
    return {name: value for name, value in values.items() if value is not None}


def _failure(what: str, error: OSError) -> D1IndexError:
    # A bucket that does not exist is a mistake, though to a running worker it is an outage.
    passing = error.errno in OUT_OF_REACH and not (error.errno == errno.ENODEV and is_s3(error.filename))
    return (Unavailable if passing else SettingsError)(f"{what}: {str(error.strerror).rstrip('.')}.")


def _config(backend: Backend) -> StoreConfig | None:
    try:
        return load_config(backend)
    except ValueError as error:
        raise SettingsError(str(error)) from None
    except OSError as error:
        raise _failure(f"{backend.address(CONFIG_KEY)} cannot be read", error) from None


def _agreed_config(backend: Backend, settings: StoreSettings) -> StoreConfig:
    address = backend.address(CONFIG_KEY)
    if (config := _config(backend)) is None:
        check = "the prefix" if is_s3(settings.store) else "the path, and that the volume is mounted"
        raise SettingsError(
            f"There is no HashStore at {settings.store}: {address} is missing. "
            f"Check {check}. `d1index store create` makes a new one."
        )
    for name, given in _given(settings).items():
        if given != (stored := getattr(config, name)):
            given, stored = (STANDARD_NAMES.get(str(value), value) for value in (given, stored))
            raise SettingsError(
                f"The store's {name} is set to {given}, but {address} has {stored}. "
                "Correct the setting, or leave it out."
            )
    return config


def _require_compatible(configs: dict[str, StoreConfig]) -> None:
    """A cid, and the name of a document, must mean the same in every store. Depth and width may differ."""
    for label, config in configs.items():
        for name in ("algorithm", "namespace"):
            if (own := getattr(config, name)) != (main := getattr(configs[MAIN], name)):
                raise SettingsError(
                    f"The store {label} has the {name} {own}, but the main store has {main}. "
                    "Stores that are used together must agree in both algorithm and namespace."
                )
