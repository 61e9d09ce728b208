"""The user's process: its Ctrl-C, the threads of its BLAS, and its end."""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
# How long a rank that failed waits for the others to fail too, before it aborts them.
GRACE_SECONDS = 3.0


def abort(world: Any, status: int) -> None:
    """End all ranks from one."""
    # The launcher drops output that it has not passed on yet, and MPI adds a message of its own.
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    time.sleep(0.2)
    with suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    world.Abort(status)


@contextmanager
def interrupt_deferred(*others: int) -> Iterator[list[int]]:
    """Hold back Ctrl-C and any `others` until the block ends. It yields the signals that wait.

    An interrupt inside a compiler or a callback from C leaves locks, or turns into another error.
    """
    held: list[int] = []
    is_main = threading.current_thread() is threading.main_thread()
    # A handler that C code installed reads as None, and could not be put back.
    handlers = {
        number: old
        for number in (signal.SIGINT, *others)
        if is_main and (old := signal.getsignal(number)) not in (None, signal.SIG_IGN)
    }
    for number in handlers:
        signal.signal(number, lambda caught, _: held.append(caught))
    try:
        yield held
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for caught in held:
            signal.raise_signal(caught)


@contextmanager
def one_thread() -> Iterator[None]:
    """BLAS would start a thread for each core on every rank, which slows these small products."""
    if any(name in os.environ for name in THREAD_VARIABLES):
        yield
        return
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, user_api="blas"):
        yield
