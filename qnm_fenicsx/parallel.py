"""The one way of failing, of warning, and of forming groups under MPI."""

import contextlib
import math
import time
import traceback
import warnings
from array import array
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI

from qnm_fenicsx.errors import AccuracyWarning, SolveError
from qnm_fenicsx.process import GRACE_SECONDS, abort


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank an error that the block raised on any. It must not use `comm`."""
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    failed = comm.allreduce(comm.size if failure is None else comm.rank, op=MPI.MIN)
    if failed == comm.size:
        return
    shared = comm.bcast(portable(failure) if comm.rank == failed else None, root=failed)
    raise failure if failure is not None and comm.rank == failed else shared


def first_to_fail(
    control: MPI.Comm, failure: BaseException | None, give_up: Callable[[BaseException], int]
) -> int:
    """The lowest rank with a failure, or the size if there is none.

    If the others do not come, they are waiting for this rank elsewhere. Then `give_up` reports the
    failure, and the whole job ends with the status that it returns.
    """
    first = array("i", [control.size if failure is None else control.rank])
    request = control.Iallreduce(MPI.IN_PLACE, first, MPI.MIN)
    # Staggered, so that the first to give up ends the others before they report too.
    deadline = time.monotonic() + GRACE_SECONDS + math.log2(1 + control.rank)
    while not request.Test():
        if failure is not None and time.monotonic() > deadline:
            abort(MPI.COMM_WORLD, give_up(failure))
        time.sleep(0.001)
    return first[0]


@contextmanager
def in_step(comm: MPI.Comm) -> Iterator[None]:
    """As `together`, for the user's own code, which may use `comm`."""

    def give_up(error: BaseException) -> int:
        traceback.print_exception(error)
        return 1

    control, failure = comm.Dup(), None
    try:
        yield
    except Exception as error:
        failure = error
    first_to_fail(control, failure, give_up)
    control.Free()
    with together(comm):
        if failure is not None:
            raise failure


def portable(error: Exception | None) -> Exception | None:
    try:
        return MPI.pickle.loads(MPI.pickle.dumps(error))
    except Exception:
        return SolveError(f"{type(error).__name__}: {error}")


def on_root[T](comm: MPI.Comm, job: Callable[[], T]) -> T:
    """Run `job` on rank 0, and give its result, or its error, to every rank."""
    with together(comm):
        result = job() if comm.rank == 0 else None
    return comm.bcast(result)


def warn(comm: MPI.Comm, message: str | AccuracyWarning) -> None:
    """Warn once for all ranks, each of which must call this."""
    # A filter may turn the warning into an error, which then has to reach every rank.
    with together(comm):
        if comm.rank == 0:
            skipped = str(Path(__file__).parent), contextlib.__file__
            warnings.warn(message, AccuracyWarning, stacklevel=2, skip_file_prefixes=skipped)


def _free_splits(comm: MPI.Comm, key: int, splits: dict[int, MPI.Comm]) -> None:
    for group in splits.values():
        group.Free()


# Splits are kept with their parent, so that many small solves do not use up communicators.
_SPLITS = MPI.Comm.Create_keyval(delete_fn=_free_splits)


def split(comm: MPI.Comm, count: int) -> tuple[MPI.Comm, int]:
    """This rank's communicator among `count` groups of adjacent ranks, and that one's number."""
    own = comm.rank * count // comm.size
    if count == 1:
        return comm, own
    splits: Any = comm.Get_attr(_SPLITS)
    if splits is None:
        comm.Set_attr(_SPLITS, splits := {})
    if count not in splits:
        splits[count] = comm.Split(own, comm.rank)
    return splits[count], own
