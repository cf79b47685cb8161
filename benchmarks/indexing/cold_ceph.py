"""The suite on CephFS. A new mount is a new client, which has read nothing yet."""

import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import psutil

from benchmarks.indexing.workload import Workload
from hashstore.config import StoreConfig
from hashstore.layout import Layout
from tests.support.ceph import LocalCeph

# Loopback has almost no latency to hide, so the second round adds that of a network and a busy server.
DELAYS = (0, 0.002)


def ceph(rig, size):
    workload = Workload.made(rig.scratch, "objects", size // 10)
    ways = {
        "Only reading system metadata": partial(_read_only, workload),
        "A worker": partial(_worker, rig, workload),
        "reindex --direct": partial(_direct, rig, workload),
    }
    with LocalCeph() as cluster:
        with cluster.mount() as mount:
            shutil.copytree(workload.store, mount / "store", copy_function=shutil.copyfile)
        for way, run in ways.items():
            yield f"{way} on local disk", "s", run(workload.store, True)
            for delay in DELAYS:
                label, seconds = f"{way} on cold CephFS, {1000 * delay:g} ms added", []
                for name, overlapped in (("one read at a time", False), ("overlapped", True)):
                    with cluster.mount(read_only=True, delay=delay) as mount:
                        psutil.cpu_percent()
                        seconds.append(run(mount / "store", overlapped))
                        yield f"{label}, {name}", "% of both cores", psutil.cpu_percent()
                    yield f"{label}, {name}", "s", seconds[-1]
                yield label, "times as fast", seconds[0] / seconds[1]


def _read_only(workload, store, overlapped):
    """What overlapping gains with no parsing, broker or Solr to share the cores with."""
    layout, started = Layout(StoreConfig()), time.perf_counter()
    with ThreadPoolExecutor(8 if overlapped else 1) as pool:
        list(pool.map(lambda pid: (store / layout.document(pid)).read_bytes(), workload.pids))
    return time.perf_counter() - started


def _worker(rig, workload, store, overlapped):
    rig.empty()
    with rig.workers(store, 1, *(() if overlapped else ("--read-threads", "1", "--lanes", "1"))):
        seconds = rig.through_broker(workload.pids)
    rig.check(workload)
    return seconds


def _direct(rig, workload, store, overlapped):
    rig.empty()
    flags = () if overlapped else ("--read-threads", "1", "--processes", "1")
    seconds, _ = rig.command(store, "reindex", "--direct", *flags)
    rig.check(workload)
    return seconds
