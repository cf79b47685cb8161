"""This module runs one batch of tasks, from the first read to the last write."""

from collections.abc import Collection
from dataclasses import replace

from d1index.indexing.links.retraction import plan_retractions
from d1index.indexing.links.update import update_links
from d1index.indexing.plan import PLANNING_FIELDS, may_change_links, pids_to_look_up, plan_edits, plan_tasks
from d1index.indexing.reconcile import MAX_ROUNDS, Reconciler, TooHeavy
from d1index.indexing.stored_object import without_deleted
from d1index.indexing.todo import Todo
from d1index.indexing.withdrawn import (
    WITHDRAWN_FIELDS,
    WITHDRAWN_ID,
    forget_withdrawals,
    read_withdrawn,
    withdrawn_in,
)
from d1index.model.errors import D1IndexError
from d1index.model.tasks import ResultKind, Task, TaskResult

# A round of tasks takes a handful of steps.
_MAX_STEPS = 5 * MAX_ROUNDS

_FIELDS = (*PLANNING_FIELDS, *WITHDRAWN_FIELDS)
_WITHDRAWN = TaskResult(ResultKind.NOT_FOUND, "The pid was deleted, and stays withdrawn.")


class Batch:
    """A batch runs tasks with distinct pids. Whatever it leaves half done, the same tasks finish later.

    Each step does one thing and returns a `Todo`. The loop in `finish` takes steps until nothing is left.
    """

    def __init__(self, reconciler: Reconciler) -> None:
        self._reconciler = reconciler
        self._index = reconciler.index
        self._snapshot = reconciler.snapshot

    def run(self, tasks: Collection[Task], light: bool) -> dict[str, TaskResult]:
        """Run the tasks, and return the results of those that are not simply done.

        Raises:
            TooHeavy: With `light`, some task needs a large object parsed, or many documents rebuilt.
        """
        results, todo = self._run_tasks(tasks, light)
        pids = {task.pid for task in tasks}
        still_withdrawn = self.finish(todo, light, had_tasks=pids)
        for pid in pids:
            if cause := self._snapshot.read_error(pid):
                results[pid] = TaskResult(ResultKind.FAILED, f"A read failed: {cause}.")
        return results | dict.fromkeys(pids & still_withdrawn, _WITHDRAWN)

    def finish(self, todo: Todo, light: bool = False, had_tasks: Collection[str] = ()) -> set[str]:
        """Do the work, and all the work that follows from it. Return the withdrawn pids that it met."""
        had_tasks, still_withdrawn = set(had_tasks), set[str]()
        for _ in range(_MAX_STEPS):
            stale = todo.stale | (todo.damaged - had_tasks) | self._snapshot.take_changed_sources()
            todo = replace(todo, stale=stale, damaged=set())
            if todo.series or todo.maps:
                more = update_links(self._reconciler, todo.series, todo.maps, todo.recheck_series)
                todo = replace(todo, series={}, maps=set())
            elif todo.last_edits:
                more = self._reconciler.apply(todo.last_edits, light).todo
                todo = replace(todo, last_edits={})
            elif todo.created:
                more = Todo(stale=todo.created & read_withdrawn(self._index).keys())
                todo = replace(todo, created=set())
            elif todo.withdrawn:
                staying, more = self._review_withdrawals(todo.withdrawn)
                still_withdrawn = (still_withdrawn - todo.withdrawn) | staying
                todo = replace(todo, withdrawn=set())
            elif stale:
                # No delivery exists for these pids, so they cannot move to the heavy queue.
                light = False
                had_tasks |= stale
                _, more = self._run_tasks([Task(pid, interrupted=True) for pid in stale], light)
                todo = replace(todo, stale=set())
            elif todo.too_heavy:
                raise TooHeavy
            else:
                return still_withdrawn
            todo.add(more)
        raise D1IndexError(f"The store or other writers changed this task's documents {MAX_ROUNDS} times.")

    def _run_tasks(self, tasks: Collection[Task], light: bool) -> tuple[dict[str, TaskResult], Todo]:
        """Plan the tasks, and write all but the sources' own documents."""
        objects = self._snapshot.read([task.pid for task in tasks])
        asked = pids_to_look_up(tasks, objects)
        indexed = self._index.get([*asked, WITHDRAWN_ID], _FIELDS) if asked else {}
        if withdrawn := withdrawn_in(indexed):
            # The others' documents were not asked for. They meet the list when they are written.
            linking = {t.pid: objects[t.pid] for t in tasks if may_change_links(t, objects[t.pid])}
            objects |= without_deleted(linking, withdrawn)
        plan = plan_tasks(tasks, objects, indexed, self._snapshot.source_formats, light)
        # On the wrong store, even the task of a pid that has no document would be lost.
        self._reconciler.confirm_absent(plan.absent)

        retractions = plan_retractions(self._index, plan, light)
        claims = self._snapshot.claims([objects[pid] for pid in plan.to_link])
        first, last = plan_edits(plan, objects, retractions, claims)

        todo = self._reconciler.apply(first, light).todo
        todo.add(plan.todo)
        if todo.too_heavy:
            todo.add(Todo(stale=self._snapshot.changed([objects[pid] for pid in last])))
        else:
            todo.add(Todo(last_edits=last))
        return plan.results, todo

    def _review_withdrawals(self, pids: set[str]) -> tuple[set[str], Todo]:
        """Take the pids whose files have gone, or were replaced, off the list. Return those that stay."""
        withdrawn = read_withdrawn(self._index)
        objects = self._snapshot.read(pids & withdrawn.keys())
        staying = {pid for pid, obj in objects.items() if (obj.lingering or obj).is_in(withdrawn)}
        leaving = {pid: withdrawn[pid] for pid in objects.keys() - staying}
        forget_withdrawals(self._index, leaving)
        # An object that is there now may have had its task while the list still hid it.
        back = {pid for pid, obj in self._snapshot.read(leaving).items() if obj.raw is not None}
        return staying, Todo(stale=back)
