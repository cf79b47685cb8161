"""Write the reference workload.

    python -m benchmarks.workload DIR --objects 20000        a mixed repository
    python -m benchmarks.workload DIR --one-package 10000    one dataset with that many files

DIR/store is the store. DIR/tasks.txt lists the pids in the order of Metacat's reindex, maps last.
Each line of DIR/links.jsonl is a pid and the package fields that a correct index holds for it.

A dataset has one to six versions, each with its own EML record and resource map. About four objects
in five are data files. The same arguments and records always give the same bytes.
"""

import argparse
import json
import random
import uuid
from collections import defaultdict
from pathlib import Path

from benchmarks.workload.documents import ORE, resource_map, sysmeta
from benchmarks.workload.records import eml_records
from benchmarks.workload.store import StoreWriter


class Generator:
    """Adds datasets to a store, and writes each one's links to the open file `links`."""

    def __init__(self, store, records, links, seed):
        self._store, self._records, self._links = store, records, links
        self._random = random.Random(seed)
        self.objects, self.maps = [], []

    def fill(self, total):
        """Add datasets until there are at least `total` objects."""
        while len(self.objects) + len(self.maps) < total:
            file_count = min(1000, 1 + int(self._random.lognormvariate(1.5, 1.5)))
            self.add_dataset(file_count, self._random.choices([1, 2, 3, 6], [6, 2, 1, 1])[0])

    def add_dataset(self, file_count, versions):
        """Each later version keeps the files and adds one."""
        format_id, record = self._random.choice(self._records)
        public = self._random.random() < 0.9
        chain = [None, *(self._new_pid() for _ in range(versions)), None]
        maps = [pid and f"resource_map_{pid}" for pid in chain]
        files, links = {}, defaultdict(lambda: defaultdict(set))
        for version in range(1, versions + 1):
            while len(files) < file_count + version - 1:
                pid, name = self._new_pid(), f"table{len(files)}.csv"
                files[pid] = f"data/part{len(files) // 100}/{name}"
                self._add(pid, "text/csv", f"id,value\n{pid},1\n".encode(), public=public, file_name=name)
            metadata, package = chain[version], maps[version]
            for series, kind, content in (
                (chain, format_id, record + f"<!-- {metadata} -->\n".encode()),
                (maps, ORE, resource_map(package, metadata, files)),
            ):
                before, pid, after = series[version - 1 : version + 2]
                self._add(pid, kind, content, public=public, obsoletes=before, obsoleted_by=after)
            links[metadata]["resourceMap"].add(package)
            for pid in files:
                links[metadata]["documents"].add(pid)
                links[pid]["isDocumentedBy"].add(metadata)
                links[pid]["resourceMap"].add(package)
        self._links.writelines(json.dumps(each, default=sorted) + "\n" for each in links.items())

    def _new_pid(self):
        return f"urn:uuid:{uuid.UUID(int=self._random.getrandbits(128), version=4)}"

    def _add(self, pid, format_id, content, **properties):
        self._store.put(pid, content, sysmeta(pid, format_id, content, **properties))
        (self.maps if format_id == ORE else self.objects).append(pid)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("directory", type=Path, metavar="DIR")
    parser.add_argument("--objects", type=int, default=20_000)
    parser.add_argument("--one-package", type=int, metavar="FILES")
    parser.add_argument("--depth", type=int, default=3, help="Of the store. 2 needs half the inodes")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    store = StoreWriter(arguments.directory / "store", arguments.depth)
    kind, records = eml_records()
    with open(arguments.directory / "links.jsonl", "w") as links:
        generator = Generator(store, records, links, arguments.seed)
        if arguments.one_package:
            generator.add_dataset(arguments.one_package, versions=1)
        else:
            generator.fill(arguments.objects)
    pids = generator.objects + generator.maps
    # This file is written last, so that it marks a whole workload.
    (arguments.directory / "tasks.txt").write_text("\n".join(pids) + "\n")
    print(f"{len(pids):,} objects, {len(generator.maps):,} of them maps, with {kind} EML records")


if __name__ == "__main__":
    main()
