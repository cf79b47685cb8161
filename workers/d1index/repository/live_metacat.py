"""This module refuses writes to a store that a live Metacat runs, where that can be told.

Metacat keeps its own database of the store's objects and takes none of our locks. What we wrote there
would show in its search and be missing on download.
"""

import logging
import time
from dataclasses import dataclass

from d1index.logs import log
from d1index.model.errors import D1IndexError
from d1index.model.sysmeta_xml import UnreadableSystemMetadata, parse_sysmeta
from d1index.repository.catalog.lifecycle import ADOPTED
from d1index.repository.errors import NotAuthorized
from d1index.repository.record_store import FOLDER
from d1index.settings.config import boolean, setting
from d1index.settings.properties import Properties
from hashstore.interface import Store
from hashstore.interface.files import own_key

MIRROR_STATE = "mirror/state"
"""The record that makes a store a mirror's."""

_SAMPLE = 10
_SECONDS_TO_ANSWER = 5
_SECONDS_REMEMBERED = 300


def _inherited_url(properties: Properties) -> str | None:
    return properties.variable("DATAONE_INDEXER_NODE_BASE_URL") or properties.get("dataone.mn.baseURL")


@dataclass(frozen=True)
class MetacatGuardSettings:
    """Keeping out of a live Metacat's store."""

    metacat_url: str | None = setting(
        None, "A Metacat's base URL. If it runs the store, writes are refused", inherited=_inherited_url
    )
    metacat_guard: bool = setting(True, "Set to false to write to its store all the same", parse=boolean)


class MetacatGuard:
    """The check for one store. It asks Metacat at most once in five minutes, and never without a URL."""

    def __init__(self, store: Store, settings: MetacatGuardSettings) -> None:
        self._store = store
        self._url = settings.metacat_url if settings.metacat_guard else None
        self._refusal: str | None = None
        self._expires = 0.0

    def check(self) -> None:
        """Raise `NotAuthorized` if the Metacat answers, and its latest objects are in this store."""
        if self._url and time.monotonic() >= self._expires:
            self._refusal = self._ask(self._url)
            self._expires = time.monotonic() + _SECONDS_REMEMBERED
        if self._refusal:
            raise NotAuthorized(self._refusal)

    def _ask(self, url: str) -> str | None:
        from d1index.node.client import NodeClient
        from d1index.node.transport import Transport

        backend = self._store.backend
        if backend.stat(own_key(f"{FOLDER}/{MIRROR_STATE}")):
            return None
        try:
            with NodeClient(Transport(url, timeout=_SECONDS_TO_ANSWER), attempts=1) as node:
                # Metacat lists its latest changes first, and lists private objects to anyone.
                latest = node.list_objects(count=_SAMPLE).items if node.capabilities().is_metacat else []
        except (D1IndexError, ValueError) as error:
            log(logging.DEBUG, "metacat_not_asked", cause=error)
            return None
        # A store that we run may have begun as a copy of Metacat's. Then only later changes count.
        adopted = backend.stat(own_key(f"{FOLDER}/{ADOPTED}"))
        since = adopted.modified * 1000 if adopted else 0
        if not any(self._holds(each.pid, since) for each in latest if (each.modified or 0) > since):
            return None
        return (
            f"The Metacat at {node.url} runs the store at {backend.address('')}, and would not know of a "
            f"change made there. Use --node {node.url} with ingest and access. "
            "If this store is only a copy, or Metacat is idle for a repair, give --metacat-guard false."
        )

    def _holds(self, pid: str, since: float) -> bool:
        document = self._store.backend.read(self._store.layout.document(pid))
        try:
            modified = parse_sysmeta(document).date_modified if document else None
        except UnreadableSystemMetadata:
            return False
        return modified is not None and modified.timestamp() * 1000 > since
