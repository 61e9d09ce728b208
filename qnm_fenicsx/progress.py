"""Progress on standard error, for work that lasts."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

QUIET_SECONDS = 3.0
LINE_SPACING = 0.2  # of the time so far, between two lines of a log


class _Stage:
    def __init__(self, title: str, total: int | None, expected: float) -> None:
        self.title, self.total, self.expected = title, total, expected
        self.started = self.shown = time.monotonic()
        self.done = 0.0
        self.bar: Any = None

    def advance(self, steps: float = 1) -> None:
        self.done += steps
        if steps:
            self.expected = (time.monotonic() - self.started) * (self.total or 1) / self.done
        self.show()

    def show(self, at_once: bool = False) -> None:
        now = time.monotonic()
        seconds = now - self.started
        if seconds < QUIET_SECONDS and not at_once:
            return
        left = self.expected - seconds
        times = f"{seconds:.0f} s" + f", about {left:.0f} s left" * (left >= 1)
        if sys.stderr.isatty():
            self.bar = self.bar or _start_bar(self.title, self.total or 1)
            self.bar.update(self.bar.task_ids[0], completed=self.done, times=times, refresh=at_once)
        elif at_once or now - self.shown > max(QUIET_SECONDS, LINE_SPACING * seconds):
            self.shown = now
            count = f"{self.done:.0f} of {self.total}" if self.total else f"{100 * self.done:.0f} %"
            print(
                f"{self.title}: {f'{count}, ' * bool(self.done)}{times}",
                file=sys.stderr,
                flush=True,
            )


_stages: list[_Stage] = []  # those under way, the innermost last


@contextmanager
def progress(
    comm: MPI.Comm, title: str, total: int | None = None, expected: float = 0.0
) -> Iterator[Callable[..., None]]:
    """Yields `advance(steps=1)`. With no `total`, the steps are shares of the whole.

    Until the first step, the time left comes from the `expected` seconds. A long stage says so at
    once, since nothing can be printed during a factorisation.

    Quick work shows nothing; a log or `mpirun` gets plain lines.
    """
    if comm.rank:
        yield lambda steps=1: None
        return
    _stages.append(stage := _Stage(title, total, expected))
    try:
        if expected > 2 * QUIET_SECONDS:
            stage.show(at_once=True)
        yield stage.advance
    finally:
        _stages.remove(stage)
        if stage.bar is not None:
            stage.bar.stop()


def tick() -> None:
    """Show the time of the stage that is under way, between its steps."""
    if _stages:
        _stages[-1].show()


def _start_bar(title: str, total: int) -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn

    columns = "{task.description}", BarColumn(), TaskProgressColumn(), "{task.fields[times]}"
    bar = Progress(*columns, console=Console(stderr=True), transient=True)
    bar.add_task(title, total=total, times="")
    bar.start()
    return bar
