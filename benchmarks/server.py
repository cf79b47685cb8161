"""The server on a large store: adoption, the first and later answers, and a mixed load.

    python -m benchmarks.server --objects 20000 --records 100000 --seconds 20
    python -m benchmarks.server --store DIR --records 5000000 --seconds 300 [--solr-url URL]

With --store it CHANGES that store: it adds a log of downloads unless there is a log, and adopts the store.
The load's objects are deleted again. With --solr-url, a store that is not adopted yet is first paged from
Solr by a read-only server. The run fails if a request fails or a total is wrong.
"""

import argparse
import http.client
import json
import multiprocessing
import os
import random
import re
import statistics
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from collections import defaultdict
from itertools import islice
from pathlib import Path

from tests.support.objects import OWNER, Thing
from tests.support.server import ADMINISTRATOR, Server, no_services, segment
from tests.support.submissions import repository_at
from tests.support.workers import COMMAND

V2 = "/d1/mn/v2"
PROBE = f"{V2}/monitor/ping"
RECORDS = "d1index.v1/records/repository"
RECORDS_IN_A_FILE = 1000
MOST_SAMPLED_PIDS = 50_000
LATER_CALLS = 9
FIRST_DOWNLOAD = 1_700_000_000_000


def sample_pids(store):
    """Return the pids of the workload's list beside the store, or else those that a scan meets first."""
    if (listed := store.with_name("tasks.txt")).exists():
        return listed.read_text().split()
    with repository_at(store, read_only=True) as repository:
        return [pid for pid, _ in islice(repository.objects.documents(), MOST_SAMPLED_PIDS)]


def write_log(store, pids, count):
    """Write a log of downloads, one each second, by 50,000 clients. Of a summary, only the pid counts."""
    choose = random.Random(1).choices
    summary = (
        f'"text/csv",100,"{"0" * 64}","SHA-256",1,"urn:node:EXAMPLE",null,null,null,["{OWNER}","public"]'
    )
    starts = [f'["read",[{json.dumps(pid)},' for pid in pids]
    ends = [
        f',"public","192.0.2.{n % 250}","Mozilla/5.0 (X11; Linux x86_64) client/{n}"]' for n in range(50_000)
    ]
    for number, first in enumerate(range(0, count, RECORDS_IN_A_FILE), start=1):
        size = min(RECORDS_IN_A_FILE, count - first)
        times = range(FIRST_DOWNLOAD + first * 1000, FIRST_DOWNLOAD + (first + size) * 1000, 1000)
        rows = zip(choose(starts, k=size), times, choose(choose(ends, k=50), k=size), strict=True)
        events = ",".join([f"{start}{summary}],{moment}{end}" for start, moment, end in rows])
        digits = f"{number:012}"
        path = store / RECORDS / "log" / digits[:6] / digits[6:9] / digits[9:]
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f'{{"version":1,"events":[{events}]}}')


class Client:
    """One kept connection. It is lighter than httpx, since the clients share the server's cores."""

    def __init__(self, port, token=None):
        self._connection = http.client.HTTPConnection("127.0.0.1", port, timeout=120)
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}

    def call(self, path, method="GET", body=None, headers=None):
        """Return the seconds that it took, the status and the body."""
        began = time.perf_counter()
        try:
            self._connection.request(method, path, body, {**self._headers, **(headers or {})})
            reply = self._connection.getresponse()
            status, content = reply.status, reply.read()
        except (OSError, http.client.HTTPException) as error:
            self._connection.close()
            status, content = 0, repr(error).encode()
        return time.perf_counter() - began, status, content

    def create(self, pid):
        thing = Thing(pid, content=os.urandom(2000))
        parts = {"pid": thing.pid.encode(), "sysmeta": thing.sysmeta, "object": thing.content}
        opening = b'--part\r\nContent-Disposition: form-data; name="%s"\r\n\r\n%s\r\n'
        body = (
            b"".join(opening % (name.encode(), content) for name, content in parts.items()) + b"--part--\r\n"
        )
        return self.call(f"{V2}/object", "POST", body, {"Content-Type": "multipart/form-data; boundary=part"})

    def total(self, path):
        return int(re.search(rb'total="(\d+)"', self.call(f"{V2}/{path}?count=0")[2])[1])


