"""This module arranges a package's members in folders, which are the same for every caller.

Places whose names clash stay side by side in a fixed order. The first that a caller can see has the
name, and the others have their spare names. So a place that is hidden changes no one's name.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import groupby
from operator import attrgetter

from d1index.model.file_names import fold, tagged

Position = tuple[str, int, str, str]

_KEY = attrgetter("key")
_POSITION = attrgetter("key", "role", "name", "owner")


class Role(IntEnum):
    """What a place is for. In a clash, the lower keeps the name."""

    OWN_FOLDER = 0
    MISSING_LIST = 1
    MAP = 2
    FOLDER = 3
    MEMBER = 4
    SCIENCE_METADATA = 5
    SYSTEM_METADATA = 6
    # Where a file that is held elsewhere would be. Its owner is the member that is its record.
    ELSEWHERE = 7


@dataclass(slots=True, eq=False)
class Placement:
    """A placement is one entry of a folder, with the name that it wants and the object that it is for."""

    key: str
    role: Role
    name: str
    # The member, as the map names it. Empty for a folder.
    owner: str = ""
    folder: "Folder | None" = None
    spare: str | None = None
    # Who could read the member when it was last looked at. This may refuse access, and never grants it.
    readers: tuple[str, ...] = ()
    seen_at: float = -math.inf

    @property
    def position(self) -> Position:
        return self.key, int(self.role), self.name, self.owner


@dataclass(slots=True, eq=False)
class Folder:
    """A folder holds placements in the order of their names.

    Fill it with `add` and `below`, then call `settle` on the root.
    """

    places: list[Placement] = field(default_factory=list)
    _folders: dict[tuple[str, Role], "Folder"] = field(default_factory=dict)
    _by_spare: dict[str, Placement] = field(default_factory=dict)

    def add(self, role: Role, name: str, owner: str = "", folder: "Folder | None" = None) -> None:
        key = fold(name)
        self.places.append(Placement(name if key == name else key, role, name, owner, folder))

    def below(self, names: Iterable[str], role: Role = Role.FOLDER) -> "Folder":
        """Return the folder at this path, made if need be."""
        here = self
        for name in names:
            if (name, role) not in here._folders:
                here._folders[name, role] = Folder()
                here.add(role, name, folder=here._folders[name, role])
            here = here._folders[name, role]
        return here

    def settle(self) -> None:
        """Put the places in order, and give a spare name to each that may lose its own."""
        self.places.sort(key=_POSITION)
        taken = set(map(_KEY, self.places))
        if len(taken) < len(self.places):
            for _, rivals in groupby(self.places, _KEY):
                for place in list(rivals)[1:]:
                    place.spare = spare_name(place.name, place.owner or place.name, taken)
                    self._by_spare[fold(place.spare)] = place
        for folder in self._folders.values():
            folder.settle()

    def rivals(self, key: str) -> Iterator[Placement]:
        """Yield the places that want names with this key, the strongest first."""
        index = bisect_left(self.places, key, key=_KEY)
        while index < len(self.places) and self.places[index].key == key:
            yield self.places[index]
            index += 1

    def with_spare(self, key: str) -> Placement | None:
        return self._by_spare.get(key)

    def index_after(self, position: Position | None) -> int:
        return 0 if position is None else bisect_right(self.places, position, key=_POSITION)


def spare_name(name: str, owner: str, taken: set[str]) -> str:
    """Return a tagged name whose key is not in `taken`, and add that key."""
    attempt = 0
    while fold(spare := tagged(name, owner, attempt)) in taken:
        attempt += 1
    taken.add(fold(spare))
    return spare
