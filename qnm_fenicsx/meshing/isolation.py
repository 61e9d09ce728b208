"""gmsh in a process of its own.

Its options, its variables and its parser are global, and a fault inside it ends the process. In a
forked copy it can neither touch the user's own use of gmsh, nor take the user's program down.
"""

import os
import pickle
import select
import signal
import warnings
from collections.abc import Callable
from typing import Any

import gmsh

from qnm_fenicsx.errors import SolveError
from qnm_fenicsx.parallel import portable
from qnm_fenicsx.progress import tick

TICK_MILLISECONDS = 1000
GENERAL = {"General.Terminal": 0, "General.NumThreads": 1, "General.AbortOnError": 2}
# These give complete, straight simplices, whatever a drawing has asked for.
SIMPLICES = {
    "Mesh.ElementOrder": 1,
    "Mesh.RecombineAll": 0,
    "Mesh.SubdivisionAlgorithm": 0,
    "Mesh.SecondOrderLinear": 0,
    "Mesh.SecondOrderIncomplete": 0,
}
SIZES = {
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.Smoothing": 5,
    "Mesh.LcIntegrationPrecision": 1e-3,  # the default spends most of the time on the curves
}


class CrashError(SolveError):
    """The forked process died."""


def set_options(options: dict[str, Any]) -> None:
    for key, value in options.items():
        gmsh.option.setNumber(key, value)


def start_afresh() -> None:
    """Drop all that the copy has of the user's gmsh."""
    if gmsh.isInitialized():
        gmsh.parser.clear()
        gmsh.onelab.clear()
        gmsh.finalize()
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    set_options(GENERAL | SIMPLICES | SIZES)


def isolated[T](job: Callable[[], T]) -> T:
    """The result of `job`, or its error, from a forked process. It must not use MPI."""
    reading, writing = os.pipe()
    # Python warns of forking beside threads. The copy uses none of MPI's or BLAS's.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        child = os.fork()
    if not child:
        _serve(job, writing)
    os.close(writing)
    try:
        with os.fdopen(reading, "rb") as pipe:
            # `select` itself refuses descriptors from 1024 on, which a large MPI job reaches.
            waiting = select.poll()
            waiting.register(pipe, select.POLLIN)
            while not waiting.poll(TICK_MILLISECONDS):
                tick()
            message = pipe.read()
    except BaseException:
        os.kill(child, signal.SIGKILL)
        raise
    finally:
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if status or not message:
        how = signal.strsignal(-status) if status < 0 else f"status {status}"
        raise CrashError(
            f"gmsh crashed ({how}). Look for shapes that nearly touch or coincide, and move them "
            "apart or let them overlap; open a drawing of your own in gmsh itself"
        )
    failure, result = pickle.loads(message)
    if failure is not None:
        raise failure
    return result


def _serve(job: Callable[[], Any], writing: int) -> None:
    try:
        # The parent answers Ctrl-C, and a crash needs no report from PETSc's handlers.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        for number in (
            signal.SIGSEGV,
            signal.SIGABRT,
            signal.SIGBUS,
            signal.SIGFPE,
            signal.SIGTERM,
        ):
            signal.signal(number, signal.SIG_DFL)
        outcome: tuple[Any, Any]
        try:
            outcome = None, job()
        except Exception as error:
            if type(error) is Exception:  # gmsh raises nothing more specific
                error = SolveError(f"gmsh could not mesh the structure: {error}")
            outcome = portable(error), None
        with os.fdopen(writing, "wb") as pipe:
            pickle.dump(outcome, pipe)
    finally:
        # The copy must not run the parent's handlers at exit, which would close MPI.
        os._exit(0)
