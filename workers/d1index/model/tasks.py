"""Index tasks, and what can become of one."""

from dataclasses import dataclass
from enum import Enum, StrEnum, auto


class TaskType(StrEnum):
    """Metacat's `index_type` header."""

    CREATE = "create"
    SYSMETA = "sysmeta"
    DELETE = "delete"


@dataclass(frozen=True, slots=True)
class Task:
    """A hint to look at a pid again.

    `interrupted` says that someone may have stopped half-way through this task, so the marks of
    completion in the index are not to be trusted. `withdraw` is set on the last look at a deleted
    pid: if its files are still there, it is recorded as withdrawn, and no later task brings it back.
    `doc_id` is the file name in legacy storage mode. `may_wait` says that it is bulk work, which
    can go to the back of the queue.
    """

    pid: str
    type: TaskType = TaskType.CREATE
    interrupted: bool = False
    withdraw: bool = False
    doc_id: str | None = None
    may_wait: bool = False


class ResultKind(Enum):
    """What became of one delivery of a task. `d1index.worker.retry` decides what follows from each.

    The pipeline reports the first six, and says nothing of a task that is done. The worker adds the rest.
    """

    FAILED = auto()
    """It may work later: retry after a delay, then park."""
    PERMANENT_FAILURE = auto()
    """Only an operator can mend it: park at once."""
    NOT_FOUND = auto()
    """Neither the store nor the index knows the pid. The index is right; say so and acknowledge."""
    DELETE_PENDING = auto()
    """A deleted pid has left the index, but its files are still in the store: look again later."""
    HEAVY = auto()
    """It is too much work for a shared batch: run it again by itself, where it holds nobody up."""
    DEFERRED = auto()
    """Its map has probably yet to come, and would write it again: run it after the waiting tasks."""
    DONE = auto()
    """Solr has accepted all its writes: acknowledge."""
    MALFORMED = auto()
    """The message is not a task: park at once."""
    NOT_STARTED = auto()
    """The worker is pausing or stopping, and has not run it: queue it again."""
    INTERRUPTED = auto()
    """An outage or a shutdown cut its run short, which is not its fault: queue it again."""
    REDELIVERED = auto()
    """The worker that held it was lost, and it may be the cause: queue it again, with fewer others."""


@dataclass(frozen=True, slots=True)
class TaskResult:
    """What became of a task, with a sentence for the operator that says why."""

    kind: ResultKind
    cause: str = ""
