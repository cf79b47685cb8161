"""This module is the one progress reporter: a bar on a terminal, and log lines elsewhere."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from d1index.logs import log

Advance = Callable[[float], None]
"""Adds to the amount of work that is done."""

Progress = Callable[[str, float], AbstractContextManager[Advance]]
"""Takes a step's label and its total, and reports on it while the block runs."""

Figures = dict[str, float | None]
"""A step's `percent`, `done`, `total`, `rate` for each second, and `seconds_left`."""

_SECONDS_BETWEEN_DRAWINGS = 0.1
_SECONDS_BETWEEN_LOGS = 10


def no_progress(_label: str, _total: float) -> AbstractContextManager[Advance]:
    """Report nothing."""
    return nullcontext(lambda _: None)


def _log_step(label: str, figures: Figures) -> None:
    log(logging.INFO, "progress", step=label, **figures)


def progress(
    label: str,
    total: float | None = None,
    *,
    in_bytes: bool = False,
    log_figures: Callable[[str, Figures], None] | None = _log_step,
) -> AbstractContextManager[Advance]:
    """Report on one step, with its rate and the time left, while the block runs.

    Without a terminal, `log_figures` is called every ten seconds. None means that the caller logs.
    """
    if sys.stderr.isatty():
        return _bar(label, total, in_bytes)
    return nullcontext(_logging(label, total, log_figures)) if log_figures else no_progress(label, 0)


def _logging(label: str, total: float | None, log_figures: Callable[[str, Figures], None]) -> Advance:
    began = logged_at = time.monotonic()
    done: float = 0

    def advance(amount: float) -> None:
        nonlocal done, logged_at
        done += amount
        now = time.monotonic()
        if not done or now - logged_at < _SECONDS_BETWEEN_LOGS:
            return
        logged_at, rate = now, done / (now - began)
        figures = {
            "percent": min(100, round(100 * done / total)) if total else None,
            "done": round(done),
            "total": round(total) if total else None,
            "rate": round(rate, 1),
            "seconds_left": round(max(0, total - done) / rate) if total else None,
        }
        log_figures(label, figures)

    return advance


@contextmanager
def _bar(label: str, total: float | None, in_bytes: bool) -> Iterator[Advance]:
    from rich import console, progress as bars, text

    class RateColumn(bars.ProgressColumn):
        """This column of the bar shows the items done in a second."""

        def render(self, task: bars.Task) -> text.Text:
            return text.Text(f"{task.speed:,.0f}/s" if task.speed else "")

    amounts = (
        (bars.DownloadColumn(), bars.TransferSpeedColumn())
        if in_bytes
        else (bars.MofNCompleteColumn(), RateColumn())
    )
    columns = (bars.TextColumn(label, markup=False), bars.BarColumn(), *amounts, bars.TimeRemainingColumn())
    # No thread redraws the bar, since a process that has threads cannot safely fork.
    shown = bars.Progress(
        *columns, console=console.Console(stderr=True), auto_refresh=False, redirect_stdout=False
    )
    task, drawn_at = shown.add_task(label, total=total), 0.0

    def advance(amount: float) -> None:
        nonlocal drawn_at
        shown.advance(task, amount)
        if time.monotonic() - drawn_at > _SECONDS_BETWEEN_DRAWINGS:
            drawn_at = time.monotonic()
            shown.refresh()

    with shown:
        yield advance
