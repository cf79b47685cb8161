"""This module has a HashStore on S3. It needs the `s3` extra."""

import errno
from collections.abc import Mapping
from typing import Any, Self

from hashstore.config import CONFIG_KEY, StoreConfig
from hashstore.creation import create_config, load_config, require_agreement
from hashstore.layout import METADATA, OBJECTS
from hashstore.s3.backend import S3Backend
from hashstore.s3.bucket import Server
from hashstore.s3.locks import LEASE_SECONDS
from hashstore.store import Store

__all__ = ["S3HashStore"]

_SERVER = ("endpoint", "region", "access_key", "secret_key", "profile", "ca_file", "addressing")


class S3HashStore(Store):
    """This is a HashStore in an existing S3 bucket.

    Making one opens the store, and creates it if it is not there.

    The properties are those of `FileHashStore`, with `store_path` as `s3://BUCKET/PREFIX`, and
    `s3_endpoint`. Optional are `s3_region`, `s3_access_key`, `s3_secret_key`, `s3_profile`, `s3_ca_file`,
    `s3_addressing` and `s3_lease`.

    Raises:
        KeyError: A required property is missing.
        ValueError: A property is wrong, or disagrees with the existing store's hashstore.yaml.
        RuntimeError: The prefix has a store's keys, but no hashstore.yaml.
        OSError: The server cannot be reached, or refuses a request.
    """

    def __init__(self, properties: Mapping[str, Any] | None = None) -> None:
        if not properties or not isinstance(properties, Mapping):
            raise ValueError("The properties must be a dict with store_path and the store's settings.")
        backend, wanted = (
            backend_of(properties["store_path"], properties),
            StoreConfig.from_values(properties),
        )
        # We look for these first because a rival creator makes them last.
        areas = [area for area in (OBJECTS, METADATA, "refs/") if next(backend.children(area), None)]
        if not (found := load_config(backend)) and areas:
            raise RuntimeError(
                f"{backend.address('')} has {areas[0]} but no {CONFIG_KEY}, so its layout is unknown. "
                "Restore that key, or choose another prefix."
            )
        found = found or create_config(backend, wanted)
        require_agreement(wanted, found, backend.address(CONFIG_KEY))
        super().__init__(backend, found)

    @classmethod
    def open(cls, url: str, read_only: bool = False, **properties: Any) -> Self:
        """Open an existing store, given the `s3_` properties. This creates nothing.

        Args:
            url: The store's address, `s3://BUCKET/PREFIX`.
            read_only: Refuse every write, with PermissionError.
            properties: `s3_endpoint`, and any of the optional `s3_` properties.

        Raises:
            FileNotFoundError: The prefix has no hashstore.yaml.
            ValueError: `s3_endpoint` is missing, or only one of the two keys is given.

        Example:
            store = S3HashStore.open("s3://data/store", s3_endpoint="https://s3.example.org")
        """
        backend = backend_of(url, properties)
        if not (config := load_config(backend)):
            raise FileNotFoundError(errno.ENOENT, "There is no HashStore here", backend.address(CONFIG_KEY))
        store = cls.__new__(cls)
        Store.__init__(store, backend, config, read_only=read_only)
        return store


def backend_of(url: object, properties: Mapping[str, Any]) -> S3Backend:
    given = {name: str(value) for name in _SERVER if (value := properties.get(f"s3_{name}"))}
    if "endpoint" not in given:
        raise ValueError("s3_endpoint is missing. For AWS it is https://s3.REGION.amazonaws.com")
    if ("access_key" in given) != ("secret_key" in given):
        raise ValueError("s3_access_key and s3_secret_key go together")
    return S3Backend(str(url), Server(**given), float(properties.get("s3_lease") or LEASE_SECONDS))
