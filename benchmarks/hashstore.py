"""How fast the store takes one large object, and many small ones.

python -m benchmarks.hashstore [--megabytes 2000] [--objects 2000] [--folder DIR] [--ceph]
"""

import argparse
import hashlib
import io
import multiprocessing
import os
import random
import re
import shutil
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from hashstore.algorithms import DEFAULT_ALGORITHMS
from hashstore.filehashstore import FileHashStore

BLOCK = 1_000_000
MOST_RATIO, MOST_MEGABYTES = 0.65, 100


def new_store(root):
    layout = {"store_depth": 3, "store_width": 2, "store_algorithm": "SHA-256"}
    return FileHashStore({"store_path": root, "store_metadata_namespace": "benchmark", **layout})


def plain_loop(source, folder):
    hashes = {name: hashlib.new(name) for name in DEFAULT_ALGORITHMS}
    with source.open("rb") as reading, (folder / "copy").open("wb") as writing:
        while block := reading.read(1 << 20):
            for state in hashes.values():
                state.update(block)
            writing.write(block)
        writing.flush()
        os.fsync(writing.fileno())
    return {name: state.hexdigest() for name, state in hashes.items()}


def store_it(source, folder):
    return new_store(folder).store_object("large", source).hex_digests


def measured(way, source):
    """Return the seconds, the process's peak memory in MB, and the digests."""
    with tempfile.TemporaryDirectory(dir=source.parent) as folder:
        start = time.perf_counter()
        digests = way(source, Path(folder))
        seconds = time.perf_counter() - start
    peak = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    return seconds, peak * 1024 / 1e6, digests


def large_object(folder, megabytes, rounds):
    """Print the figures, and say whether they meet the targets."""
    source, block = folder / "source", random.Random(0).randbytes(BLOCK)
    with source.open("wb") as file:
        file.writelines(block for _ in range(megabytes))
        os.fsync(file.fileno())
    runs = {plain_loop: [], store_it: []}
    for _ in range(rounds):
        for way, results in runs.items():
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                results.append(fresh.submit(measured, way, source).result())
    source.unlink()
    if runs[plain_loop][0][2] != runs[store_it][0][2]:
        raise SystemExit("The store and the plain loop disagree about the digests.")
    plain, stored = (min(seconds for seconds, _, _ in results) for results in runs.values())
    peak = max(peak for _, peak, _ in runs[store_it])
    print(f"{megabytes:,} MB with five digests, best of {rounds}:")
    print(f"  one-thread loop {plain:6.2f} s")
    print(f"  store_object    {stored:6.2f} s, {stored / plain:.2f} of the loop (target {MOST_RATIO})")
    print(f"  peak memory     {peak:6.0f} MB (target {MOST_MEGABYTES})")
    return stored / plain <= MOST_RATIO and peak < MOST_MEGABYTES


def small_objects(name, folder, count):
    def fill(target):
        for number in range(count):
            target.store_object(f"pid{number}", io.BytesIO(random.Random(number).randbytes(1000)))

    def grouped(store):
        with store.batch() as batch:
            fill(batch)

    rates = []
    for way in (fill, grouped):
        store = new_store(folder / way.__name__)
        start = time.perf_counter()
        way(store)
        rates.append(count / (time.perf_counter() - start))
        if (stored := sum(1 for _ in store.iter_pids())) != count:
            raise SystemExit(f"The store holds {stored} pids, not {count}.")
    print(
        f"{count:,} objects of 1 kB on {name}: {rates[0]:,.0f} a second one by one, "
        f"{rates[1]:,.0f} with grouped syncs ({rates[1] / rates[0]:.1f} times)"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--megabytes", type=int, default=2000, help="The large object's size; 0 skips it")
    parser.add_argument("--rounds", type=int, default=2, help="How often to store the large object")
    parser.add_argument("--objects", type=int, default=2000, help="How many small objects")
    parser.add_argument("--folder", help="Where to work, on the disk to be measured")
    parser.add_argument(
        "--ceph", action="store_true", help="Also start a CephFS, and store a quarter as many"
    )
    arguments = parser.parse_args()
    folder = Path(tempfile.mkdtemp(prefix="hashstore-benchmark-", dir=arguments.folder))
    try:
        met = not arguments.megabytes or large_object(folder, arguments.megabytes, arguments.rounds)
        small_objects(str(folder.parent), folder, arguments.objects)
    finally:
        shutil.rmtree(folder)
    if arguments.ceph:
        from tests.support.ceph import LocalCeph

        with LocalCeph() as ceph, ceph.mount() as mount:
            small_objects("CephFS", mount, max(arguments.objects // 4, 1))
    return 0 if met else 1


if __name__ == "__main__":
    raise SystemExit(main())
