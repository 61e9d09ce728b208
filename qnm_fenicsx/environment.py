"""Checks of the installation, each with its cure for pip, conda and Docker."""

import os
import shlex
import shutil
import sys
import sysconfig
import time
import warnings
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from qnm_fenicsx.errors import QnmError, SolveError
from qnm_fenicsx.process import GRACE_SECONDS, abort, interrupt_deferred

GMSH_PACKAGES = (
    "libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libxrender1 libxfixes3 "
    "libfontconfig1 libgomp1"
)

# The variables in which launchers tell a process how many there are, and which one it is.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
_OWN_IMAGE = "build the project's Dockerfile, which has all of this"


def _failure(cause: str, *, pip: str, conda: str, docker: str = _OWN_IMAGE) -> SolveError:
    return SolveError(f"{cause}\n  pip:    {pip}\n  conda:  {conda}\n  Docker: {docker}")


def _wrong_stack(cause: str, docker: str = _OWN_IMAGE) -> SolveError:
    return _failure(
        cause,
        pip='in a new environment (Linux x86-64), run pip install ".[binary]" in a checkout',
        conda='conda install -c conda-forge fenics-dolfinx=0.11 "petsc=*=complex*" slepc4py mpich',
        docker=docker,
    )


def _load(module: str, name: str) -> Any:
    try:
        with interrupt_deferred():
            return import_module(module)
    except (ImportError, OSError, RuntimeError) as error:
        reason = str(error).partition("\n")[0]
        raise _wrong_stack(f"{name} is missing or cannot be loaded ({reason}).") from None


def _launch() -> tuple[str, int, int]:
    """The launcher's variable, the number of processes it started, and the rank of this one."""
    for size_variable, rank_variable in _LAUNCHERS:
        size, rank = os.environ.get(size_variable, ""), os.environ.get(rank_variable, "")
        if size.isdecimal():
            return size_variable, int(size), int(rank) if rank.isdecimal() else 0
    return "", 1, 0


def launched_rank() -> int:
    """This process's rank as its launcher tells it, for use where MPI has not started."""
    return _launch()[2]


def require_mpi() -> Any:
    """MPI's world, after a check that it holds all the processes that were launched."""
    with warnings.catch_warnings():
        # Each copy would print mpi4py's own warning of what is checked below.
        warnings.filterwarnings("ignore", "suspicious MPI execution environment")
        mpi = _load("mpi4py.MPI", "MPI, which comes with DOLFINx,")
    variable, size, _ = _launch()
    if size > 1 and mpi.COMM_WORLD.size == 1:
        vendor = mpi.get_vendor()[0]
        raise _failure(
            f"mpirun or srun started {size} serial copies, since it belongs to another MPI than "
            f"the {vendor} in use here. (If separate copies are meant, unset {variable}.)",
            pip=f"use {Path(sysconfig.get_path('scripts')) / 'mpirun'}, or srun --mpi=pmi2",
            conda="activate the environment, and use $CONDA_PREFIX/bin/mpirun",
            docker="call mpirun inside the container, not around it",
        )
    return mpi.COMM_WORLD


def _end_all_ranks_on_errors(world: Any) -> None:
    """Python would wait for the other ranks as it exits, while they wait for this one."""
    report = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, traceback: Any) -> None:
        # The package's own errors reach every rank, and the first reports them.
        if world.rank and isinstance(error, QnmError | KeyboardInterrupt):
            time.sleep(GRACE_SECONDS)
        report(kind, error, traceback)
        abort(world, 130 if isinstance(error, KeyboardInterrupt) else 1)

    sys.excepthook = hook


@cache
def require_stack() -> None:
    """Load MPI, a complex PETSc, SLEPc, DOLFINx and gmsh, or say how to get them."""
    if (world := require_mpi()).size > 1:
        _end_all_ranks_on_errors(world)
    if _load("petsc4py.PETSc", "PETSc, which comes with DOLFINx,").ScalarType(0).dtype.kind != "c":
        raise _wrong_stack(
            "PETSc is built for real scalars, but quasinormal modes need complex ones.",
            docker=f"in a dolfinx image, run `source dolfinx-complex-mode`; or {_OWN_IMAGE}",
        )
    version = _load("dolfinx", "DOLFINx").__version__
    if version.split(".")[:2] != ["0", "11"]:
        raise _wrong_stack(f"DOLFINx is at version {version}, but 0.11 is needed.")
    _load("slepc4py.SLEPc", "SLEPc")
    try:
        import_module("gmsh")
    except (ImportError, OSError) as error:
        raise _failure(
            f"gmsh, or a system library that it needs, is missing ({error}).",
            pip=f"pip install gmsh; on Debian or Ubuntu, sudo apt-get install {GMSH_PACKAGES}",
            conda="conda install -c conda-forge python-gmsh libglu",
        ) from None


def require_compiler() -> None:
    """Check for the C compiler and the Python headers with which forms are compiled."""
    command = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    folders = (sysconfig.get_path("include"), sysconfig.get_config_var("INCLUDEPY"))
    if not command or shutil.which(command[0]) is None:
        cause = f"The C compiler '{shlex.join(command[:1])}' is not installed (CC names another)"
    elif not any(folder and (Path(folder) / "Python.h").is_file() for folder in folders):
        cause = f"Python's headers are not installed (there is no Python.h in {folders[0]})"
    else:
        return
    headers = f"python{sysconfig.get_python_version()}-dev"
    raise _failure(
        f"{cause}, and DOLFINx compiles its forms at run time.",
        pip=f"on Debian or Ubuntu, sudo apt-get install gcc libc6-dev {headers}",
        conda="conda install -c conda-forge c-compiler",
    )
