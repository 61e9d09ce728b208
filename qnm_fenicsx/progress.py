"""Progress bars on standard error, for work that lasts."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

QUIET_SECONDS = 3.0


@contextmanager
def progress(comm: MPI.Comm, title: str, total: int | None = None) -> Iterator[Callable[..., None]]:
    """Yields `advance(steps=1)`. With no `total`, the steps are shares of the whole.

    Quick work shows nothing; a log or `mpirun` gets plain lines.
    """
    started = shown = time.monotonic()
    done = 0.0
    bar: Any = None

    def advance(steps: float = 1) -> None:
        nonlocal done, bar, shown
        done += steps
        now = time.monotonic()
        if comm.rank or not done or now - started < QUIET_SECONDS:
            return
        if sys.stderr.isatty():
            bar = bar or _start_bar(title, total or 1)
            bar.update(bar.task_ids[0], completed=done, times=_times(done, total, now - started))
        elif now - shown > max(QUIET_SECONDS, (now - started) / 5):
            shown = now
            count = f"{done:.0f} of {total}" if total else f"{100 * done:.0f} %"
            line = f"{title}: {count}, {_times(done, total, now - started)}"
            print(line, file=sys.stderr, flush=True)

    try:
        yield advance
    finally:
        if bar is not None:
            bar.stop()


def _times(done: float, total: int | None, seconds: float) -> str:
    left = seconds * ((total or 1) / done - 1)
    return f"{seconds:.0f} s" + f", about {left:.0f} s left" * (left >= 1)


def _start_bar(title: str, total: int) -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn

    columns = "{task.description}", BarColumn(), TaskProgressColumn(), "{task.fields[times]}"
    bar = Progress(*columns, console=Console(stderr=True), transient=True)
    bar.add_task(title, total=total, times="")
    bar.start()
    return bar
