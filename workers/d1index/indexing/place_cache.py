"""This module remembers the places in the last few maps that had to be read for a member's sake."""

import threading
from collections.abc import Callable, Mapping

_MAPS_KEPT = 2


class PlaceCache:
    """A cache that all the batches of one process share.

    When the members of a large private package are made private one by one, each gets its place back.
    Without the cache, each of their batches would parse the whole map.
    """

    def __init__(self) -> None:
        self._places: dict[str, Mapping[str, str]] = {}
        self._lock = threading.Lock()

    def get(self, key: str, parse: Callable[[], Mapping[str, str]]) -> Mapping[str, str]:
        """Return the places under this key, calling `parse` if they are not known. None found is not kept."""
        places = self._places.get(key) or parse()
        with self._lock:
            self._places.pop(key, None)
            if places:
                self._places[key] = places
            if len(self._places) > _MAPS_KEPT:
                del self._places[next(iter(self._places))]
        return places
