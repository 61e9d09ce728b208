"""The one way of failing, of warning, and of forming groups under MPI."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI

from qnm_fenicsx.errors import AccuracyWarning, SolveError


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
    shared = comm.bcast(_portable(failure) if comm.rank == failed else None, root=failed)
    raise failure if failure is not None and comm.rank == failed else shared


def _portable(error: Exception | None) -> Exception | None:
    try:
        return MPI.pickle.loads(MPI.pickle.dumps(error))
    except Exception:
        return SolveError(f"{type(error).__name__}: {error}")


def on_root[T](comm: MPI.Comm, job: Callable[[], T]) -> T:
    """Run `job` on rank 0, and give its result, or its error, to every rank."""
    with together(comm):
        result = job() if comm.rank == 0 else None
    return comm.bcast(result)


def warn(comm: MPI.Comm, message: str) -> None:
    """Warn once for all ranks, each of which must call this."""
    # A filter may turn the warning into an error, which then has to reach every rank.
    with together(comm):
        if comm.rank == 0:
            package = str(Path(__file__).parent)
            warnings.warn(message, AccuracyWarning, stacklevel=2, skip_file_prefixes=(package,))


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
