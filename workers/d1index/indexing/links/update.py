"""This module holds the step of a batch that updates the links which take a search to find."""

from collections.abc import Mapping, Set
from dataclasses import replace

from d1index.indexing.links.missing_members import record_missing_members
from d1index.indexing.links.series import move_links
from d1index.indexing.reconcile import Reconciler
from d1index.indexing.todo import Todo


def update_links(
    reconciler: Reconciler, series: Mapping[str, Set[str]], maps: Set[str], recheck: bool
) -> Todo:
    """Move each series' links to its head, and once those rest, record the maps' missing members.

    Whatever was written is returned as still to do. A rival may have written at the same moment, so only
    a look that finds nothing to change shows that the links are right.

    Args:
        series: Names that may be series ids, each with the sources whose claims have no holder yet.
        maps: The maps whose missing members may have changed.
        recheck: Work out again also those links of a series that are on the right version.
    """
    reconciler.index.soft_commit()
    todo = Todo(maps=set(maps))
    if series:
        moved = move_links(reconciler, series, maps, recheck)
        todo.add(moved.todo)
        if moved.changed:
            todo.add_series(series)
            return todo
    recorded = record_missing_members(reconciler, todo.maps)
    left = replace(todo, series={}, maps=set())
    left.add(recorded.todo)
    return replace(left, maps=todo.maps if recorded.changed else set())
