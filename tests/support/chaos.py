"""A busy repository, and faults that are injected into it. The seed decides both, but not their timing."""

import math
import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import count

from d1index import TaskGenerator, Unavailable
from d1index.broker.parked import retry_parked
from d1index.broker.status import queue_depths
from d1index.indexing.pipeline import open_pipeline
from d1index.model.tasks import Task
from d1index.settings.config import Config
from tests.support.objects import ORE, TEAM, Thing, dataset, package
from tests.support.services import wait_until
from tests.support.workers import broker_settings


class BusyRepository:
    """Inside a `with` block, creates, changes and deletes objects and publishes tasks, as Metacat does."""

    def __init__(self, site, seed, changes_a_second=25, replayed=200):
        self._replayed = replayed
        self.site = site
        self.things = {}
        self.changes = Counter()
        self._random = random.Random(seed)
        self._pause = 1 / changes_a_second
        self._numbers = count()
        self._stop = threading.Event()
        self._generator = TaskGenerator(broker_settings(site.env))
        self._thread = ThreadPoolExecutor(1)

    def __enter__(self):
        self._life = self._thread.submit(self._live)
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._life.result()
        self._thread.shutdown()
        self._generator.close()

    def _live(self):
        changes = [
            self.deposit,
            self.share,
            self.update,
            self.change_access,
            self.archive,
            self.delete,
            self.replay,
        ]
        self.deposit()
        while not self._stop.wait(self._pause):
            [change] = self._random.choices(
                changes if len(self.things) > 5 else changes[:1] * 7, [4, 2, 2, 4, 1, 3, 1]
            )
            change()
            self.changes[change.__name__] += 1

    def _name(self, kind):
        return f"urn:{kind}:{next(self._numbers)}"

    def _pick(self):
        # Recent objects, so that a change often races with the last one.
        return self.things[self._random.choice(list(self.things)[-40:])]

    def _publish(self, pids, kind="create", priority=4):
        deadline = time.monotonic() + 300
        while True:
            try:
                return self._generator.submit_all(pids, kind, priority)
            except Unavailable:
                # Metacat too submits again what it could not publish.
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.2)

    def _create(self, *things):
        for thing in self._random.sample(things, len(things)):
            self.things[thing.pid] = thing
            self._publish(self.site.create(thing), priority=3 if thing.format_id == ORE else 4)

    def _change(self, thing, kind="sysmeta"):
        self.things[thing.pid] = thing
        self.site.change(thing)
        self._publish([thing.pid], kind)

    def deposit(self):
        metadata = dataset(self._name("metadata"), self._name("title"), series_id=self._name("series"))
        data = [
            Thing(pid := self._name("data"), content=pid.encode()) for _ in range(self._random.randint(1, 4))
        ]
        members = [thing.pid for thing in (metadata, *data)]
        self._create(
            metadata, *data, package(self._name("map"), members, [(metadata.pid, each.pid) for each in data])
        )

    def share(self):
        """A map of objects that other maps hold too, some by their series id."""
        first, second = self._pick(), self._pick()
        members = [first.series_id or first.pid, second.pid, self._name("absent")]
        readers = self._random.choice([("public",), (TEAM,)])
        self._create(package(self._name("map"), members, derived=[(first.pid, second.pid)], readers=readers))

    def update(self):
        old = self._pick()
        if old.format_id != ORE and not old.obsoleted_by:
            new = replace(old, pid=self._name("version"), obsoletes=old.pid)
            self._change(replace(old, obsoleted_by=new.pid))
            self._create(new)

    def change_access(self):
        self._change(replace(self._pick(), readers=self._random.choice([("public",), (TEAM,), ()])))

    def archive(self):
        self._change(replace(self._pick(), archived=True), "create")

    def delete(self):
        pid = self.things.pop(self._pick().pid).pid
        self._publish([pid], "delete", 1)
        self.site.store.delete_object(pid)

    def replay(self):
        """A part of a reindex, so that workers hold plenty when a fault comes."""
        self._publish(
            self._random.sample(list(self.things), min(len(self.things), self._replayed)), priority=1
        )