def usual_calls():
    """Return each call of the benchmark, with its path and the status that it must get."""
    return {
        "listObjects": (f"{V2}/object", 200),
        "getLogRecords": (f"{V2}/log", 200),
        "package list": ("/packages", 200),
        "unknown pid": (f"{V2}/meta/unknown-{uuid.uuid4()}", 404),
    }


def time_calls(client, calls):
    for name, (path, wanted) in calls.items():
        results = [client.call(path) for _ in range(1 + LATER_CALLS)]
        if wrong := [result for result in results if result[1] != wanted]:
            sys.exit(f"{name} got {wrong[0][1]}: {wrong[0][2][:300]}")
        first, *later = (seconds * 1000 for seconds, _, _ in results)
        print(f"  {name:<44} first {first:6.0f} ms, later {statistics.median(later):6.0f} ms", flush=True)


def memory(server, name):
    """Return VmRSS or VmHWM in MB."""
    lines = Path(f"/proc/{server.process.pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(name)) * 1024 / 1e6


def measure_beside_metacat(folder, store, solr_url):
    print("Read-only, paged from Solr:")
    with Server(folder, "--read-only", "--solr-url", solr_url, store=store) as server:
        time_calls(Client(server.port), usual_calls())
        print(f"  total for an administrator: {Client(server.port, server.token()).total('object'):,}")


def measure_adoption(folder, store, pids):
    """Adopt the store while a server answers reads, and return what `d1index adopt` reports."""
    with Server(folder, "--read-only", "--catalog-dir", folder / "catalogs", store=store) as server:
        client, reads, began = Client(server.port, server.token()), [], time.perf_counter()
        command = [*COMMAND, "adopt", "--json", "--store", store, "--catalog-dir", folder / "catalogs"]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, env={**os.environ, **no_services()}
        ) as adopting:
            while adopting.poll() is None:
                reads.append(client.call(f"{V2}/object/{segment(random.choice(pids))}"))
                time.sleep(0.2)
            report = adopting.stdout.read()
        seconds = time.perf_counter() - began
    if adopting.returncode or any(status != 200 for _, status, _ in reads):
        sys.exit("The adoption failed, or a read during it.")
    report = json.loads(report)
    size = sum(path.stat().st_size for path in (store / RECORDS / "lookup/catalogs").iterdir())
    print(f"Adoption of {report['objects']:,} objects, {report['log_records']:,} records: {seconds:.0f} s")
    print(f"  slowest of {len(reads)} reads meanwhile: {max(reads)[0] * 1000:.0f} ms")
    print(f"  size of the catalogue: {size / 1e6:.0f} MB")
    return report


def measure_answers(server, report):
    public, owner, administrator = (
        Client(server.port, s and server.token(s)) for s in (None, OWNER, ADMINISTRATOR)
    )
    print("From a fresh start, with pages of 1,000 (50 packages):")
    time_calls(public, usual_calls())
    if (administrator.total("object"), administrator.total("log")) != (
        report["objects"],
        report["log_records"],
    ):
        sys.exit("The totals are not those of the adoption.")
    objects, records = public.total("object"), public.total("log")
    middle = time.strftime(
        "%Y-%m-%dT%H:%M:%SZ", time.gmtime(FIRST_DOWNLOAD / 1000 + report["log_records"] / 2)
    )
    further = {
        "listObjects, from the middle": f"{V2}/object?start={objects // 2}",
        "listObjects, in a range that has them all": f"{V2}/object?fromDate=2000-01-01T00:00:00Z",
        "getLogRecords, from the middle": f"{V2}/log?start={records // 2}",
        "getLogRecords, the later half by date": f"{V2}/log?fromDate={middle}",
    }
    time_calls(public, {name: (path, 200) for name, path in further.items()})
    time_calls(owner, {f"{name}, as the owner": call for name, call in islice(usual_calls().items(), 2)})
    print(f"  memory: {memory(server, 'VmRSS'):.0f} MB")


