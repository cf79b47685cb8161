"""The reference workloads, made once and kept."""

import shutil
import subprocess
import sys
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import orjson

LINKS = ("resourceMap", "documents", "isDocumentedBy")


@dataclass
class Workload:
    folder: Path

    @classmethod
    def made(cls, scratch, option, size, depth=3):
        """`option` is `objects` for a mixed repository, or `one-package`."""
        folder = scratch / f"{option}-{size}-depth-{depth}"
        if not (folder / "tasks.txt").exists():
            shutil.rmtree(folder, ignore_errors=True)
            flags = [f"--{option}", str(size), "--depth", str(depth)]
            subprocess.run(
                [sys.executable, "-m", "benchmarks.workload", folder, *flags], check=True, stdout=sys.stderr
            )
        return cls(folder)

    @property
    def store(self):
        return self.folder / "store"

    @cached_property
    def pids(self):
        """In the order of Metacat's reindex: maps last."""
        return (self.folder / "tasks.txt").read_text().split()

    def check(self, documents):
        """End the run unless the index has exactly the objects, in full, with exactly their links."""
        unseen = dict.fromkeys(self.pids, _digest({}))
        with open(self.folder / "links.jsonl") as lines:
            unseen.update((pid, _digest(links)) for pid, links in map(orjson.loads, lines))
        for document in documents:
            pid = document["id"]
            whole = "formatId" in document and ("eml" not in document["formatId"] or "text" in document)
            if not whole or unseen.pop(pid, None) != _digest(document):
                raise SystemExit(f"The index is wrong at {pid}: {str(document)[:500]}")
        if unseen:
            raise SystemExit(f"The index lacks {len(unseen):,} documents, such as {min(unseen)}.")


def _digest(fields):
    """A million documents' links are compared by digest, to save memory."""
    return hash(tuple(tuple(sorted(fields.get(name, ()))) for name in LINKS))
