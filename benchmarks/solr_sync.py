"""This benchmark measures what it costs Solr to sync its update log before it answers.

Run it as `python -m benchmarks.solr_sync`. It starts a Solr with its data in TMPDIR, which should be on the
kind of disk that Solr will use. The same documents are written in turns to a core with syncLevel FLUSH and to
one with FSYNC: in batches, as a reindex sends them, and one at a time, as a quiet worker does.
"""

import argparse
import shutil
import statistics
import time

from d1index.local import LocalSolr
from d1index.local.cores import CONFIGSET, admin_request
from d1index.settings.groups import SolrSettings
from d1index.solr.client import Solr
from d1index.solr.diagnosis import sync_level

LEVELS = ("FLUSH", "FSYNC")


def core_with(server, level):
    shutil.copytree(CONFIGSET, server.folder / "home" / level / "conf", copy_function=shutil.copyfile)
    fields = {"action": "CREATE", "name": level, "property.solr.ulog.syncLevel": level}
    admin_request(f"{server.url}/admin/cores", fields)
    solr = Solr(SolrSettings(f"{server.url}/{level}"))
    assert sync_level(solr) == level
    return solr


def document(pid):
    return {
        "id": f"urn:uuid:{pid}",
        "fileName": f"plot-{pid}.csv",
        "formatId": "text/csv",
        "size": 1024,
        "checksum": f"{hash(pid) % 2**64:064x}",
        "rightsHolder": "CN=owner,DC=example,DC=org",
        "readPermission": ["public"],
        "dateUploaded": "2025-01-02T03:04:05.678Z",
        "_version_": -1,
    }


def seconds_per_request(cores, size, requests):
    """Return each level's median time for a request of so many documents."""
    times = {level: [] for level in cores}
    for number in range(requests):
        batch = [document(f"{size}-{number}-{each}") for each in range(size)]
        for level in sorted(cores, reverse=number % 2 == 0):
            started = time.perf_counter()
            cores[level].add(batch)
            times[level].append(time.perf_counter() - started)
    # The first quarter warms Java up.
    return {level: statistics.median(each[requests // 4 :]) for level, each in times.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--requests", type=int, default=200, metavar="N", help="Requests of each size")
    arguments = parser.parse_args()
    with LocalSolr(full_jit=True) as server:
        cores = {level: core_with(server, level) for level in LEVELS}
        print("| Documents in a request | FLUSH | FSYNC | Ratio |\n|---|---|---|---|")
        for size in (500, 1):
            flush, fsync = map(seconds_per_request(cores, size, arguments.requests).get, LEVELS)
            print(
                f"| {size} | {flush * 1000:.1f} ms | {fsync * 1000:.1f} ms | {fsync / flush:.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
