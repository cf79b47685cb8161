"""Whatever happens, and in whatever order, the index ends equal to a rebuild."""

import os
import random
from dataclasses import dataclass, replace

from greenlet import getcurrent, greenlet
from hypothesis import Phase, settings, strategies as st
from hypothesis.stateful import precondition, rule, run_state_machine_as_test

from d1index.indexing.withdrawn import WITHDRAWN_ID, read_withdrawn
from d1index.model.tasks import ResultKind, Task, TaskType
from tests.support.history import History, picks
from tests.support.memory import MemoryIndex, MemoryPipeline, MemoryStore, rebuilt

LOOKS_BEFORE_WITHDRAWAL = 2


@dataclass(frozen=True)
class Message:
    """A task on the queue, with what a worker keeps in its headers."""

    task: Task
    looks: int = 0

    def again(self, **changes):
        return replace(self, task=replace(self.task, interrupted=True, **changes))


class Worker:
    def __init__(self, pipeline, messages):
        self.messages = messages
        self.is_disconnected = False
        self.results = {}
        tasks = [replace(each.task, withdraw=each.looks >= LOOKS_BEFORE_WITHDRAWAL) for each in messages]
        self.running = greenlet(lambda: self.results.update(pipeline.run(tasks)))


class InterleavedWorkers(History):
    """Workers are coroutines, which stop before every read and write until they are told to go on.

    Tasks come in any order. A pid may be used again as soon as its files are gone, whatever has become of
    its delete. Some files are never cleared, so that their pids are withdrawn.
    """

    def __init__(self):
        super().__init__()
        self.memory = MemoryStore(self._pause)
        self.index = MemoryIndex(self._pause)
        self.pipeline = MemoryPipeline(self.memory, self.index)
        self.queue, self.workers, self.uncleared = [], [], []
        self.overtook_its_delete = set()
        self.needs_recheck = False
        self.scheduler = getcurrent()
        self.random = random.Random(0)
        self.steps_left = 0

    def _pause(self):
        self.steps_left -= 1
        if self.steps_left <= 0 and getcurrent() is not self.scheduler:
            self.scheduler.switch()

    def store(self, thing):
        if thing.pid not in self.memory.things:
            under_way = self.queue + [message for worker in self.workers for message in worker.messages]
            deletes = [m.task for m in under_way if (m.task.pid, m.task.type) == (thing.pid, "delete")]
            # Only a delete that has met the old object can know that this is another.
            if len(deletes) > 1 or any(task.upload_id is None for task in deletes):
                self.overtook_its_delete.add((thing.pid, thing.uploaded))
        self.memory.put(thing)

    def publish(self, pid, kind):
        may_wait = kind is not TaskType.DELETE and self.random.random() < 0.3
        self.queue.append(Message(Task(pid, kind, may_wait=may_wait)))
        self._run_a_while()

    def remove(self, pid):
        self.uncleared.append(pid)
        if self.random.random() < 0.5:
            self.clear_store()
        self.publish(pid, TaskType.DELETE)

    def is_free(self, pid):
        return pid not in self.memory.things

    @precondition(lambda self: self.uncleared)
    @rule()
    def clear_store(self):
        del self.memory.things[self.uncleared.pop(0)]

    @precondition(lambda self: self.things)
    @rule(number=picks)
    def store_again_after_a_delete(self, number):
        thing = self._pick(number)
        self.delete(number)
        while thing.pid in self.uncleared:
            self.clear_store()
        self._save(thing)

    @rule(seed=st.integers(0, 2**16))
    def work(self, seed):
        self.random.seed(seed)
        self._run_a_while()

    @precondition(lambda self: self.workers)
    @rule(number=picks)
    def kill_a_worker(self, number):
        worker = self.workers.pop(number % len(self.workers))
        self.needs_recheck |= worker.is_disconnected
        self._disconnect(worker)
        worker.running.throw()

    @precondition(lambda self: self.workers)
    @rule(number=picks)
    def freeze_a_worker(self, number):
        """The broker gives its tasks to others, and it wakes later and goes on with them."""
        self._disconnect(self.workers[number % len(self.workers)])

    def _disconnect(self, worker):
        if not worker.is_disconnected:
            worker.is_disconnected = True
            self.queue += [message.again() for message in worker.messages]

    def _run_a_while(self):
        for _ in range(self.random.choice([0, 1, 3, 10, 30])):
            self._one_move()

    def _one_move(self):
        chance = self.random.random()
        if chance < 0.05:
            self.index.searchable = dict(self.index.documents)
        elif chance < 0.1 and self.workers:
            self.kill_a_worker(self.random.randrange(50))
        elif chance < 0.12 and self.workers:
            self.freeze_a_worker(self.random.randrange(50))
        elif self.queue and len(self.workers) < 3 and (chance < 0.4 or not self.workers):
            self.random.shuffle(self.queue)
            size = self.random.choice([1, 1, 2, 5])
            self.workers.append(Worker(self.pipeline, self.queue[:size]))
            del self.queue[:size]
        elif self.workers:
            self._advance(self.random.choice(self.workers), self.random.choice([1, 2, 5, 20, 200]))

    def _advance(self, worker, steps):
        self.steps_left = steps
        worker.running.switch()
        if worker.running.dead:
            self.workers.remove(worker)
            for message in [] if worker.is_disconnected else worker.messages:
                if result := worker.results.get(message.task.pid):
                    self._settle(message, result)

    def _settle(self, message, result):
        """Do with a task what a worker does."""
        if result.kind is ResultKind.DEFERRED:
            self.queue.append(Message(replace(message.task, may_wait=False, has_waited=True)))
        elif result.kind is ResultKind.FAILED:
            assert "sampled from the index" in result.cause
            self.queue.append(message.again())
        elif result.kind is ResultKind.DELETE_PENDING and message.task.type is TaskType.DELETE:
            again = replace(message.again(upload_id=result.upload_id), looks=message.looks + 1)
            if message.looks < LOOKS_BEFORE_WITHDRAWAL:
                self.queue.append(again)
        else:
            assert result.kind in (ResultKind.DELETE_PENDING, ResultKind.NOT_FOUND)

    def _finish_all_tasks(self):
        for _ in range(20_000):
            if not (self.queue or self.workers):
                return
            self._one_move()
        raise AssertionError(f"These tasks never end: {self.queue}")

    def _documents(self):
        return {pid: document for pid, document in self.index.contents().items() if pid != WITHDRAWN_ID}

    def teardown(self):
        while self.uncleared and self.random.random() < 0.6:
            self._run_a_while()
            self.clear_store()
        self._finish_all_tasks()
        if self.needs_recheck:
            self.pipeline.recheck_recent_writes()
        withdrawn = read_withdrawn(self.index)
        hidden = {
            pid for pid, obj in self.pipeline.snapshot().read(self.things).items() if obj.is_in(withdrawn)
        }
        assert {(pid, self.things[pid].uploaded) for pid in hidden} <= self.overtook_its_delete
        assert self._documents() == rebuilt({p: thing for p, thing in self.things.items() if p not in hidden})

        # The way back that `status PID` gives.
        for pid in hidden:
            self.pipeline.release(pid)
            self.publish(pid, TaskType.CREATE)
        self._finish_all_tasks()
        assert self._documents() == rebuilt(self.things)
        self.check_by_the_rules(self._documents())


def test_any_history_ends_equal_to_a_rebuild(monkeypatch):
    monkeypatch.setattr("hashstore.backoff.time.sleep", lambda _: None)
    monkeypatch.setattr("d1index.model.package_places.LISTED_FROM", 3)
    examples = int(os.environ.get("D1INDEX_TEST_HISTORIES", 300))
    run_state_machine_as_test(
        InterleavedWorkers,
        settings=settings(max_examples=examples, stateful_step_count=25, phases=[Phase.generate]),
    )