def probe(port, seconds):
    """Return the seconds and status of each probe. It runs in a process that the clients do not slow."""
    client, end, results = Client(port), time.monotonic() + seconds, []
    while time.monotonic() < end:
        results.append(client.call(PROBE)[:2])
        time.sleep(0.25)
    return results


def measure_load(server, pids, clients, seconds):
    """Each client chooses evenly among the four calls, a download and a write, with no pause."""
    times, failures, created, token = defaultdict(list), [], [], server.token(OWNER)

    def work(seed):
        choose, public, owner = random.Random(seed).choice, Client(server.port), Client(server.port, token)
        while time.monotonic() < end:
            calls = usual_calls()
            name = choose([*calls, "download", "write"])
            path, wanted = calls.get(name) or (f"{V2}/object/{segment(choose(pids))}", 200)
            client = owner if name in ("download", "write") else choose([public, owner])
            if name == "write":
                created.append(pid := f"benchmark:{uuid.uuid4()}")
                took, status, content = client.create(pid)
            else:
                took, status, content = client.call(path)
            times[name].append(took)
            if status != wanted:
                failures.append((name, status, content[:200]))

    with multiprocessing.get_context("fork").Pool(1) as pool:
        probing, end = pool.apply_async(probe, (server.port, seconds)), time.monotonic() + seconds
        threads = [threading.Thread(target=work, args=(seed,)) for seed in range(clients)]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        probes = probing.get()
    failures += [("probe", status, b"") for _, status in probes if status != 200]
    times["probe"] = [took for took, _ in probes]
    print(f"{clients} clients for {seconds} s: {len(failures)} failed; peak {memory(server, 'VmHWM'):.0f} MB")
    for name, each in sorted(times.items()):
        print(
            f"  {name:<14} {len(each):7,} calls, "
            f"median {statistics.median(each):6.3f} s, slowest {max(each):6.3f} s"
        )
    # The indexing benchmark shares the store, and expects exactly the workload's objects.
    administrator = Client(server.port, server.token())
    for pid in created:
        if (reply := administrator.call(f"{V2}/object/{segment(pid)}", "DELETE"))[1] != 200:
            failures.append(("delete", *reply[1:]))
    if failures:
        sys.exit(f"The first failure: {failures[0]}")


def measure_new_host(folder, store):
    with Server(folder, "--read-only", "--catalog-dir", folder / "elsewhere", store=store) as server:
        client, began = Client(server.port), time.perf_counter()
        while (status := client.call(f"{V2}/object?count=1")[1]) == 503:
            time.sleep(0.1)
        print(f"A host with no copy of the catalogue: {status} after {time.perf_counter() - began:.1f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--store", type=Path, metavar="DIR", help="A store that benchmarks.workload wrote")
    parser.add_argument(
        "--objects", type=int, default=20_000, help="The size of the store to make without --store"
    )
    parser.add_argument("--records", type=int, default=100_000)
    parser.add_argument("--solr-url", metavar="URL", help="A core with the store's index")
    parser.add_argument("--clients", type=int, default=64)
    parser.add_argument("--seconds", type=int, default=20)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="d1index-benchmark-") as name:
        folder, store = Path(name), arguments.store
        if not store:
            making = ["-m", "benchmarks.workload", folder / "made", "--objects", str(arguments.objects)]
            subprocess.run([sys.executable, *making, "--depth", "2"], check=True)
            store = folder / "made/store"
        pids = sample_pids(store := store.absolute())
        if arguments.solr_url and not (store / RECORDS / "lookup/adopted").exists():
            measure_beside_metacat(folder, store, arguments.solr_url)
        if not (store / RECORDS / "log").exists():
            write_log(store, pids, arguments.records)
        report = measure_adoption(folder, store, pids)
        measure_new_host(folder, store)
        flags = [
            "--catalog-dir",
            folder / "catalogs",
            *(["--solr-url", arguments.solr_url] * bool(arguments.solr_url)),
        ]
        with Server(folder, *flags, store=store) as server:
            measure_answers(server, report)
            measure_load(server, pids, arguments.clients, arguments.seconds)


if __name__ == "__main__":
    main()
