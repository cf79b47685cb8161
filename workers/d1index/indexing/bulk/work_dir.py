"""The work folder lets a direct reindex resume, and lets its parts wait for each other.

run.json                  what the run is of, and how it is divided
part-N/LIST-BUCKET        the spool
part-N/PASS.checkpoint    the counts of each bucket that the part has finished in a pass
part-N/finished           the part has ended
"""

import fcntl
import logging
import os
import shutil
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import orjson

from d1index.indexing.bulk.spool import Part, Spool, digits_for
from d1index.logs import log
from d1index.model.errors import SettingsError
from hashstore.interface import Backoff

FORMAT_VERSION = 1

_RUN = "run.json"
_FINISHED = "finished"
_SECONDS_BETWEEN_CHECKPOINTS = 15
_SECONDS_BETWEEN_LOGS = 30


class Checkpoint:
    """A checkpoint lists the buckets that this part has finished in one pass, with their counts.

    It is saved every few seconds, and only after the spool files of those buckets are on the disk.
    """

    def __init__(self, spool: Spool, name: str) -> None:
        self._spool, self._name = spool, name
        self.done = self._read(spool.part.number)
        self._saved_at = time.monotonic()

    def add(self, bucket: str, counts: Counter[str]) -> None:
        """Record that a bucket is finished."""
        self.done[bucket] = counts
        if time.monotonic() - self._saved_at > _SECONDS_BETWEEN_CHECKPOINTS:
            self.save()

    def save(self) -> None:
        """Make what has been recorded durable, and visible to the other parts."""
        folder = self._spool.folder_of(self._spool.part.number)
        for path in folder.iterdir():
            _sync(path)
        _write(folder / f"{self._name}.checkpoint", self.done)
        self._saved_at = time.monotonic()

    def wait_for_all_parts(self) -> Counter[str]:
        """Wait until every part has finished the pass, and return the sum of all counts."""
        spool, backoff, logged_at = self._spool, Backoff(0.05, 2), time.monotonic()
        buckets, totals = spool.buckets(), Counter[str]()
        for number in range(1, spool.part.total + 1):
            while len(done := self._read(number)) < len(buckets[number - 1 :: spool.part.total]):
                if time.monotonic() - logged_at > _SECONDS_BETWEEN_LOGS:
                    log(logging.WARNING, "waiting_for_part", part=number, step=self._name)
                    logged_at = time.monotonic()
                backoff.sleep()
            for counts in done.values():
                totals.update(counts)
        return totals

    def _read(self, number: int) -> dict[str, Counter[str]]:
        try:
            content = (self._spool.folder_of(number) / f"{self._name}.checkpoint").read_bytes()
        except FileNotFoundError:
            return {}
        return {bucket: Counter(counts) for bucket, counts in orjson.loads(content).items()}


@contextmanager
def open_work_dir(folder: Path, part: Part, objects: int, settings: Mapping[str, Any]) -> Iterator[Spool]:
    """Begin a run in the folder, or join or resume the one that is there, and yield its spool.

    If the block ends well, a run of one part leaves the folder empty. The files of a split run stay,
    since another part may still need them.

    Args:
        objects: About how many objects the store has.
        settings: All that decides what the run writes, and where. They must be the same to resume.

    Raises:
        SettingsError: The folder holds other files or another run, or this part is running or has finished.
    """
    run = _agreed_run(folder, {"parts": part.total, **settings}, digits_for(objects, part.total))
    spool = Spool(folder, run["digits"], part)
    own = spool.folder_of(part.number)
    with open(own / "lock", "wb") as lock:
        try:
            fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            raise SettingsError(f"Part {part.number} of the run in {folder} is running already.") from None
        if (own / _FINISHED).exists():
            raise SettingsError(
                f"Part {part.number} of the run in {folder} has finished. Use a new folder for a new run."
            )
        yield spool
        if part.total > 1:
            _write(own / _FINISHED, {})
        else:
            # The rename ends the run in one step. Half-removed checkpoints would make the next one skip work.
            ended = own.rename(folder / f"part-ended-{os.urandom(8).hex()}")
            (folder / _RUN).unlink()
            shutil.rmtree(ended)


def _agreed_run(folder: Path, settings: Mapping[str, Any], digits: int) -> dict[str, Any]:
    """Return the description of the folder's run. The first part to arrive writes it."""
    folder.mkdir(parents=True, exist_ok=True)
    ours = (_RUN, "part-", "lost+found")
    if strangers := sorted(path.name for path in folder.iterdir() if not path.name.startswith(ours)):
        raise SettingsError(f"{folder} holds {strangers[0]!r}. Give --work-dir a folder of its own.")
    wanted = orjson.loads(orjson.dumps({"version": FORMAT_VERSION, **settings}))
    draft = folder / f"{_RUN}.{os.urandom(8).hex()}"
    _write(draft, {**wanted, "digits": digits})
    # A link, unlike a rename, fails if a rival was first.
    with suppress(FileExistsError):
        os.link(draft, folder / _RUN)
    draft.unlink()
    run: dict[str, Any] = orjson.loads((folder / _RUN).read_bytes())
    if differing := [name for name, value in wanted.items() if run.get(name) != value]:
        raise SettingsError(
            f"{folder} holds a reindex with other settings: {', '.join(differing)}. "
            "Use the same settings and release to resume it, or a new folder to start afresh."
        )
    return run


def _write(path: Path, value: object) -> None:
    draft = path.with_name(f"{path.name}.tmp")
    draft.write_bytes(orjson.dumps(value))
    _sync(draft)
    draft.replace(path)
    _sync(path.parent)


def _sync(path: Path) -> None:
    # Closing any descriptor of a file drops this process's lock on it.
    if path.name != "lock":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
