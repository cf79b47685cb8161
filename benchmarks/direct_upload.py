"""A direct upload against a plain PUT of the same bytes, and the server's memory as files grow.

python -m benchmarks.direct_upload [--megabytes 100 400 1600] [--part-megabytes 128]

It starts Ceph's gateway, which keeps its data in memory: allow twice the sum of the sizes.
"""

import argparse
import hashlib
import json
import random
import re
import tempfile
import time
from pathlib import Path

from d1index.repository import Repository
from d1index.repository.ingest import IngestOptions, ingest
from d1index.storage.opening import open_store
from hashstore.s3.presigning import Presigner
from tests.support.ceph import LocalCeph
from tests.support.dataverse import Uploader, file_object, to_bucket
from tests.support.s3 import S3Site
from tests.support.server import Server
from tests.support.submissions import OWNER, folder_of

MIB = 2**20
# The most that the server's peak may grow from the smallest file to the largest.
MOST_GROWTH_MEGABYTES = 30


def put(url, block, megabytes):
    headers = {"Content-Length": str(megabytes * MIB)}
    return to_bucket(url, (block for _ in range(megabytes)), headers).raise_for_status().headers["etag"]


def peak_megabytes(server):
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1024


def measure(site, server, dataset, megabytes):
    block, checksum = random.Random(megabytes).randbytes(MIB), hashlib.md5()
    for _ in range(megabytes):
        checksum.update(block)
    plain = site.another("plain").bucket
    started = time.perf_counter()
    put(Presigner(plain).url("PUT", "file", 3600), block, megabytes)
    plain_seconds = time.perf_counter() - started
    plain.delete("file")

    uploader = Uploader(server, dataset, OWNER.subject)
    started = time.perf_counter()
    ticket = uploader.ticket(megabytes * MIB)
    if "url" in ticket:
        put(ticket["url"], block, megabytes)
    else:
        step = ticket["partSize"] // MIB
        etags = {
            number: put(url, block, min(step, megabytes - (int(number) - 1) * step))
            for number, url in ticket["urls"].items()
        }
        uploader.ask("PUT", ticket["complete"], json=etags).raise_for_status()
    uploaded = time.perf_counter()
    file = file_object(ticket, b"", f"{megabytes}.bin", checksum=None, md5Hash=checksum.hexdigest())
    uploader.register(file).raise_for_status()
    registering = time.perf_counter() - uploaded
    verifying = server.events("upload_verified")[-1]["verifying"]
    return {
        "megabytes": megabytes,
        "parts": len(ticket.get("urls", "1")),
        "plain_put_seconds": plain_seconds,
        "upload_seconds": uploaded - started,
        "upload_ratio": (uploaded - started) / plain_seconds,
        "verifying_seconds": verifying,
        "rest_of_registration_seconds": registering - verifying,
        "server_peak_megabytes": peak_megabytes(server),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--megabytes", type=int, nargs="+", default=[100, 400, 1600], help="In MiB, to 5120")
    parser.add_argument("--part-megabytes", type=int, default=128)
    arguments = parser.parse_args()
    sizes, rows = sorted(set(arguments.megabytes)), []
    with LocalCeph((3 * sum(sizes) + 1024) * MIB) as ceph, tempfile.TemporaryDirectory() as scratch:
        site, folder = S3Site.in_new_bucket(ceph.gateway()).below("store"), Path(scratch)
        with Repository(open_store(site.settings, create=True)) as repository:
            empty = folder_of(folder / "nothing", {})
            dataset = ingest(repository, OWNER, empty, IngestOptions(title="Benchmark")).series_id
        with Server(folder, "--upload-part-size", arguments.part_megabytes * MIB, env=site.env) as server:
            # The first upload also pays for imports, and for the probe of the gateway.
            warm = Uploader(server, dataset, OWNER.subject)
            warm.register(warm.send(b"warm")).raise_for_status()
            for megabytes in sizes:
                rows.append(row := measure(site, server, dataset, megabytes))
                print(json.dumps({name: round(value, 2) for name, value in row.items()}), flush=True)
    growth = rows[-1]["server_peak_megabytes"] - rows[0]["server_peak_megabytes"]
    print(f"The server's peak grew by {growth:.0f} MiB while the file grew by {sizes[-1] - sizes[0]:,} MiB.")
    return int(growth > MOST_GROWTH_MEGABYTES)


if __name__ == "__main__":
    raise SystemExit(main())
