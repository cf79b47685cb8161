"""This module reads a store's settings, and writes them when the store is created."""

from hashstore.backend import Backend
from hashstore.config import CONFIG_KEY, LAYOUT_KEYS, StoreConfig
from hashstore.layout import OWN_TMP
from hashstore.references import put


def load_config(backend: Backend) -> StoreConfig | None:
    """Return the settings in hashstore.yaml, or None if there is no such file."""
    content = backend.read(CONFIG_KEY)
    return None if content is None else StoreConfig.parse(content, backend.address(CONFIG_KEY))


def create_config(backend: Backend, wanted: StoreConfig) -> StoreConfig:
    """Write hashstore.yaml unless a rival has just done so, and return what it holds."""
    with backend.lock([CONFIG_KEY]):
        if found := load_config(backend):
            return found
        put(backend, CONFIG_KEY, wanted.render(), OWN_TMP)
        return wanted


def require_agreement(wanted: StoreConfig, found: StoreConfig, address: str) -> None:
    for key, name in LAYOUT_KEYS.items():
        if (given := getattr(wanted, name)) != (stored := getattr(found, name)):
            raise ValueError(f"{key} was given as {given!r}, but {address} has {stored!r}.")
