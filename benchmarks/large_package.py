"""This benchmark times the first page of a large package's folder, from Solr and from the map.

Run it as `python -m benchmarks.large_package`. Each page is asked of a server that has just started. Only the
last 200 files are public, so an anonymous caller's page lies behind all the others. The run fails if the two
ways give different pages.
"""

import argparse
import sys
import tempfile
import time
from contextlib import ExitStack

from benchmarks.views import fill, timed
from d1index.local import LocalSolr
from tests.support.objects import OWNER
from tests.support.packages import Shelves
from tests.support.server import Server
from tests.support.workers import run_d1index

URL = "/d1/api/v1/packages/many/members?folder=plots"


def first_page(store, name, subject, env):
    """Return the seconds that a new server takes for the page, and the names on it."""
    with Server(store.folder / name, store=store.path, env={**store.env, **env}) as server:
        http = server.http(subject)
        seconds, reply = timed(lambda: http.get(URL, timeout=300))
        if "folder_without_solr" in server.log_file.read_text():
            sys.exit("Solr did not answer in time, so the map was parsed.")
        return seconds, [member["name"] for member in reply.raise_for_status().json()["members"]]


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--files", type=int, default=100_000, metavar="N", help="Members, at least 1,000")
    parser.add_argument(
        "--solr-url", metavar="URL", help="ADD the package to this core, in place of a new one"
    )
    arguments = parser.parse_args()
    with ExitStack() as stack:
        store = Shelves(stack.enter_context(tempfile.TemporaryDirectory()))
        fill(store, arguments.files, mebibytes=0)
        url = arguments.solr_url or stack.enter_context(LocalSolr(heap="2g", full_jit=True)).create_core(
            "packages"
        )
        with_solr = {"D1INDEX_SOLR_URL": url}
        started = time.perf_counter()
        run_d1index({**store.env, **with_solr}, "reindex", "--direct", timeout=3600).check_returncode()
        print(f"Indexing {arguments.files:,} files took {time.perf_counter() - started:.1f} s.\n")
        # Solr has been up for a while at any site. Another caller's page loads its code.
        first_page(store, "warm-up", "CN=someone else", with_solr)
        print("| First page of 100 | From Solr | From the map |\n|---|---|---|")
        for label, subject in (("For the owner", OWNER), ("Behind hidden members", None)):
            from_solr, names = first_page(store, f"{label} with Solr", subject, with_solr)
            from_map, expected = first_page(store, label, subject, {})
            if names != expected or len(names) != 100:
                sys.exit("The pages differ.")
            print(f"| {label} | {from_solr:.2f} s | {from_map:.2f} s |", flush=True)


if __name__ == "__main__":
    main()
