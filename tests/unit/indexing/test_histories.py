"""Whatever happens, and in whatever order, the index ends equal to a rebuild."""

import os
import random

from greenlet import getcurrent, greenlet
from hypothesis import settings, strategies as st
from hypothesis.stateful import precondition, rule, run_state_machine_as_test

from d1index.model.tasks import ResultKind, Task, TaskType
from tests.support.history import History, picks
from tests.support.memory import MemoryIndex, MemoryPipeline, MemoryStore, rebuilt


class Worker:
    def __init__(self, pipeline, tasks):
        self.tasks = tasks
        self.results = {}
        self.running = greenlet(lambda: self.results.update(pipeline.run(tasks)))


class InterleavedWorkers(History):
    """Workers are coroutines, which stop before every read and write until they are told to go on."""

    def __init__(self):
        super().__init__()
        self.memory = MemoryStore(self._pause)
        self.index = MemoryIndex(self._pause)
        self.pipeline = MemoryPipeline(self.memory, self.index)
        self.queue, self.workers, self.uncleared = [], [], []
        self.scheduler = getcurrent()
        self.random = random.Random(0)
        self.steps_left = 0

    def _pause(self):
        self.steps_left -= 1
        if self.steps_left <= 0 and getcurrent() is not self.scheduler:
            self.scheduler.switch()

    def store(self, thing):
        self.memory.put(thing)

    def publish(self, pid, kind):
        self.queue.append(Task(pid, kind))
        self._run_a_while()

    def remove(self, pid):
        self.uncleared.append(pid)
        if self.random.random() < 0.5:
            self.clear_store()
        self.publish(pid, TaskType.DELETE)

    def is_free(self, pid):
        # A deleted pid may be used again once its delete is over.
        tasks = self.queue + [task for worker in self.workers for task in worker.tasks]
        return pid not in self.memory.things and not any(t.pid == pid and t.type == "delete" for t in tasks)

    @precondition(lambda self: self.uncleared)
    @rule()
    def clear_store(self):
        del self.memory.things[self.uncleared.pop(0)]

    @rule(seed=st.integers(0, 2**16))
    def work(self, seed):
        self.random.seed(seed)
        self._run_a_while()

    @precondition(lambda self: self.workers)
    @rule(number=picks)
    def kill_a_worker(self, number):
        worker = self.workers.pop(number % len(self.workers))
        self.queue += [Task(task.pid, task.type, interrupted=True) for task in worker.tasks]
        worker.running.throw()

    def _run_a_while(self):
        for _ in range(self.random.choice([0, 1, 3, 10, 30])):
            self._one_move()

    def _one_move(self):
        chance = self.random.random()
        if chance < 0.05:
            self.index.searchable = dict(self.index.documents)
        elif chance < 0.1 and self.workers:
            self.kill_a_worker(self.random.randrange(50))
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
            for pid, result in worker.results.items():
                assert result.kind in (ResultKind.DELETE_PENDING, ResultKind.NOT_FOUND)
                if result.kind is ResultKind.DELETE_PENDING:
                    self.queue.append(Task(pid, TaskType.DELETE, interrupted=True))

    def teardown(self):
        while self.uncleared:
            self._run_a_while()
            self.clear_store()
        while self.queue or self.workers:
            self._one_move()
        assert self.index.contents() == rebuilt(self.things)
        self.check_by_the_rules(self.index.contents())


def test_any_history_ends_equal_to_a_rebuild(monkeypatch):
    monkeypatch.setattr("hashstore.backoff.time.sleep", lambda _: None)
    examples = int(os.environ.get("D1INDEX_TEST_HISTORIES", 300))
    run_state_machine_as_test(
        InterleavedWorkers, settings=settings(max_examples=examples, stateful_step_count=25)
    )
