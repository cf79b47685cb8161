"""This module tells damage apart from what ordinary uploads and deletes leave in a live node's store."""

import time
from collections.abc import Callable, Iterable, Sequence

from d1index.maintenance.walk import StoreFinding

# No object is the worse for these. Metacat leaves the first after each upload that it refuses.
LEFTOVER_KINDS = frozenset({"unreferenced_object", "temporary_file", "delete_marker"})

# Metacat takes none of our locks, and writes an object's two references one after the other.
_SECONDS_BEFORE_SECOND_LOOK = 2.0
_LASTING_KINDS = frozenset({"corrupt_object", "checksum_mismatch", "size_mismatch", "unverifiable"})


def confirmed_damage(
    findings: Sequence[StoreFinding], check_again: Callable[[], Iterable[StoreFinding]]
) -> list[StoreFinding]:
    """Return the findings that are damage. One that a write under way could cause must show twice.

    `check_again` need not read the objects' bytes, since no write explains bytes that are wrong.
    """
    damage = [finding for finding in findings if finding.kind not in LEFTOVER_KINDS]
    if all(finding.kind in _LASTING_KINDS or finding.repaired for finding in damage):
        return damage
    time.sleep(_SECONDS_BEFORE_SECOND_LOOK)
    again = {(finding.kind, finding.path, finding.pid) for finding in check_again()}
    return [
        finding
        for finding in damage
        if finding.kind in _LASTING_KINDS
        or finding.repaired
        or (finding.kind, finding.path, finding.pid) in again
    ]
