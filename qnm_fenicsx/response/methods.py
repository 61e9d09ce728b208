"""The three ways from a drive to its field."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from qnm_fenicsx.errors import SolveError
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.modal.amplitudes import sum_of_modes
from qnm_fenicsx.modal.mode_set import ModeSet
from qnm_fenicsx.modal.projector import Projector
from qnm_fenicsx.modal.search import ModeSearch
from qnm_fenicsx.modal.waves import EXACT_LOADS, Drive, Wave
from qnm_fenicsx.solvers.blocks import norms
from qnm_fenicsx.solvers.direct import DirectSolver
from qnm_fenicsx.solvers.reduced import Loads, ReducedModel, Solution

WIDEST = 1.45  # the ratio of the ends of a window of frequencies that share a basis
PER_VECTOR = 2.5  # what a vector of a reduced basis costs, in solves: one, and its projection
USUAL_BASIS = 40  # vectors, with which a window away from clusters of modes converges
AFFORDABLE_LOSS = 0.15  # of the full-wave method's cost, on bases that fail to converge
LOAD_SHARE = 1 / 30  # of the tolerance, for the compression of the loads, so that it does not show
# The bases of more sectors or vectors than this are merged into the few vectors that the sweep
# needs, to this share of the tolerance.
FEW_SECTORS, LONG_BASIS, SPAN_SHARE = 2, 4 * USUAL_BASIS, 1e-2
# Modes this far beyond a window, as shares of its width and of its frequency, still shape it.
BEYOND_WIDTH, BEYOND_FREQUENCY = 0.1, 0.01


class Method(ABC):
    solves_per_window = PER_VECTOR * USUAL_BASIS / 2

    def __init__(self, search: ModeSearch, tolerance: float, modes: ModeSet) -> None:
        self.search, self.problem, self.tolerance = search, search.problem, tolerance
        self.modes = modes

    @cached_property
    def solver(self) -> DirectSolver:
        return DirectSolver(self.problem.operator, self.search.groups, self.search.petsc_options)

    def wave(self, drive: Drive) -> Wave:
        if drive.regions.sources or drive.point:
            return Wave(drive, self._solve(drive))
        zeros = np.zeros(len(drive.k))
        return Wave(
            drive, Solution(self.modes.pairs.right[:0], np.zeros((len(zeros), 0)), zeros, zeros)
        )

    def windows(self, k: Array) -> Array:
        """For each k, the number of the group that shares a factorisation with it."""
        count = max(int(np.ceil(np.log(k.max() / k.min()) / np.log(WIDEST))), 1)
        return np.searchsorted(np.geomspace(k.min(), k.max(), count + 1)[1:-1], k)

    def seconds(self, k: Array) -> float:
        """A first guess, for one wave."""
        return self.search.seconds(len(np.unique(self.windows(k))), self.solves_per_window)

    def reduced_model(
        self, k: Array, driven: list[int], probes: Array, fresh: bool = False
    ) -> ReducedModel:
        """On the whole mesh, for the sectors `driven` together."""
        resolvent = self.search.resolvent(k.min(), k.max(), driven, fresh)
        return ReducedModel(self.problem.operator, resolvent, probes, self._start(k, driven))

    def _start(self, k: Array, driven: list[int]) -> Array:
        real, pad = self.modes.pairs.values.real, BEYOND_WIDTH * np.ptp(k)
        pad += BEYOND_FREQUENCY * k.max()
        is_near = (k.min() - pad <= real) & (real <= k.max() + pad)
        near = self.modes[is_near & np.isin(self._sectors, driven)]
        # With the left modes among the test vectors, each resonant amplitude is exact.
        return np.vstack([near.pairs.right, near.physical.pairs.left.conj()])

    @cached_property
    def _sectors(self) -> Array:
        """Of the modes."""
        return self.search.groups.sectors.shares(self.modes.pairs.right).argmax(axis=1)

    @abstractmethod
    def _solve(self, drive: Drive) -> Solution: ...


class FullWave(Method):
    solves_per_window = 2

    def _solve(self, drive: Drive) -> Solution:
        return self.solver.solve(drive.k, drive.loads(EXACT_LOADS))

    def windows(self, k: Array) -> Array:
        return np.unique(k, return_inverse=True)[1]

    def reduced_model(
        self, k: Array, driven: list[int], probes: Array, fresh: bool = True
    ) -> ReducedModel:
        return super().reduced_model(k, driven, probes, fresh)


class ModesOnly(Method):
    def _solve(self, drive: Drive) -> Solution:
        return sum_of_modes(drive, self.modes)


class Modal(Method):
    """The modes of the driven band, and a remainder that grows until the tolerance holds."""

    def _solve(self, drive: Drive) -> Solution:
        loads, probes = drive.loads(LOAD_SHARE * self.tolerance), probes_of(drive)
        driven = self.search.groups.sectors.driven(loads.weights, loads.vectors)
        parts = [self._in_sector(sector, drive.k, loads, probes) for sector in driven]
        sectors, whole = self.search.groups.sectors, sum(parts[1:], parts[0])
        if len(parts) == 1 or (len(parts) <= FEW_SECTORS and len(whole.basis) <= LONG_BASIS):
            lifted = [sectors.lift(s, part.basis) for s, part in zip(driven, parts, strict=True)]
            return replace(whole, basis=np.vstack(lifted))
        comm = self.problem.comm
        sizes = np.maximum(norms(comm, whole.basis), 1e-300)
        span = comm.bcast(whole.span(sizes, SPAN_SHARE * self.tolerance))
        shares = np.split(span / sizes, np.cumsum([len(part.basis) for part in parts])[:-1], axis=1)
        blocks = ((s, own @ part.basis) for s, own, part in zip(driven, shares, parts, strict=True))
        coefficients = (whole.coefficients * sizes) @ span.conj().T
        return replace(whole, basis=sectors.combined(blocks), coefficients=coefficients)

    def _in_sector(self, sector: int, k: Array, loads: Loads, probes: Array) -> Solution:
        """On its own unknowns. Points on which a basis does not pay get a factorisation each."""
        sectors, window, factorisation = (
            self.search.groups.sectors,
            self.windows(k),
            self.search.cost,
        )
        vectors, probes = (sectors.restrict(sector, block) for block in (loads.vectors, probes))
        pending = [(np.flatnonzero(window == i), False) for i in np.unique(window)]
        parts, places, direct = [], [], []
        per_point = (factorisation + 2) / self.search.groups.count
        # In solves: what may yet be spent beyond the cost of a factorisation at every point.
        credit = AFFORDABLE_LOSS * per_point * len(k) + factorisation + USUAL_BASIS * PER_VECTOR
        while pending:
            rows, is_fresh = pending.pop()
            most = (min(credit, per_point * len(rows)) - factorisation) / PER_VECTOR
            if most < USUAL_BASIS / 2:
                direct.append(rows)
                continue
            start = sectors.coordinates(sector, self._start(k[rows], [sector]))
            resolvent = self.search.resolvent(k[rows].min(), k[rows].max(), [sector], is_fresh)
            model = ReducedModel(
                sectors.within(sector, sectors.operator),
                replace(resolvent, is_lifted=False),
                probes,
                start,
            )
            own = replace(loads.at(rows), vectors=vectors)
            solution = model.solve(k[rows], own, self.tolerance, most=most)
            is_met = self.problem.comm.bcast(solution.error <= self.tolerance)
            credit += per_point * is_met.sum() - factorisation - PER_VECTOR * len(model.basis)
            if is_met.any():
                parts.append(solution.at(is_met).compact())
                places.append(rows[is_met])
            rest = rows[~is_met][np.argsort(k[rows[~is_met]])]
            if len(np.unique(k[rest])) > 1:
                pending += [(half, True) for half in np.array_split(rest, 2)]
            elif len(rest):
                direct.append(rest)
        if direct:
            places.append(rows := np.concatenate(direct))
            parts.append(self._directly(k[rows], loads.at(rows), sector))
        return Solution.join(parts, places)

    def _directly(self, k: Array, loads: Loads, sector: int) -> Solution:
        solution = self.solver.solve(k, loads, [sector])
        if solution.error.max() > self.tolerance:
            worst = self.problem.frequency(k[solution.error.argmax()])
            raise SolveError(
                f"the field did not converge at {worst / 1e12:.7g} THz: its error is "
                f"{solution.error.max():.1e}, above the tolerance of {self.tolerance:g}, even with "
                "a factorisation of its own. Raise the tolerance"
            )
        return replace(
            solution, basis=self.search.groups.sectors.coordinates(sector, solution.basis)
        )


def probes_of(drive: Drive) -> Array:
    """A group on the structure and, round a scatterer, one in the PMLs, where its power goes.

    The field at a dipole itself is singular, and is left out if there is anything else.
    """
    samplers = [region.sampler for region in drive.regions.sources]
    groups = [(Projector(samplers) if samplers else drive.projector).probes()]
    if (outside := drive.regions.outside) is not None:
        groups.append(Projector([outside]).probes())
    return np.vstack(groups)
