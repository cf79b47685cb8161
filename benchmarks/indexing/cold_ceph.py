"""The suites on CephFS. A new mount is a new client, which has read nothing yet."""

import json
import random
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import UTC, datetime

from benchmarks.indexing.workload import Workload
from hashstore.config import StoreConfig
from hashstore.layout import Layout
from tests.support.ceph import LocalCeph
from tests.support.workers import run_d1index

# Loopback has almost no latency, so this is added to each answer, for a network and a busy server.
DELAY = 0.002


@contextmanager
def cluster_with(workload):
    """Yield a Ceph cluster whose file system has a copy of the workload's store."""
    with LocalCeph() as cluster:
        with cluster.mount() as mount, ThreadPoolExecutor(8) as pool:
            store = workload.store
            folders = [*store.glob("metadata/*"), *store.glob("objects/*"), *store.glob("refs/*/*")]

            def copy(folder):
                shutil.copytree(
                    folder, mount / "store" / folder.relative_to(store), copy_function=shutil.copyfile
                )

            list(pool.map(copy, folders))
            shutil.copyfile(store / "hashstore.yaml", mount / "store" / "hashstore.yaml")
        yield cluster


def ceph(rig, size):
    """A worker and a direct reindex, each from a cold store of a tenth of the objects."""
    workload = Workload.made(rig.scratch, "objects", size // 10)

    def worker(store):
        with rig.workers(store, 1):
            return rig.through_broker(workload.pids)

    def direct(store, *flags):
        return rig.command(store, "reindex", "--direct", *flags)[0]

    ways = {
        "A worker": worker,
        "reindex --direct": direct,
        "reindex --direct --pids-from": lambda store: direct(
            store, "--pids-from", workload.folder / "tasks.txt"
        ),
    }
    with cluster_with(workload) as cluster:
        for _ in range(3):
            seconds = {}
            for way, run in ways.items():
                rig.empty()
                with cluster.mount(read_only=True, delay=DELAY) as mount:
                    seconds[way] = run(mount / "store")
                rig.check(workload)
                yield f"{way} on cold CephFS", "s", seconds[way]
                yield f"{way} on cold CephFS", "times a worker's", seconds[way] / seconds["A worker"]


def ceph_audit(rig, size):
    """An audit of recent changes against a full one, after one object in 200 has changed."""
    workload = Workload.made(rig.scratch, "objects", size)
    changed = random.Random(3).sample(workload.pids, size // 200)
    rig.empty()
    rig.command(workload.store, "reindex", "--direct")
    with cluster_with(workload) as cluster:
        time.sleep(5)
        since = datetime.now(UTC).isoformat()
        with cluster.mount() as mount:
            for pid in changed:
                path = mount / "store" / Layout(StoreConfig()).document(pid)
                path.write_bytes(path.read_bytes().replace(b"<serialVersion>1", b"<serialVersion>2"))
        seconds = {}
        recent = "A recent-changes", ("--changed-since", since, "--margin", "0")
        for name, flags in (("A full", ()), recent, recent, recent):
            with cluster.mount(read_only=True, delay=DELAY) as mount:
                started = time.perf_counter()
                words = ["audit", "--json", "--grace", "0", "--store", mount / "store", *flags]
                done = run_d1index(rig.env, *words, timeout=3600)
                seconds[name] = time.perf_counter() - started
            if {finding["pid"] for finding in json.loads(done.stdout)["findings"]} != set(changed):
                raise SystemExit(f"{name} audit did not find exactly the changes: {done.stdout[:1000]}")
            yield f"{name} audit on cold CephFS", "s", seconds[name]
            if flags:
                yield f"{name} audit", "times as fast as a full one", seconds["A full"] / seconds[name]
