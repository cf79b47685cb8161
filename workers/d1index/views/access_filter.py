"""This module decides which members of packages one caller may see, during one operation.

Access is granted only on system metadata that was read during the operation, so a revocation applies
at once. A refusal may be remembered: else a page of a large private package would read all of it.
"""

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

from d1index.repository import Caller, Repository
from d1index.views.folders import Folder, Placement, Role
from d1index.views.members import Member, look_up
from d1index.views.package import Package
from hashstore.interface import map_in_threads

# An operation reads this many refusals again. It believes the others until they are this old.
RECHECKED = 200
REMEMBERED_SECONDS = 60.0


class AccessFilter:
    """This filter decides which members of a package one caller may read.

    A refusal is remembered for a minute, so that a page behind many private members stays quick. Pass
    `exact=True` where a grant must show at once, as for a bag.
    """

    def __init__(self, repository: Repository, caller: Caller, exact: bool) -> None:
        self._repository, self._caller, self._exact = repository, caller, exact
        self._subjects = frozenset(caller.subjects)
        self.overlap = repository.stores.overlap
        self._now = time.monotonic()
        self.horizon = self._now - REMEMBERED_SECONDS
        self._rechecked = 0
        self._looked: dict[Package, dict[str, Member | None]] = {}
        self._holders: dict[tuple[Folder, str], Placement | None] = {}
        self._store_is_there = False

    def may_read(self, member: Member) -> bool:
        return self._caller.is_admin or not self._subjects.isdisjoint(member.summary.readers)

    def look(self, package: Package, name: str) -> Member | None:
        """Return the member, whether or not the caller may read it."""
        looked = self._looked.setdefault(package, {})
        if name not in looked:
            member = look_up(self._repository, name, package.seen.get(name))
            if not (member and member.content) and not self._store_is_there:
                self._repository.objects.reader.check()
                self._store_is_there = True
            package.note(name, member)
            looked[name] = member
        return looked[name]

    def look_at_all(self, package: Package, names: Sequence[str]) -> None:
        map_in_threads(partial(self.look, package), names, self.overlap)

    def has_outdated_package(self) -> bool:
        return any(package.is_outdated for package in self._looked)

    def worth_a_look(self, places: Iterable[Placement]) -> Iterator[Placement]:
        """Leave out the places that are remembered as refused."""
        if self._exact or self._caller.is_admin:
            yield from places
            return
        refuses, horizon = self._subjects.isdisjoint, self.horizon
        for place in places:
            if place.seen_at > horizon and refuses(place.readers):
                if self._rechecked >= RECHECKED:
                    continue
                self._rechecked += 1
            yield place

    def shows(self, package: Package, place: Placement) -> bool:
        """Say whether the caller sees this place. A folder shows if anything in it does.

        A member with no system metadata here shows too, since the map that the caller may read names it.
        """
        if place.role <= Role.MISSING_LIST:
            return True
        if place.folder:
            return any(self.shows(package, p) for p in self.worth_a_look(place.folder.places))
        member = self.look(package, place.owner)
        place.readers, place.seen_at = (member.summary.readers, self._now) if member else ((), -math.inf)
        return member is None or self.may_read(member)

    def holder(self, package: Package, folder: Folder, key: str) -> Placement | None:
        """Return the place that has its own name, among those that want one with this key."""
        if (folder, key) not in self._holders:
            rivals = self.worth_a_look(folder.rivals(key))
            self._holders[folder, key] = next((p for p in rivals if self.shows(package, p)), None)
        return self._holders[folder, key]

    def name_of(self, package: Package, folder: Folder, place: Placement) -> str:
        if place.spare is None or self.holder(package, folder, place.key) is place:
            return place.name
        return place.spare
