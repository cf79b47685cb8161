"""The measurements. Each suite is one round, and yields (name, unit, value)."""

import os
import random
import shutil
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import psutil

from benchmarks.indexing.rig import cpu_seconds, peak_megabytes
from benchmarks.indexing.workload import Workload
from d1index.broker.status import read_status
from hashstore.config import StoreConfig
from hashstore.layout import Layout
from tests.support.objects import Thing, package
from tests.support.services import unique_name
from tests.support.workers import Site, broker_settings

TIMES = "times the limit"


def reindex(rig, size):
    """A whole repository: through the broker, directly, and when nothing has changed."""
    workload = Workload.made(rig.scratch, "objects", size)
    orders = {
        "Metacat's order": workload.pids,
        "shuffled": random.Random(1).sample(workload.pids, len(workload.pids)),
    }
    seconds = {}
    with rig.workers(workload.store, 2) as workers:
        for name, pids in orders.items():
            rig.empty()
            seconds[f"Through the broker, {name}"] = rig.through_broker(pids)
            rig.check(workload)
        written = sum(report.documents["written"] for report in read_status(broker_settings(rig.env)).workers)
        yield (
            "Writes through the broker, mean of both orders",
            "for each document",
            written / 2 / len(workload.pids),
        )
        yield "A worker's peak memory", "MB", max(map(peak_megabytes, workers))
    rig.empty()
    seconds["reindex --direct"], _ = rig.command(workload.store, "reindex", "--direct")
    rig.check(workload)
    seconds["Reindex of a current index"], report = rig.command(workload.store, "reindex", "--direct")
    if report["written"]:
        raise SystemExit("A reindex of a current index wrote documents.")
    seconds["Audit of a current index"], _ = rig.command(workload.store, "audit")
    yield from _against_the_limit(rig, f"{len(workload.pids):,} objects", seconds)


def _against_the_limit(rig, label, seconds):
    yield f"The limit, {label}", "s", (limit := rig.limit())
    for name, taken in seconds.items():
        yield name, "s", taken
        yield name, TIMES, taken / limit


