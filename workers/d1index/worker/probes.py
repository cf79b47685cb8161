"""This module keeps the two files whose age dataone-indexer's Helm chart checks."""

import logging
import threading
from pathlib import Path

from d1index.logs import log
from d1index.worker.stats import WorkerStats

_TOUCH_EVERY = 5.0


def keep_probe_files(directory: Path, stats: WorkerStats) -> None:
    """From now on, touch `livenessprobe` while the worker lives, and `readinessprobe` while it is ready."""
    threading.Thread(target=_keep, args=(directory, stats), name="probes", daemon=True).start()


def _keep(directory: Path, stats: WorkerStats) -> None:
    warned = False
    while True:
        stats.changed.clear()
        for name, holds in (("livenessprobe", stats.alive), ("readinessprobe", stats.ready)):
            try:
                if holds:
                    (directory / name).touch()
            except OSError as error:
                # A chart that probes over HTTP may well give the worker no writable directory.
                if not warned:
                    log(logging.WARNING, "probe_file_unwritable", cause=error)
                warned = True
        stats.changed.wait(_TOUCH_EVERY)
