"""This module lists a node's objects without missing any, while they change.

Paging by `start` is unsound: an object that changes or goes shifts the others past the page's edge,
and Metacat orders objects with equal dates differently from one request to the next. So every request
here starts at 0, and the span of dates is narrowed until it fits on a page.
"""

from collections.abc import Iterator

from d1index.model.errors import Unavailable
from d1index.node.client import NodeClient
from d1index.node.replies import Listed, ObjectList

# Metacat's and our own largest page.
PAGE_SIZE = 7000

_MOST_PASSES = 20

_Span = tuple[int | None, int | None]


def list_all(node: NodeClient, since: int | None = None, page_size: int = PAGE_SIZE) -> Iterator[Listed]:
    """Yield every object last changed at or after `since`, in milliseconds, and some more than once.

    An object that changes meanwhile gets a date after the listing's start, and may be left out.
    Raises `Unavailable` if the node's answers cannot add up to its own total.
    """
    spans: list[_Span] = [(since, None)]
    while spans:
        low, high = spans.pop()
        page = node.list_objects(low, high, count=page_size)
        yield from page.items
        # The node counts and selects separately, so a full page may be cut short whatever the total says.
        if page.total <= len(page.items) < page_size:
            continue
        if low is not None and high == low + 1:
            yield from _same_moment(node, low, page, page_size)
        elif page.items:
            spans += _rest_of(node, (low, high), page)
        elif node.list_objects(low, high, count=0).total:
            raise Unavailable(f"The node at {node.url} counts objects that it does not list.")


def _rest_of(node: NodeClient, span: _Span, page: ObjectList) -> list[_Span]:
    """Return narrower spans that hold whatever the page left out."""
    low, high = span
    dates = [item.modified for item in page.items if item.modified is not None]
    if not dates:
        if span != (None, None):
            raise Unavailable(f"The node at {node.url} lists objects without dates.")
        return [(0, None)]
    if (low is not None and min(dates) < low) or (high is not None and max(dates) >= high):
        raise Unavailable(f"The node at {node.url} ignores the dates that a listing asks for.")
    last = dates[-1]
    # A short page can be in order by chance. The API promises no order, and nodes differ.
    if len(set(dates)) > 20:
        if dates == sorted(dates, reverse=True):
            return [(low, last + 1)]
        if dates == sorted(dates):
            return [(last, high)]
    middle = sorted(dates)[len(dates) // 2]
    parts: list[_Span] = [(low, middle), (middle, middle + 1), (middle + 1, high)]
    return [(start, end) for start, end in parts if start != end]


def _same_moment(node: NodeClient, moment: int, first: ObjectList, page_size: int) -> Iterator[Listed]:
    """Page through objects that share one date, over and over, until as many were seen as there are."""
    seen, total = {item.pid for item in first.items}, first.total
    for attempt in range(_MOST_PASSES):
        # Each pass cuts the pages in other places, so that an unsteady order hides other objects.
        size = max(1, len(first.items) * (_MOST_PASSES * 2 - attempt) // (_MOST_PASSES * 2))
        for start in range(0, total, size):
            page = node.list_objects(moment, moment + 1, start=start, count=min(size, page_size))
            yield from (item for item in page.items if item.pid not in seen)
            seen.update(item.pid for item in page.items)
        now = node.list_objects(moment, moment + 1, count=0).total
        if now != total:
            # Those that have left must not make up for others that were never seen.
            seen, total = set(), now
        if len(seen) >= total:
            return
    raise Unavailable(
        f"The node at {node.url} has {total:,} objects with one date, and lists only {len(seen):,} of them."
    )
