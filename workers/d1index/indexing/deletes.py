"""This module decides what a delete task means while the store still has files under its pid. It does no I/O.

Metacat publishes a delete before it clears the store, so files under a deleted pid usually linger and must
be ignored. But they may also be a new object, which was stored after the old one was cleared.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from d1index.indexing.stored_object import StoredObject
from d1index.model.tasks import ResultKind, Task, TaskResult

_PENDING = "The pid is deleted, but its files are still there."


@dataclass
class DeletePlan:
    """What some delete tasks call for. A pid that is not named here is indexed as the store has it."""

    lingering: dict[str, str | None] = field(default_factory=dict)
    """The objects that must read as absent during this batch."""
    to_withdraw: dict[str, str | None] = field(default_factory=dict)
    """Those of them that have had their last look, and must read as absent from now on."""
    results: dict[str, TaskResult] = field(default_factory=dict)


def plan_deletes(deletes: Collection[Task], objects: Mapping[str, StoredObject]) -> DeletePlan:
    """Decide which deletes still have files to ignore, given what the store holds for each pid.

    A task's first look records which object it met. If a later look meets another, the delete is over.
    A delete whose first look comes after the pid was stored again cannot know that, as it carries no time.
    """
    plan = DeletePlan()
    for task in deletes:
        obj = objects[task.pid]
        if not obj.is_in({task.pid: task.upload_id}):
            continue
        upload_id = obj.upload_id or task.upload_id
        plan.lingering[task.pid] = upload_id
        # Only files that were gone before we began are sure not to be indexed again by a slower worker.
        plan.results[task.pid] = TaskResult(ResultKind.DELETE_PENDING, _PENDING, upload_id)
        if task.withdraw:
            plan.to_withdraw[task.pid] = upload_id
    return plan
