"""Ingest against copying by hand, against one create call for each file, and as the files grow in number.

    python -m benchmarks.ingest [--gigabytes 1] [--files 10000] [--calls 300] [--scale 100000] [--folder DIR]

Times are wall-clock, of the whole `d1index ingest` command, each into a new store on the same disk. The
broker is down throughout, so tasks wait in the store. The create calls go to a real `d1index serve` over
one kept connection; a sample of them is timed, and multiplied up unless --calls equals --files.
"""

import argparse
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import urllib3

from d1index.model.sysmeta_xml import serialize_sysmeta
from tests.support.server import Server, no_services
from tests.support.submissions import OWNER, described, put, repository_at

LARGE_FILES = 4


def timed(*commands):
    """Return the seconds that the commands take, and the last one's CPU seconds and peak memory in MB."""
    os.sync()
    started = time.perf_counter()
    for command in commands:
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        process = subprocess.Popen(command, env=os.environ | no_services(), **quiet)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            sys.exit(f"{command} failed")
    return time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def ingest(source, store):
    return timed([sys.executable, "-m", "d1index", "ingest", source, "--store", store, "--json"])


def small_content(number):
    return hashlib.sha256(b"%d" % number).hexdigest().encode() * 16


def small_files(folder, count):
    for number in range(count):
        path = folder / f"{number // 1000:03}" / f"{number}.csv"
        if number % 1000 == 0:
            path.parent.mkdir(parents=True)
        path.write_bytes(small_content(number))
    return folder


def large(scratch, gigabytes):
    (source := scratch / "large").mkdir()
    block = os.urandom(2**20)
    for number in range(LARGE_FILES):
        with (source / f"{number}.bin").open("wb") as file:
            file.write(b"%d" % number)
            file.writelines([block] * int(gigabytes * 1024 / LARGE_FILES))
    by_hand, ours = [], []
    for turn in range(3):
        with tempfile.TemporaryDirectory(dir=scratch) as target:
            files = sorted(source.iterdir())
            by_hand.append(timed(["cp", *files, target], ["sha256sum", *files], ["sync"])[0])
        with tempfile.TemporaryDirectory(dir=scratch) as target:
            ours.append(ingest(source, f"{target}/{turn}")[0])
    print(f"{gigabytes:g} GiB in {LARGE_FILES} files, best of 3")
    print(f"  cp, sha256sum, sync  {min(by_hand):7.2f} s")
    print(f"  ingest               {min(ours):7.2f} s  {min(ours) / min(by_hand):.2f} times (goal: 1.5)")


def create_over_http(scratch, calls):
    with Server(scratch / "served") as server, urllib3.PoolManager() as pool:
        headers = {"Authorization": f"Bearer {server.token(OWNER.subject)}"}
        os.sync()
        started = time.perf_counter()
        for number in range(calls):
            pid, content = f"pid-{number}", small_content(number)
            sysmeta = serialize_sysmeta(described(pid, content))
            parts = {"pid": pid, "object": ("object", content), "sysmeta": ("sysmeta", sysmeta)}
            reply = pool.request("POST", f"{server.base_url}/v2/object", fields=parts, headers=headers)
            if reply.status != 200:
                sys.exit(reply.data.decode())
        return (time.perf_counter() - started) / calls


def create_in_python(scratch, calls):
    repository = repository_at(scratch / "called")
    os.sync()
    started = time.perf_counter()
    for number in range(calls):
        put(repository, f"pid-{number}", small_content(number))
    return (time.perf_counter() - started) / calls


def small(scratch, count, calls, scale):
    seconds, cpu, memory = ingest(small_files(scratch / "small", count), scratch / "small-store")
    print(f"{count:,} files of 1 KiB")
    print(f"  ingest               {seconds:7.2f} s  {cpu:.1f} s of CPU, {memory:.0f} MB")
    for label, create in (("create over HTTP", create_over_http), ("create in Python", create_in_python)):
        each = create(scratch, calls)
        ratio = f"{each * count / seconds:.1f} times as long (goal: 10)"
        print(f"  {label:<20} {each * count:7.2f} s  {ratio}, from {calls:,} calls of {each * 1000:.1f} ms")
    if scale:
        more, cpu, memory = ingest(small_files(scratch / "many", scale), scratch / "many-store")
        print(f"{scale:,} files of 1 KiB")
        print(f"  ingest               {more:7.2f} s  {cpu:.1f} s of CPU, {memory:.0f} MB")
        print(f"  time for each file   {more / scale / (seconds / count):7.2f} of that at {count:,}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--gigabytes", type=float, default=1, help="0 skips the large files")
    parser.add_argument("--files", type=int, default=10_000, help="0 skips the small files")
    parser.add_argument("--calls", type=int, default=300)
    parser.add_argument("--scale", type=int, default=0, help="Also ingest this many small files, say 100000")
    parser.add_argument("--folder", help="Where to work (default: the temporary folder)")
    parser.add_argument("--keep", action="store_true", help="Leave the stores, which are slow to remove")
    arguments = parser.parse_args()
    scratch = Path(tempfile.mkdtemp(dir=arguments.folder, prefix="d1index-ingest-"))
    try:
        if arguments.gigabytes:
            large(scratch, arguments.gigabytes)
        if arguments.files:
            small(scratch, arguments.files, arguments.calls, arguments.scale)
    finally:
        if arguments.keep:
            print(f"The stores are in {scratch}")
        else:
            shutil.rmtree(scratch)


if __name__ == "__main__":
    main()
