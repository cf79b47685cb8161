"""This benchmark times the first page of a large package's folder, from Solr and from the map.

Run it as `python -m benchmarks.large_package`. Each page is asked of a server that has just started. Only the
last 200 files are public, so an anonymous caller's page lies behind all the others. The run fails if the two
ways give different pages.
"""

import argparse
import statistics
import sys
import tempfile
import time
import uuid
from contextlib import ExitStack

from benchmarks.views import fill, timed
from d1index.indexing.index import chunks
from d1index.local import LocalSolr
from d1index.model.package_places import FOLDER_ENTRY, folder_prefix
from d1index.settings.groups import SolrSettings
from d1index.solr.client import Solr
from tests.support.objects import OWNER
from tests.support.packages import Shelves
from tests.support.server import Server
from tests.support.workers import run_d1index

URL = "/d1/api/v1/packages/many/members?folder=plots"
ROUNDS = 5


def first_page(store, name, subject, env):
    """Return the seconds that a new server takes for the page, and the names on it."""
    with Server(store.folder / name, store=store.path, env={**store.env, **env}) as server:
        http = server.http(subject)
        seconds, reply = timed(lambda: http.get(URL, timeout=300))
        # Without `env` the server's Solr is a closed port, and it logs the same event.
        if env and "folder_without_solr" in server.log_file.read_text():
            sys.exit("Solr did not answer in time, so the map was parsed.")
        return seconds, [member["name"] for member in reply.raise_for_status().json()["members"]]


def add_others(solr, count):
    """Add documents for the files of other packages, with the fields that a folder's queries read."""
    documents = (
        {
            "id": str(uuid.uuid4()),
            "formatId": "text/csv",
            "resourceMap": [f"map{number // 1000}"],
            "rightsHolder": f"CN=owner {number % 5000},DC=example,DC=org",
            "isPublic": number % 10 > 0,
            FOLDER_ENTRY: [f"{folder_prefix(f'map{number // 1000}', [])}{number}.csv\t{number}.csv"],
        }
        for number in range(count)
    )
    for some in chunks(documents, 5000):
        solr.add(some, bulk=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--files", type=int, default=100_000, metavar="N", help="Members, at least 1,000")
    parser.add_argument("--others", type=int, default=1_000_000, metavar="N", help="Other documents in Solr")
    arguments = parser.parse_args()
    with ExitStack() as stack:
        store = Shelves(stack.enter_context(tempfile.TemporaryDirectory()))
        fill(store, arguments.files, mebibytes=0)
        url = stack.enter_context(LocalSolr(heap="2g", full_jit=True)).create_core("packages")
        add_others(solr := Solr(SolrSettings(solr_url=url)), arguments.others)
        with_solr = {"D1INDEX_SOLR_URL": url}
        started = time.perf_counter()
        run_d1index({**store.env, **with_solr}, "reindex", "--direct", timeout=3600).check_returncode()
        print(f"Indexing {arguments.files:,} files took {time.perf_counter() - started:.1f} s.\n")
        # Solr has been up for a while at any site. Another caller's page loads its code.
        first_page(store, "warm-up", "CN=someone else", with_solr)
        print("| First page of 100 | From Solr | From the map |\n|---|---|---|")
        for label, subject in (("For the owner", OWNER), ("Behind hidden members", None)):
            times = []
            for number in range(ROUNDS):
                # A commit with a change empties Solr's caches.
                solr.add([{"id": "changed"}])
                solr.soft_commit()
                seconds, names = first_page(store, f"{label} {number}", subject, with_solr)
                times.append(seconds)
            from_map, expected = first_page(store, label, subject, {})
            if names != expected or len(names) != 100:
                sys.exit("The pages differ.")
            from_solr = f"{statistics.median(times):.2f} s ({min(times):.2f} to {max(times):.2f})"
            print(f"| {label} | {from_solr} | {from_map:.2f} s |", flush=True)


if __name__ == "__main__":
    main()