def one_package(rig, size):
    workload = Workload.made(rig.scratch, "one-package", size // 2)
    rig.empty()
    with rig.workers(workload.store, 2):
        seconds = rig.through_broker(workload.pids)
    rig.check(workload)
    yield from _against_the_limit(rig, "one package", {f"One package of {size // 2:,} files": seconds})


def latency(rig, size):
    """A worker's start, a task on an idle worker, and an urgent task behind a reindex."""
    workload = Workload.made(rig.scratch, "objects", size)
    plain = [pid for pid in workload.pids if not pid.startswith("resource_map")]
    urgent = random.Random(2).sample(plain, 60)
    rig.empty()
    started = time.perf_counter()
    with rig.start_worker(workload.store) as worker:
        while "worker_ready" not in worker.log and worker.running:
            time.sleep(0.005)
        yield "A worker's start, until ready", "s", time.perf_counter() - started
        yield "A task on an idle worker", "ms", 1000 * statistics.median(_spaced(rig, urgent[:50], 0.05))
        rig.generator.submit_all(pid for pid in workload.pids if pid not in urgent)
        behind = _spaced(rig, urgent[50:], 0.1)
        yield "A priority 4 task behind the reindex, median", "s", statistics.median(behind)
        yield "A priority 4 task behind the reindex, worst", "s", max(behind)
        rig.wait_for_workers()
    rig.check(workload)


def _spaced(rig, pids, pause):
    times = []
    for pid in pids:
        times.append(rig.until_indexed(pid))
        time.sleep(pause)
    return times


def costs(rig, size):
    """What an object costs each part, and the rate on one, two and four workers."""
    workload = Workload.made(rig.scratch, "objects", size)
    objects = len(workload.pids)
    for count in (1, 2, 4):
        rig.empty()
        with rig.workers(workload.store, count) as workers:
            before = _meters(rig, workers)
            yield f"Rate on {count} workers", "objects/s", objects / rig.through_broker(workload.pids)
            after = _meters(rig, workers)
        rig.check(workload)
        if count == 2:
            yield from ((*key, (after[key] - before[key]) / objects) for key in after)
    rig.post(b"[]", "optimize=true")
    files = rig.core_folder.glob("data/index/*")
    yield "Solr's index, merged", "bytes/object", sum(file.stat().st_size for file in files) / objects


def _meters(rig, workers):
    pids = [worker.process.pid for worker in workers]
    broker = [psutil.Process(rig.broker.pid), *psutil.Process(rig.broker.pid).children(True)]
    return {
        ("Workers' CPU", "µs/object"): 1e6 * cpu_seconds(*pids),
        ("The broker's CPU", "µs/object"): 1e6 * cpu_seconds(rig.broker.pid),
        ("Solr's CPU", "µs/object"): 1e6 * cpu_seconds(rig.solr_server.pid),
        ("Workers' reads", "bytes/object"): sum(psutil.Process(pid).io_counters().read_chars for pid in pids),
        ("The broker's writes", "bytes/object"): sum(each.io_counters().write_chars for each in broker),
        ("All network traffic", "bytes/object"): psutil.net_io_counters(pernic=True)["lo"].bytes_sent,
    }


def large_map(rig, size):
    """Adding and deleting one map, and a small task meanwhile."""
    for members in (size // 2, 5 * size):
        workload = Workload.made(rig.scratch, "one-package", members)
        *others, map_pid = workload.pids
        rig.empty()
        with rig.workers(workload.store, 1) as (worker,):
            rig.through_broker(others)
            started = time.perf_counter()
            rig.generator.submit(map_pid, priority=3)
            waits = []
            while not rig.solr.get([map_pid], ["id"]):
                waits.append(_index_a_small_object(rig, workload))
            yield f"Adding a map of {members:,}", "s", rig.wait_for_workers() - started
            yield f"A small task meanwhile, worst, map of {members:,}", "s", max(waits)
            rig.check(workload)
            with _cleared(workload, map_pid):
                yield f"Deleting a map of {members:,}", "s", rig.through_broker([map_pid], "delete")
            rig.solr.soft_commit()
            if rig.solr.select("resourceMap:* OR documents:*", {"rows": 0})["response"]["numFound"]:
                raise SystemExit("Links outlived their map.")
            yield f"A worker's peak memory, map of {members:,}", "MB", peak_megabytes(worker)


def _index_a_small_object(rig, workload):
    path = workload.store / Layout(StoreConfig()).document("small")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(Thing("small").sysmeta)
    try:
        return rig.until_indexed("small")
    finally:
        path.unlink()
        rig.post(b'{"delete": {"id": "small"}}')
        time.sleep(0.25)


@contextmanager
def _cleared(workload, pid):
    path = workload.store / Layout(StoreConfig()).document(pid)
    content = path.read_bytes()
    path.unlink()
    try:
        yield
    finally:
        path.write_bytes(content)


def shared_members(rig, _):
    """Eight workers, each with its own maps, on the same 200 members."""
    shutil.rmtree(folder := rig.scratch / "shared-members", ignore_errors=True)
    site = Site(folder, rig.url, rig.env)
    members = site.create(*(Thing(f"member{number}") for number in range(200)))
    maps = site.create(*(package(f"map{number:02}", members) for number in range(20)))
    rig.empty()
    with rig.workers(site.root, 8, "--lanes", "1", "--batch-size", "1"):
        yield "20 maps that share 200 members, on 8 workers", "s", rig.through_broker(maps)
        reports = site.status().workers
    if any(document["resourceMap"] != maps for document in rig.solr.get(members).values()):
        raise SystemExit("A member does not list all 20 maps.")
    yield "Their version conflicts", "count", sum(report.documents["conflicts"] for report in reports)
    yield "Their tasks that started over", "count", sum(report.received for report in reports) - len(maps)


def parts(rig, size):
    """Whether the total work of a split reindex grows with its number of parts."""
    workload = Workload.made(rig.scratch, "objects", size)
    for total in (1, 2, 4):
        rig.empty()
        work_dir = rig.solr_server.folder / unique_name("parts")
        flags = ["reindex", "--direct", "--processes", "1", "--work-dir", work_dir]
        before = sum(os.times()[2:4]), cpu_seconds(rig.solr_server.pid)
        with ThreadPoolExecutor(total) as machines:
            shares = [f"{number + 1}/{total}" for number in range(total)]
            runs = [machines.submit(rig.command, workload.store, *flags, "--part", each) for each in shares]
        yield f"Our CPU in {total} parts", "s", sum(os.times()[2:4]) - before[0]
        yield f"Solr's CPU in {total} parts", "s", cpu_seconds(rig.solr_server.pid) - before[1]
        yield (
            f"Writes in {total} parts",
            "for each document",
            runs[0].result()[1]["written"] / len(workload.pids),
        )
        rig.check(workload)
