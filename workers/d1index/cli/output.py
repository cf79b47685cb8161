"""Results on standard output, progress on standard error."""

import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SECONDS_BETWEEN_DRAWINGS = 0.1


def print_json(value: object, *, one_line: bool = False) -> None:
    print(json.dumps(value, ensure_ascii=False, indent=None if one_line else 2, default=str))


def printable(text: str) -> str:
    """Return a user's text with its control characters spelled out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


@contextmanager
def progress(
    label: str, total: float | None = None, *, in_bytes: bool = False
) -> Iterator[Callable[[float], None]]:
    """Show a bar on a terminal while the block runs. Yields a function that advances it."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich import console
    from rich import progress as bars

    count = bars.DownloadColumn() if in_bytes else bars.MofNCompleteColumn()
    columns = (bars.TextColumn(label, markup=False), bars.BarColumn(), count, bars.TimeRemainingColumn())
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
