"""Ever longer runs of SLEPc's Krylov–Schur solver, from one random start.

A restart would lose a solve for each vector that it drops. So a run that falls short is repeated
with more steps, of which the pencil remembers the earlier ones.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from qnm_fenicsx.solvers.blocks import Array, dots, norms, pairs
from qnm_fenicsx.solvers.pencil import ShiftInverted

FIRST_STEPS = 3
# An eigenvector's share of a random vector is below this times the usual one in 1 case of 10,000.
UNLUCKY = 0.01


@dataclass(frozen=True)
class Run:
    inverses: Array  # the Ritz values of 1 / (k − shift), largest first
    residuals: Array
    schur: Array
    log_leftover: float  # ln |Π (A − Ritz value) start|, over an unlucky share of the start

    def may_miss(self, inverses: Array) -> bool:
        """Whether any of these could be an eigenvalue that the run has not yet seen.

        The product above multiplies an eigenvector's share by its distances from the Ritz values.
        So a small leftover bounds that share, whatever the rest of the spectrum.
        """
        distances = np.maximum(np.abs(inverses[:, None] - self.inverses), 1e-300)
        return bool(np.any(np.log(distances).sum(axis=1) < self.log_leftover))


def runs(pencil: ShiftInverted, deflated: Array) -> Iterator[Run]:
    """They go on until the pencil's capacity is spent, which raises an error."""
    comm, start, steps = pencil.comm, pencil.random(), FIRST_STEPS
    while True:
        inverses, residuals, schur = _ritz_pairs(pencil, start, deflated, steps)
        # Ranks must agree on every branch, whatever their rounding.
        inverses, residuals = comm.bcast((inverses, residuals))
        vectors, products = pencil.recent(len(inverses))
        known = np.vstack([deflated, vectors])
        last = products[-1:] - pairs(comm, products[-1:], known.conj()) @ known
        growth = np.append(dots(comm, vectors[1:].conj(), products[:-1]), norms(comm, last))
        leftover = np.log(np.maximum(np.abs(growth), 1e-300)).sum()
        leftover -= np.log(UNLUCKY / np.sqrt(pencil.operator.size))
        yield Run(inverses, residuals, schur, comm.bcast(leftover))
        pencil.rewind(len(inverses))
        steps += 1 + steps // 8


def _ritz_pairs(
    pencil: ShiftInverted, start: Array, deflated: Array, steps: int
) -> tuple[Array, Array, Array]:
    """All Ritz values of one run, largest first, with their residuals and Schur vectors."""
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
    pencil.check()
    return values, residuals, rows
