"""This module knows which uploads a node would refuse, so that none is found out half-way."""

from collections.abc import Sequence

from d1index.node.replies import Capabilities
from d1index.repository.errors import InsufficientResources, InvalidRequest
from d1index.repository.ingest.paths import refusal
from d1index.repository.ingest.source import Item
from d1index.repository.ingest.to_node.plan import PlannedObject

# Metacat's default for dataone.max_upload_size, which it does not publish. It counts the whole request.
_METACAT_LIMIT = 1_000_000_000
_FORM_BYTES = 2048


class UploadLimits:
    """What one node takes over HTTP. `given` is `--node-max-size`, and `linking` whether `--link` is on."""

    def __init__(self, capabilities: Capabilities, given: int | None, *, linking: bool) -> None:
        self._is_metacat, self._linking = capabilities.is_metacat, linking
        stated = capabilities.properties.get("max_object_size", "")
        usual = _METACAT_LIMIT if self._is_metacat else None
        self._limit = given or (int(stated) if stated.isdecimal() else usual)

    def check_listed(self, items: Sequence[Item]) -> None:
        """Refuse what a listing with exact sizes shows, before any file has been read."""
        for item in items:
            if self._is_metacat and not item.size:
                raise _empty(item.path)
            if self._limit and item.size > self._limit and not self._linking:
                raise self._too_large(repr(item.path))

    def check(self, objects: Sequence[PlannedObject]) -> None:
        """Raise a `DataONEError` for the first object that could not be sent."""
        for planned in objects:
            if self._is_metacat and not planned.size:
                raise _empty(planned.item.path if planned.item else planned.pid)
            overhead = len(planned.sysmeta) + _FORM_BYTES if self._is_metacat else 0
            if self._limit and planned.size + overhead > self._limit:
                raise self._too_large(planned.name)

    def _too_large(self, name: str) -> InsufficientResources:
        way_out = "Use --link with its store"
        if self._linking:
            way_out = "It cannot be linked, as the node takes no links or has the same bytes"
        return InsufficientResources(
            f"{name} is larger than the {self._limit:,} bytes that the node takes over HTTP. "
            f"{way_out}. If its limit is higher, give --node-max-size."
        )


def _empty(path: str) -> InvalidRequest:
    return refusal(path, "it is empty, and Metacat takes no empty object. Fill it, or --exclude it")
