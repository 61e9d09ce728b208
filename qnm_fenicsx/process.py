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
def interrupt_deferred() -> Iterator[list[object]]:
    """Hold back Ctrl-C until the block ends. The list that it yields is filled when one waits.

    An interrupt inside a compiler or a callback from C leaves locks, or turns into another error.
    """
    waiting: list[object] = []
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield waiting
        return
    signal.signal(signal.SIGINT, lambda number, _: waiting.append(number))
    try:
        yield waiting
    finally:
        signal.signal(signal.SIGINT, handler)
        if waiting:
            handler(signal.SIGINT, None)


@contextmanager
def one_thread() -> Iterator[None]:
    """BLAS would start a thread for each core on every rank, which slows these small products."""
    if any(name in os.environ for name in THREAD_VARIABLES):
        yield
        return
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, user_api="blas"):
        yield
