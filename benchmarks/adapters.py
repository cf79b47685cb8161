"""This benchmark downloads one file by plain HTTP, by fsspec and by SFTP, and compares the times.

Run it as `python -m benchmarks.adapters`. It needs curl and OpenSSH's sftp. The servers are real and on
loopback, the file is read from the page cache, and every client writes its copy to the same folder. The run
fails if a copy differs from the file.
"""

import argparse
import hashlib
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import fsspec

from tests.support.objects import OWNER
from tests.support.packages import Shelves, file
from tests.support.server import Server
from tests.support.sftp import sftp_server

MIB = 2**20


def clients(store, server, sftp, copy):
    """Return a function for each way to download, the baseline first. All read as the file's owner."""
    token, key = server.token(OWNER), sftp.new_key("owner", OWNER)

    def curl():
        url = f"{server.url}/d1/api/v1/packages/p/files/large.bin"
        header = f"Authorization: Bearer {token}"
        subprocess.run(["curl", "-sSf", "--noproxy", "*", "-H", header, "-o", copy, url], check=True)

    def by_fsspec(**options):
        with fsspec.open("d1://p/large.bin", **options) as opened, copy.open("wb") as target:
            shutil.copyfileobj(opened, target, MIB)

    def openssh():
        command = ["sftp", "-q", *sftp.ssh_options(key), "owner@127.0.0.1:p/large.bin", copy]
        subprocess.run(command, check=True, capture_output=True)

    return {
        "HTTP, with curl": curl,
        "fsspec, from the server": lambda: by_fsspec(url=server.url, token=token),
        "fsspec, from the store": lambda: by_fsspec(store=store.path, subject=OWNER),
        "SFTP, with OpenSSH": openssh,
    }


def timed(name, download, copy, checksum):
    copy.unlink(missing_ok=True)
    started = time.perf_counter()
    download()
    seconds = time.perf_counter() - started
    with copy.open("rb") as written:
        if hashlib.file_digest(written, "sha256").digest() != checksum:
            sys.exit(f"{name} gave other bytes.")
    return seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mebibytes", type=int, default=1024, help="The file's size (default: 1024)")
    parser.add_argument("--rounds", type=int, default=3, help="Downloads by each client (default: 3)")
    parser.add_argument("--folder", help="Where the store and the copies go, such as /dev/shm")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        store, content = Shelves(folder), os.urandom(arguments.mebibytes * MIB)
        store.package("p", file("large", "large.bin", content, readers=()))
        checksum, copy = hashlib.sha256(content).digest(), Path(folder, "copy")
        del content
        with (
            Server(store.folder / "server", store=store.path, env=store.env) as server,
            sftp_server(store.folder / "sftp", store.env) as sftp,
        ):
            ways = clients(store, server, sftp, copy)
            rounds = [
                {name: timed(name, download, copy, checksum) for name, download in ways.items()}
                for _ in range(arguments.rounds)
            ]
    medians = {name: statistics.median(each[name] for each in rounds) for name in ways}
    baseline = next(iter(medians.values()))
    print(f"| {arguments.mebibytes:,} MiB, median of {arguments.rounds} | Time | MiB/s | Times HTTP |")
    print("|---|---|---|---|")
    for name, seconds in medians.items():
        print(
            f"| {name} | {seconds:.2f} s | {arguments.mebibytes / seconds:,.0f} | {seconds / baseline:.1f} |"
        )


if __name__ == "__main__":
    main()
