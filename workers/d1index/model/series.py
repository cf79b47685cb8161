"""This module decides which version a series id stands for."""

from collections.abc import Mapping
from datetime import UTC, datetime

from d1index.model.sysmeta import SystemMetadata

_NEVER = datetime.min.replace(tzinfo=UTC)


def head_of(versions: Mapping[str, SystemMetadata]) -> str | None:
    """Return the current version among the pids of one series, by DataONE's rule.

    An end is a version with no successor in the series. One end is the head. Otherwise the head is
    reached from the latest end by following `obsoletes` forward. Ties go by pid, and cycles end.
    """

    def recency(pid: str) -> tuple[datetime, bool, str]:
        return versions[pid].date_uploaded or _NEVER, versions[pid].obsoleted_by is None, pid

    successors: dict[str | None, str] = {}
    for pid in sorted(versions, key=recency):
        successors[versions[pid].obsoletes] = pid

    def is_end(pid: str) -> bool:
        following = versions[pid].obsoleted_by
        # A successor that is gone still counts as inside the series if a version obsoletes it.
        return following is None or not (following in versions or following in successors)

    ends = [pid for pid in versions if is_end(pid)]
    if len(ends) == 1:
        return ends[0]
    head = max(ends or versions, key=recency, default=None)
    seen = {head}
    while head and (following := successors.get(head)) and following not in seen:
        seen.add(head := following)
    return head
