"""Every eigenvalue in a region round a shift, by SLEPc's Krylov–Schur method.

SLEPc iterates, restarts, locks and deflates. Only the stopping test is ours: its own would wait for
a given number of eigenvalues, or for one outside the region, and static fields stall both.
It works on the inverses 1 / (k − shift), of which those in the region are the largest.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from qnm_fenicsx.errors import InputError
from qnm_fenicsx.process import interrupt_deferred
from qnm_fenicsx.solvers.blocks import Array, norms, pairs
from qnm_fenicsx.solvers.factor import PREFIX, SLEPC_OPTIONS, Factor, petsc_options, refuse_unread
from qnm_fenicsx.solvers.pencil import ShiftInvert

# On the residual, relative to the inverse. The best meshes reach 1e-9 in the frequency.
TOLERANCE = 2e-10
CLUSTER_WIDTH = 1e-5  # the mesh spreads an infinite cluster by up to this share
# An eigenvector's share of a random vector is below this times the usual one in 1 case of 10,000.
UNLUCKY = 0.01
UNSURE = 3.0  # residuals, by which a Ritz value of these non-normal operators may yet move
# Krylov vectors of the first run, and of later ones, which few regions need.
CAPACITIES = (64, 240)
# A restart costs about as much as a few steps, and loses what it drops. So the active space starts
# small, keeps all that SLEPc allows, and grows from restart to restart.
FIRST_STEPS, KEPT, GROWTH = 10, 0.9, 1.25
COPY_STEPS = 4  # a copy stands out at once when all else is deflated
MOST_SOLVES = 1500  # for one region: enough for some 300 eigenvalues


@dataclass(frozen=True)
class Target:
    holds: Callable[[Any], Any]
    radius: float  # of a disc round the shift that covers the region
    border: Array  # points along its edge, where eigenvalues emerge slowest
    clusters: Sequence[complex] = ()  # whose eigenvalues are neither wanted nor converged


@dataclass(frozen=True)
class Found:
    values: Array
    vectors: Array  # in rows
    is_complete: bool  # if not, these are the ones nearest to the shift
    solves: int


def eigenpairs_in(
    target: Target,
    factor: Factor,
    expected: int | None = None,
    transpose: bool = False,
    most_solves: float = np.inf,
) -> Found:
    """One Krylov sequence holds one vector of a degenerate eigenvalue.

    So unless their number is `expected`, runs from new random starts follow while a copy is left.
    """
    search = _Search(
        ShiftInvert(factor, transpose), target, expected, min(most_solves, MOST_SOLVES)
    )
    with petsc_options(factor.options):
        inverses, vectors = search.eigenpairs()
        refuse_unread(key for key in factor.options if key.startswith(SLEPC_OPTIONS))
    keep = search.is_wanted(inverses)
    fields = search.pencil.fields(vectors[keep])
    fields /= norms(search.comm, fields)[:, None]
    return Found(
        factor.shift + 1 / inverses[keep], fields, search.is_complete, search.pencil.solves
    )


class _Run:
    """One solve of SLEPc's. `is_done` sees it before each restart.

    The part of the random start along a left eigenvector, of an eigenvalue μ, is that of the newest
    vector times Π bᵀ (μ − S)⁻¹ c. There S, b and c are each cycle's Schur form, residual row and
    first new vector. Where that product is small, no eigenvalue can be unseen.
    """

    def __init__(
        self,
        pencil: ShiftInvert,
        places: Array,
        is_done: Callable[["_Run"], bool],
        seen: Any = None,
    ) -> None:
        """`places` are the μ to watch. The basis `seen` is projected out of every product."""
        self.pencil, self.places, self.is_done, self.seen = pencil, places, is_done, seen
        self.log_shares = np.full(len(places), -np.log(UNLUCKY / np.sqrt(pencil.operator.size)))
        self.converged = self.open = self.residuals = np.zeros(0, dtype=complex)
        self.solver = SLEPc.EPS().create(pencil.comm)
        self._failure: BaseException | None = None
        self._interrupts: list[int] = []
        self._steps = 0  # since the last restart

    def solve(self, start: Array, deflated: Array, steps: int, capacity: int, prefix: str) -> None:
        pencil, solver, comm = self.pencil, self.solver, self.pencil.comm
        shell = PETSc.Mat().createPython(((pencil.local_size, pencil.size),) * 2, self, comm=comm)
        vectors = [PETSc.Vec().createWithArray(row, comm=comm) for row in (start, *deflated)]
        capacity = min(capacity, pencil.size - len(deflated))
        solver.setOptionsPrefix(prefix)
        solver.setOperators(shell)
        solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        solver.setType(SLEPc.EPS.Type.KRYLOVSCHUR)
        solver.setKrylovSchurRestart(KEPT if steps < capacity else 0.5)
        solver.setDimensions(max(capacity - steps, 1), capacity, min(steps, capacity))
        solver.setTolerances(TOLERANCE, MOST_SOLVES)
        solver.setInitialSpace(vectors[:1])
        solver.setDeflationSpace(vectors[1:])
        solver.setStoppingTest(self._stop)
        solver.setFromOptions()
        if solver.getType() != SLEPc.EPS.Type.KRYLOVSCHUR:
            raise InputError("the test that all modes are found needs the eps_type krylovschur")
        with interrupt_deferred() as self._interrupts:
            solver.solve()
        for item in (shell, *vectors):
            item.destroy()
        if self._failure is not None:
            self.solver.destroy()
            raise self._failure

    def mult(self, matrix: Any, vector: Any, product: Any) -> None:
        try:
            if self._failure is None:
                self._steps += 1
                self.pencil.apply(vector.array_r, product.array)
                if self.seen is not None:
                    self.seen.orthogonalizeVec(product)
                return
        except BaseException as error:
            self._failure = error
        # An exception cannot pass through SLEPc, but a product of 0 ends its cycle.
        product.set(0)

    def _stop(self, solver: Any, restarts: int, most: int, converged: int, _: int) -> Any:
        try:
            if self._failure is None and not self.pencil.comm.allreduce(len(self._interrupts)):
                self._observe(solver.getDS(), converged)
                if not self.is_done(self) and restarts < most:
                    wanted, capacity, active = solver.getDimensions()
                    solver.setDimensions(wanted, capacity, min(round(GROWTH * active), capacity))
                    return SLEPc.EPS.ConvergedReason.CONVERGED_ITERATING
        except BaseException as error:
            self._failure = error
        return SLEPc.EPS.ConvergedReason.CONVERGED_USER

    def _observe(self, projected: Any, converged: int) -> None:
        size, locked, *_ = projected.getDimensions()
        first_new, self._steps = size - self._steps, 0
        schur, rotation = (
            _dense(projected, kind) for kind in (SLEPc.DS.MatType.A, SLEPc.DS.MatType.Q)
        )
        values, vectors = np.linalg.eig(schur[converged:-1, converged:])
        shifted = self.places[:, None, None] * np.eye(size - locked) - schur[locked:-1, locked:]
        gains = np.linalg.solve(shifted, rotation[first_new, locked:].conj()) @ schur[-1, locked:]
        shares = self.log_shares + np.log(np.maximum(np.abs(gains), np.finfo(float).tiny))
        seen = schur.diagonal()[:converged], values, np.abs(schur[-1, converged:] @ vectors), shares
        # Ranks must agree on every branch, whatever their rounding.
        self.converged, self.open, self.residuals, self.log_shares = self.pencil.comm.bcast(seen)

    @property
    def may_miss(self) -> bool:
        """Whether an eigenvalue at any of the places could still be unseen."""
        return bool((self.log_shares > 0).any())


def _dense(projected: Any, kind: Any) -> Array:
    matrix = projected.getMat(kind)
    array = matrix.getDenseArray(readonly=True).copy()
    projected.restoreMat(kind, matrix)
    return array


class _Search:
    def __init__(
        self, pencil: ShiftInvert, target: Target, expected: int | None, most: float
    ) -> None:
        self.pencil, self.target, self.expected, self.most = pencil, target, expected, most
        self.comm, self.shift = pencil.comm, pencil.factor.shift
        self.found, self.is_complete = np.zeros(0, dtype=complex), False
        self._generator = np.random.default_rng([self.comm.rank, pencil.transpose])

    def eigenpairs(self) -> tuple[Array, Array]:
        basis = np.zeros((0, self.pencil.local_size), dtype=complex)
        capacity = CAPACITIES[0]
        while True:
            run = self._run(basis, capacity)
            is_last = self.is_complete or self.pencil.solves >= self.most
            is_last |= capacity == CAPACITIES[-1] and not len(run.converged)
            if is_last and not len(basis):
                return self._read(run)
            self.found = np.append(self.found, run.converged[self.is_wanted(run.converged)])
            schur = run.solver.getInvariantSubspace() if len(run.converged) else []
            basis = np.vstack([basis, *(vector.array_r for vector in schur)])
            for item in (run.solver, *schur):
                item.destroy()
            if is_last:
                break
            capacity = CAPACITIES[-1] if self._is_full(run, capacity) else capacity
        # Several runs give an invariant subspace, whose eigenvectors take one more product each.
        images = self._applied(basis)
        inverses, mixing = self.comm.bcast(np.linalg.eig(pairs(self.comm, basis.conj(), images)))
        return inverses, mixing.T @ images

    def is_wanted(self, inverses: Any) -> Any:
        values = self.shift + 1 / (inverses + np.finfo(float).tiny ** 0.5)
        wanted = self.target.holds(values)
        for cluster in self.target.clusters:
            wanted = wanted & (abs(values / cluster - 1) > CLUSTER_WIDTH)
        return wanted

    def _run(self, deflated: Array, capacity: int) -> _Run:
        places = np.append(1 / (self.target.border - self.shift), self.found)
        run = _Run(self.pencil, places, partial(self._is_done, capacity))
        # One product smooths the start. Noise would stay in the eigenvectors, and ruin their curl.
        noise = self.pencil.random(self._generator)
        start = self._applied(noise[None])
        run.log_shares += np.log(
            norms(self.comm, start) / norms(self.comm, noise[None]) / abs(places)
        )

        # Wanted eigenvalues come first, so that no cluster keeps SLEPc from locking them.
        rank = cache(lambda inverse: (not self.is_wanted(inverse), -abs(inverse)))
        run.solver.setEigenvalueComparison(
            lambda a, b, *_: int(rank(a) > rank(b)) - int(rank(a) < rank(b))
        )
        run.solve(start[0], deflated, FIRST_STEPS, capacity, PREFIX)
        return run

    def _is_done(self, capacity: int, run: _Run) -> bool:
        """Whether no Ritz value may yet become a wanted one, and no eigenvalue can be unseen."""
        new = run.converged[self.is_wanted(run.converged)]
        found = np.append(self.found, new)
        may_enter = np.abs(run.open) + run.residuals > 1 / self.target.radius
        reach = run.open[:, None] + UNSURE * run.residuals[:, None] * [0, 1, 1j, -1, -1j]
        is_settled = not (np.any(may_enter & self.is_wanted(reach).any(axis=1)) or run.may_miss)
        self.is_complete = len(found) == self.expected or (
            is_settled and not (len(new) and self._may_hide_a_copy(run, found))
        )
        is_spent = self.pencil.solves >= self.most or self._is_full(run, capacity)
        return self.is_complete or is_settled or is_spent

    def _is_full(self, run: _Run, capacity: int) -> bool:
        """Whether the wanted Ritz values leave too little room for new steps."""
        return bool(
            len(run.converged) + self.is_wanted(run.open).sum() > capacity - 2 * FIRST_STEPS
        )

    def _may_hide_a_copy(self, run: _Run, found: Array) -> bool:
        """A further copy is orthogonal to all that the run has seen, and stands out without that.

        Rounding may have let part of it in, which moves its value: any large one counts.
        """
        least = max(1 / self.target.radius, np.abs(found).min() / 2)

        def has_large(check: _Run) -> bool:
            return bool(np.abs(np.append(check.converged, check.open)).max() > least)

        seen, start = run.solver.getBV(), self.pencil.random(self._generator)
        active = seen.getActiveColumns()
        seen.setActiveColumns(0, len(run.converged) + len(run.open))
        vector = PETSc.Vec().createWithArray(start, comm=self.comm)
        seen.orthogonalizeVec(vector)
        check = _Run(self.pencil, found, lambda check: has_large(check) or not check.may_miss, seen)
        check.solve(start, start[:0], COPY_STEPS, COPY_STEPS, f"{PREFIX}copies_")
        seen.setActiveColumns(*active)
        for item in (vector, check.solver):
            item.destroy()
        return has_large(check) or check.may_miss

    def _applied(self, vectors: Array) -> Array:
        images = np.empty_like(vectors)
        for vector, image in zip(vectors, images, strict=True):
            self.pencil.apply(vector, image)
        return images

    def _read(self, run: _Run) -> tuple[Array, Array]:
        vectors = np.empty((len(run.converged), self.pencil.local_size), dtype=complex)
        inverses = np.empty(len(vectors), dtype=complex)
        for i, row in enumerate(vectors):
            vector = PETSc.Vec().createWithArray(row, comm=self.comm)
            inverses[i] = run.solver.getEigenpair(i, vector)
            vector.destroy()
        run.solver.destroy()
        return self.comm.bcast(inverses), vectors
