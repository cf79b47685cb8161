"""The suite on a repository of the Arctic Data Center's size. It is killed half-way, and resumed."""

import json
import os
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import suppress

import psutil

from benchmarks.indexing.suites import TIMES
from benchmarks.indexing.workload import Workload
from tests.support.workers import COMMAND

OBJECTS = 1_116_383


def million(rig, size):
    """With `--objects` below its default, this is a trial at that size."""
    workload = Workload.made(rig.scratch, "objects", OBJECTS if size >= 20_000 else size, depth=2)
    rig.empty()
    started, disk = time.perf_counter(), psutil.disk_io_counters()
    first = _Run(rig, workload, kill_half_way=True)
    second = _Run(rig, workload, kill_half_way=False)
    seconds = time.perf_counter() - started
    label = f"{len(workload.pids):,} objects, direct"
    yield label, "s", seconds
    yield f"{label}, read from disks", "GB", (psutil.disk_io_counters().read_bytes - disk.read_bytes) / 1e9
    for step in first.steps | second.steps:
        yield f"{label}, about the stage {step}", "s", first.steps[step] + second.steps[step]
    yield f"{label}, until the kill", "s", first.seconds
    yield f"{label}, our processes' peak memory together", "MB", max(first.memory, second.memory) / 1e6
    limit = rig.limit(runs=1, check=workload.check)
    yield f"The limit, {len(workload.pids):,} objects", "s", limit
    yield label, TIMES, seconds / limit


class _Run:
    """One run of the command. Its progress goes to standard error."""

    def __init__(self, rig, workload, kill_half_way):
        self.memory, self.steps = 0, defaultdict(float)
        log_file, started = rig.scratch / "reindex.log", time.perf_counter()
        flags = ["--store", workload.store, "--work-dir", rig.solr_server.folder / "reindex"]
        with log_file.open("w") as written, log_file.open() as log:
            command = [*COMMAND, "reindex", "--direct", *flags]
            process = psutil.Popen(command, env=os.environ | rig.env, stdout=sys.stderr, stderr=written)
            while process.poll() is None:
                self._note_memory(process)
                if self._is_half_way(log) and kill_half_way:
                    process.kill()
                with suppress(subprocess.TimeoutExpired, psutil.TimeoutExpired):
                    process.wait(0.5)
        if process.returncode and not kill_half_way:
            raise SystemExit(f"The reindex failed: see {log_file}")
        self.seconds = time.perf_counter() - started

    def _note_memory(self, process):
        with suppress(psutil.Error):
            resident = sum(each.memory_info().rss for each in (process, *process.children()))
            self.memory = max(self.memory, resident)

    def _is_half_way(self, log):
        events = [json.loads(line) for line in log.readlines() if '"sweep_progress"' in line]
        for event in events:
            print(event, file=sys.stderr)
            self.steps[event["step"]] = event["done"] / event["rate"]
        return any(event["step"] == "Objects" and event["percent"] >= 50 for event in events)
