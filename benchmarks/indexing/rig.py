"""Solr, RabbitMQ and workers under measurement, and Solr's own limit."""

import json
import shutil
import tempfile
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import orjson
import psutil
import urllib3

from d1index.broker.generator import TaskGenerator
from d1index.broker.status import wait_until_idle
from d1index.indexing.index import chunks
from d1index.local import LocalBroker, LocalSolr
from d1index.local.cores import admin_request
from d1index.settings.groups import SolrSettings
from d1index.solr.client import Solr
from d1index.solr.schema import ADDED_BY_SOLR
from tests.support.services import unique_name
from tests.support.workers import WorkerProcess, broker_settings, run_d1index

FIELDS_CHECKED = ("formatId", "text", "resourceMap", "documents", "isDocumentedBy")


def peak_megabytes(worker):
    status = Path(f"/proc/{worker.process.pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def cpu_seconds(*pids):
    family = [each for pid in pids for each in (psutil.Process(pid), *psutil.Process(pid).children(True))]
    return sum(sum(each.cpu_times()[:2]) for each in family)


class Rig(ExitStack):
    """One Solr and one broker. Workloads and logs go to the folder `scratch`."""

    def __init__(self, scratch):
        super().__init__()
        self.scratch = scratch

    def __enter__(self):
        with ExitStack() as started:
            self.solr_server = started.enter_context(LocalSolr(heap="3g", full_jit=True))
            self.broker = started.enter_context(LocalBroker())
            self.push(started.pop_all())
        self.generator = self.enter_context(TaskGenerator(self.broker.url))
        self.http = urllib3.PoolManager(maxsize=2, headers={"Content-Type": "application/json"})
        return self

    def use_new_core(self, configset=None):
        """Make a core from our configset, with any files of the folder `configset` in place of ours."""
        name = unique_name("benchmark")
        self.url = self.solr_server.create_core(name)
        self.core_folder = self.solr_server.folder / "home" / name
        if configset:
            shutil.copytree(configset, self.core_folder / "conf", dirs_exist_ok=True)
            admin_request(f"{self.solr_server.url}/admin/cores", {"action": "RELOAD", "core": name})
        self.solr = Solr(SolrSettings(solr_url=self.url, solr_timeout=900))
        self.env = {"D1INDEX_SOLR_URL": self.url, "D1INDEX_BROKER_URL": self.broker.url}

    def post(self, body, query=""):
        response = self.http.request("POST", f"{self.url}/update?{query}", body=body)
        if response.status != 200:
            raise SystemExit(f"Solr answers {response.status}: {response.data[:500]}")

    def empty(self):
        self.post(b'{"delete": {"query": "*:*"}}', "commit=true")

    def check(self, workload):
        self.solr.soft_commit()
        workload.check(self.solr.search("*:*", {}, FIELDS_CHECKED))

    def limit(self, runs=3, check=lambda documents: deque(documents, 0)):
        """The best time in which Solr, emptied, takes the documents that it holds now.

        `check` is given those documents as they are read, and must read them all.
        """
        self.solr.soft_commit()
        with tempfile.TemporaryFile(buffering=2**20, dir=self.scratch) as bodies:
            check(self._saved_to(bodies))
            return min(self._post_all(bodies) for _ in range(runs))

    def _saved_to(self, bodies):
        for batch in chunks(self.solr.search("*:*", {}, ()), 500):
            own = [{k: v for k, v in document.items() if k not in ADDED_BY_SOLR} for document in batch]
            bodies.write(orjson.dumps(own, option=orjson.OPT_APPEND_NEWLINE))
            yield from batch

    def _post_all(self, bodies):
        def post_lines(_):
            while body := bodies.readline():
                self.post(body)

        self.empty()
        bodies.seek(0)
        started = time.perf_counter()
        with ThreadPoolExecutor(2) as connections:
            list(connections.map(post_lines, range(2)))
        self.solr.soft_commit()
        return time.perf_counter() - started

    def start_worker(self, store, number=0, *flags):
        return WorkerProcess(self.env, self.scratch / f"worker-{number}.log", "--store", store, *flags)

    @contextmanager
    def workers(self, store, count, *flags):
        with ExitStack() as stack:
            started = [stack.enter_context(self.start_worker(store, n, *flags)) for n in range(count)]
            yield [worker.wait_until_ready() for worker in started]

    def through_broker(self, pids, kind="create"):
        """Return the seconds from the first task's publication until searches show all their work."""
        started = time.perf_counter()
        self.generator.submit_all(pids, kind)
        until_empty = self.wait_for_workers() - started
        # The limit includes a commit, and the workers' own would come only after a pause.
        started = time.perf_counter()
        self.solr.soft_commit()
        return until_empty + time.perf_counter() - started

    def wait_for_workers(self):
        """Return the moment at which the queue was first seen empty."""
        idle_since = None

        def watch(status):
            nonlocal idle_since
            idle_since = None if status.unfinished else idle_since or time.perf_counter()
            # Asking costs the machine that is being measured, so ask seldom while the end is far.
            time.sleep(min(1, status.unfinished / 5000))

        if wait_until_idle(broker_settings(self.env), watch, timeout=3600, interval=0.1).parked:
            raise SystemExit("Tasks were parked.")
        return idle_since

    def command(self, store, *arguments):
        """Return the seconds that the command took, start-up included, and its report."""
        started = time.perf_counter()
        done = run_d1index(self.env, *arguments, "--store", store, "--json", timeout=3600)
        if done.returncode:
            raise SystemExit(f"d1index {arguments[0]} failed: {done.stdout[:1000]}{done.stderr[-1000:]}")
        return time.perf_counter() - started, json.loads(done.stdout)

    def until_indexed(self, pid, unless_version=None):
        """Publish an urgent task, and return the seconds until Solr has its document."""
        started = time.perf_counter()
        self.generator.submit(pid, priority=4)
        while self.solr.get([pid], ["_version_"]).get(pid, {}).get("_version_") == unless_version:
            time.sleep(0.002)
            if time.perf_counter() - started > 120:
                raise SystemExit(f"{pid} was not indexed within two minutes.")
        return time.perf_counter() - started