class FaultInjector:
    """Kills, stops and freezes the site's workers, and the `services` (a dictionary by name)."""

    def __init__(self, site, services, seed, fork_server, workers=3):
        self.faults = Counter()
        self._site = site
        self._services = services
        self._random = random.Random(seed)
        self._fork_server = fork_server
        self._workers = [self._start_worker() for _ in range(workers)]

    @property
    def kills(self):
        return sum(number for fault, number in self.faults.items() if fault.startswith("kill"))

    def inject_in_rounds(self, kills):
        """Every round holds each kind of fault, in a random order, and ends with everything running.

        There are at most 20 rounds, since a service takes far longer to restart than a worker.
        """
        worker_kills = max(4, math.ceil(kills / 20) - len(self._services))
        while self.kills < kills:
            faults = [("kill", "worker")] * worker_kills
            faults += [("freeze", "worker"), ("stop", "worker")] * math.ceil(worker_kills / 16)
            faults += [(how, name) for name in self._services for how in ("kill", "freeze")]
            for how, victim in self._random.sample(faults, len(faults)):
                time.sleep(self._random.uniform(0.05, 0.4))
                self.inject(how, victim)
                if self.faults.total() % 10 == 0:
                    self._let_the_suspects_clear()
        self.check_that_no_worker_gave_up()

    def _let_the_suspects_clear(self):
        """Suspects run one at a time. If kills add them faster than that, the backlog grows without end."""
        settings = broker_settings(self._site.env)
        wait_until(lambda: queue_depths(settings).suspects < 50, 280, "the suspects have run")

    def _start_worker(self):
        return self._site.worker(fork_server=self._fork_server)

    def inject(self, how, victim):
        self.check_that_no_worker_gave_up()
        self.faults[f"{how} {victim}"] += 1
        place = self._random.randrange(len(self._workers))
        target = self._workers[place] if victim == "worker" else self._services[victim]
        if victim == "worker":
            target.wait_until_ready()
        getattr(target, how)()
        if how == "freeze":
            time.sleep(self._random.uniform(0.3, 2.0))
            target.thaw()
        elif victim == "worker":
            self._workers[place] = self._start_worker()
        else:
            target.start()

    def check_that_no_worker_gave_up(self):
        for worker in self._workers:
            assert worker.running, worker.log[-3000:]


def retry_bystanders(site):
    """Queue again what was parked as `fatal`, as an operator would, and return how many tasks that was.

    Among very many kills, a few hit the same innocent task three times running, which looks like a crash.
    """
    site.wait_until_idle(timeout=280)
    return len(retry_parked(broker_settings(site.env), reason="fatal"))


def check_index_equals_a_rebuild(site, repository, spare_core_url):
    """Once the queue is empty nothing is lost, nothing is parked, and a fresh core ends up the same."""
    site.wait_until_idle(timeout=280)
    assert site.parked() == []
    index = site.documents()
    real = {
        pid: set(each.get("readPermission", ()))
        for pid, each in index.items()
        if "isPlaceHolder_b" not in each
    }
    stored = {pid: set(thing.readers) for pid, thing in repository.things.items()}
    wrong = {
        pid: (real.get(pid), stored.get(pid)) for pid in real | stored if real.get(pid) != stored.get(pid)
    }
    assert not wrong, f"The readers in the index and in the store differ: {wrong}"

    pipeline = open_pipeline(Config({"solr_url": spare_core_url}, site.env))
    pids = list(repository.things)
    for start in range(0, len(pids), 500):
        assert pipeline.run([Task(pid) for pid in pids[start : start + 500]], light=False) == {}
    rebuilt = site.documents(spare_core_url)
    differences = {
        (pid, field): (ours.get(field), theirs.get(field))
        for pid in index.keys() | rebuilt.keys()
        for ours, theirs in [(index.get(pid, {}), rebuilt.get(pid, {}))]
        for field in (ours.keys() | theirs.keys()) - {"_version_", "_root_"}
        if ours.get(field) != theirs.get(field)
    }
    assert not differences, differences
    return len(index)
