"""Ingest to a node and mirroring, each against the plain way.

    python -m benchmarks.node [ingest] [mirror] [--megabytes 900] [--files 2000] [--sizes 1000,10000]

Times are wall-clock, of the whole command. With `--node metacat` the node is the real Metacat that
tests/support/nodes.py describes, and keeps the small objects. Otherwise it is `d1index serve`, which takes
no links. The broker is down throughout. Files are read from the page cache on both sides of each ratio.
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
import uuid
from datetime import UTC, datetime, timedelta
from pathlib import Path

from d1index.model.sysmeta_xml import serialize_sysmeta
from d1index.node.listing import list_all
from tests.support.nodes import ADMIN, running_node
from tests.support.server import Server, no_services
from tests.support.submissions import ADMIN as OPERATOR, allow, described, repository_at
from tests.support.workers import COMMAND

LARGE_FILES = 2


def timed(*command):
    return timed_with_output(*command)[0]


def timed_with_output(*command):
    os.sync()
    started = time.perf_counter()
    done = subprocess.run(
        list(map(str, command)), env=os.environ | no_services(), capture_output=True, text=True
    )
    if done.returncode:
        raise SystemExit(f"{command} failed: {done.stdout[-1000:]}{done.stderr[-1000:]}")
    return time.perf_counter() - started, done.stdout


def seconds_of(function, items):
    os.sync()
    started = time.perf_counter()
    for item in items:
        function(item)
    return time.perf_counter() - started


def on(node):
    return "--node", node.url, "--token-file", node.token_file(ADMIN)


def large_files(folder, megabytes):
    folder.mkdir()
    block = os.urandom(10**6)
    for number in range(LARGE_FILES):
        with (folder / f"{number}.bin").open("wb") as file:
            file.write(uuid.uuid4().bytes)
            file.writelines(block for _ in range(megabytes))
    return folder


def ingest_and_delete(node, source, *flags):
    """Time an ingest, and then free the room that its own objects take."""
    seconds, output = timed_with_output(*COMMAND, "ingest", source, *on(node), "--json", *flags)
    links = {file.stat().st_nlink for file in source.iterdir()}
    report = json.loads(output)
    for pid in (report["package"], *(member["pid"] for member in report["members"])):
        node.client().delete(pid)
    assert links == {2 if flags else 1}, "Nothing was linked. Give a --folder on the store's disk."
    return seconds


def ingest_large(node, folder, megabytes):
    sent = large_files(folder / "sent", megabytes)
    by_http = ingest_and_delete(node, sent)
    print(f"{LARGE_FILES} files of {megabytes:,} MB over HTTP: {by_http:.1f} s")
    if node.kind == "metacat":
        linked = large_files(folder / "linked", megabytes)
        hashing = timed("sha256sum", *linked.iterdir())
        by_link = ingest_and_delete(node, linked, "--link", "--store", node.store)
        print(f"  by link: {by_link:.1f} s, {by_http / by_link:.1f} times as fast")
        print(f"  sha256sum: {hashing:.1f} s. Linking takes {by_link / hashing:.2f} of its time")


def ingest_small(node, folder, count):
    (folder / "small").mkdir()
    for number in range(count):
        (folder / "small" / f"{number}.bin").write_bytes(os.urandom(1024))
    ingesting = timed(*COMMAND, "ingest", folder / "small", *on(node))
    one_by_one = seconds_of(lambda _: node.put(os.urandom(1024), owner=ADMIN), range(count))
    print(f"{count:,} files of 1 KiB: {ingesting:.1f} s")
    print(f"  one create after another: {one_by_one:.1f} s, {one_by_one / ingesting:.1f} times as long")


def mirror_rate(node, folder):
    client, pids = node.client(), sorted({each.pid for each in list_all(node.client())})
    (folder / "plain").mkdir()

    def download(numbered):
        number, pid = numbered
        (folder / "plain" / f"{number}.xml").write_bytes(client.system_metadata(pid))
        (folder / "plain" / f"{number}.bin").write_bytes(node.content(pid))

    # The first pass warms the node for both.
    seconds_of(client.system_metadata, pids[:500])
    plain = seconds_of(download, enumerate(pids))
    mirroring = timed(*COMMAND, "mirror", *on(node), "--store", folder / "copy")
    print(f"Mirroring {len(pids):,} objects: {len(pids) / mirroring:,.0f} a second")
    print(f"  one download after another, unverified and unsynced: {len(pids) / plain:,.0f} a second")


def old_store(root, count):
    """Make a store of objects that were last changed long ago."""
    with repository_at(root) as repository, repository.transaction(OPERATOR) as transaction:
        for number in range(count):
            date = datetime(2020, 1, 1, tzinfo=UTC) + timedelta(seconds=number)
            pid = f"old.{number}"
            meta = described(pid, pid.encode(), rules=(allow("public"),), date_modified=date)
            transaction.restore(pid, serialize_sysmeta(meta), pid.encode())
    return root


def idle_runs(folder, sizes):
    for count in sizes:
        source = old_store(folder / f"source-{count}", count)
        with Server(folder / f"server-{count}", store=source) as server:
            flags = "--node", server.base_url, "--store", folder / f"copy-{count}"
            timed(*COMMAND, "mirror", *flags, "--from-store", source)
            best = min(timed(*COMMAND, "mirror", *flags) for _ in range(3))
        print(f"A run with nothing to do, on {count:,} objects of d1index serve: {best:.2f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=["ingest", "mirror"])
    parser.add_argument("--node", choices=["own", "metacat"], default="own")
    parser.add_argument("--megabytes", type=int, default=900)
    parser.add_argument("--files", type=int, default=2000)
    parser.add_argument("--sizes", default="1000,10000")
    parser.add_argument("--folder", help="A folder on the disk of the node's store")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as name:
        folder = Path(name)
        os.environ.update(XDG_STATE_HOME=name, XDG_CACHE_HOME=name)
        with running_node(arguments.node, folder, None) as node:
            if "ingest" in arguments.parts:
                ingest_large(node, folder, arguments.megabytes)
                ingest_small(node, folder, arguments.files)
            if "mirror" in arguments.parts and node.pids():
                mirror_rate(node, folder)
        if "mirror" in arguments.parts:
            idle_runs(folder, [int(size) for size in arguments.sizes.split(",")])


if __name__ == "__main__":
    main()
