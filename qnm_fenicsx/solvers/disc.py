"""Every eigenvalue within a disc round a shift, by SLEPc's Krylov–Schur method."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from qnm_fenicsx.solvers.blocks import Array, norms
from qnm_fenicsx.solvers.factor import Factor
from qnm_fenicsx.solvers.pencil import CrowdedError, ShiftInverted

TOLERANCE = 2e-10
IDENTIFIED = 1e-3  # the residual at which an unwanted eigenvalue is known well enough
FIRST_RUN, CHECK_RUN = 11, 4  # steps before a run may end
CAPACITIES = (400, 1200)  # of solves for one disc. Few need the second, which slows each step


@dataclass
class _Run:
    inverses: Array  # the converged values of 1 / (k − shift)
    schur: Array  # their Schur vectors
    krylov: Array  # an orthonormal basis of all that the run has seen, these included


def eigenpairs_in_disc(
    factor: Factor,
    radius: float,
    is_wanted: Callable[[Array], Array],
    expected: int | None = None,
    transpose: bool = False,
) -> tuple[Array, Array]:
    """The wanted eigenvalues and, in rows, their vectors."""

    def wanted(inverses: Array) -> Array:
        return is_wanted(factor.shift + 1 / np.where(inverses == 0, 1e-300, inverses))

    for capacity in CAPACITIES:
        pencil = ShiftInverted(factor, transpose, capacity)
        with suppress(CrowdedError):
            subspace = _invariant_subspace(pencil, radius, wanted, expected)
            inverses, coefficients = pencil.eigenpairs(subspace)
            keep = wanted(inverses)
            vectors = pencil.fields(coefficients[keep])
            return factor.shift + 1 / inverses[keep], vectors / norms(pencil.comm, vectors)[:, None]
    raise CrowdedError("the eigenvalues did not converge")


def _invariant_subspace(
    pencil: ShiftInverted, radius: float, wanted: Callable[[Array], Array], expected: int | None
) -> Array:
    """One that holds all the wanted eigenvectors.

    One Krylov sequence holds one vector of a degenerate eigenvalue. So unless their number is
    `expected`, runs from new random starts follow until one of them finds nothing.
    """
    basis, known = np.zeros((0, pencil.local_size), dtype=complex), np.zeros(0, dtype=complex)
    while True:
        run = _run(pencil, basis, radius, wanted)
        seen = np.vstack([basis, run.krylov])
        basis = np.vstack([basis, run.schur])
        known = np.concatenate([known, new := run.inverses[wanted(run.inverses)]])
        if not len(new) or len(known) == expected:
            return basis
        if not _may_hide_a_copy(pencil, seen, min(radius, 2 / np.abs(known).min())):
            return basis


def _may_hide_a_copy(pencil: ShiftInverted, seen: Array, radius: float) -> bool:
    """A further copy stands out at once when all that was `seen` is deflated.

    Rounding may have let part of it into `seen`, which moves its value. So any value counts.
    """
    inverses, residuals, _ = _ritz_pairs(pencil, pencil.random(), seen, CHECK_RUN)
    return pencil.comm.bcast(np.max(np.abs(inverses) + residuals) > 1 / radius)


def _run(
    pencil: ShiftInverted, deflated: Array, radius: float, wanted: Callable[[Array], Array]
) -> _Run:
    """From a random start, until no Ritz value may yet become a wanted one.

    SLEPc's own tests would wait for an eigenvalue outside the disc to converge, which stalls on the
    cluster of static fields. And a restart loses a solve for each vector that it drops. So a run
    that falls short is repeated with more steps, of which the pencil remembers the earlier ones.
    """
    start, steps = pencil.random(), FIRST_RUN
    while True:
        inverses, residuals, schur = _ritz_pairs(pencil, start, deflated, steps)
        converged = np.cumprod(residuals < TOLERANCE * np.abs(inverses)).sum()
        is_open = _is_open(inverses[converged:], residuals[converged:], radius, wanted)
        # Ranks must agree on every branch, whatever their rounding.
        converged, is_open = pencil.comm.bcast((converged, is_open))
        if not is_open:
            return _Run(inverses[:converged], schur[:converged], schur)
        pencil.rewind(len(inverses))
        steps += 2 + steps // 10


def _is_open(
    inverses: Array, residuals: Array, radius: float, wanted: Callable[[Array], Array]
) -> bool:
    """Whether a Ritz value may yet become a wanted one, or may hide one."""
    may_enter = np.abs(inverses) + residuals > 1 / radius
    circle = inverses[:, None] + 3 * residuals[:, None] * [0, 1, 1j, -1, -1j]
    is_near = wanted(circle.ravel()).reshape(circle.shape).any(axis=1)
    return bool(np.any(may_enter & (is_near | (residuals > IDENTIFIED * np.abs(inverses)))))


def _ritz_pairs(
    pencil: ShiftInverted, start: Array, deflated: Array, steps: int
) -> tuple[Array, Array, Array]:
    """All Ritz values of one cycle, largest first, with their residuals and Schur vectors."""
    comm = pencil.comm
    shell = PETSc.Mat().createPython(((pencil.local_size, pencil.size),) * 2, pencil, comm=comm)
    vectors = [PETSc.Vec().createWithArray(row, comm=comm) for row in (start, *deflated)]
    solver = SLEPc.EPS().create(comm)
    solver.setOperators(shell)
    solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
    solver.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_MAGNITUDE)
    solver.setDimensions(nev=1, ncv=steps)
    solver.setConvergenceTest(SLEPc.EPS.Conv.ABS)
    solver.setTolerances(np.inf, 1)  # so that it returns them all
    solver.setInitialSpace(vectors[:1])
    solver.setDeflationSpace(vectors[1:])
    solver.solve()
    numbers = range(solver.getConverged())
    values = np.array([solver.getEigenvalue(i) for i in numbers], dtype=complex)
    residuals = np.array([solver.getErrorEstimate(i) for i in numbers])
    schur = solver.getInvariantSubspace()
    rows = np.array([vector.array_r for vector in schur])
    for item in (solver, shell, *vectors, *schur):
        item.destroy()
    if pencil.failure:
        raise pencil.failure
    return values, residuals, rows
