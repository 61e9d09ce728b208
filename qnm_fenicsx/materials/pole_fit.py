"""Passive fits of y(x) ≈ offset + c₀ constant(x) + Σ cᵢ / (resonanceᵢ² − x² + j x dampingᵢ).

The strengths c come from non-negative least squares and the dampings cannot be negative, so every
fit is stable and passive. Poles are added one at a time, each time moving all of them (variable
projection). Nothing is random.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy

from qnm_fenicsx.materials.tensors import Array

# A pole with Q above 1 / BROAD stays this factor away from the band, as the eigensolver needs.
BROAD, CLEARANCE = 0.4, 1.1
_REACH = 30.0


@dataclass(frozen=True)
class Family:
    """Poles with a scale s and a width r between bounds: resonance s (or 0), and damping r s."""

    scales: tuple[float, float]
    widths: tuple[float, float]
    resonates: bool = True
    starts: int = 10

    def candidates(self) -> list[Array]:
        scales = np.geomspace(self.scales[0], self.scales[1], 2 * self.starts + 1)[1::2]
        widths = np.geomspace(max(self.widths[0], 1e-3), self.widths[1], 9)[1::2]
        return [np.log(pair) for pair in product(scales, widths)]


def families(x: Array, is_lossy: bool, sharp: bool) -> list[Family]:
    """Where poles may lie, for ascending samples `x`; `sharp` admits narrow ones among them.

    The first family is Drude's.
    """
    low, high = x[0] / CLEARANCE, x[-1] * CLEARANCE
    found = [
        Family((low / _REACH, high), (1e-7, 1.0), resonates=False, starts=3),
        Family((low / _REACH, low), (1e-9, 1.0)),
        Family((high, high * _REACH), (1e-9, 1.0)),
    ]
    if is_lossy:
        found.append(Family((low / 3, high * 3), (BROAD, 100.0), starts=16))
    if sharp:
        # A line narrower than the samples' spacing would fit noise, or hide between them.
        narrowest = min(np.median(np.diff(np.log(x))), BROAD / 2)
        found.append(Family((x[0] / 1.5, x[0]), (1e-9, 1.0), starts=3))
        found.append(Family((x[-1], x[-1] * 1.5), (1e-9, 1.0), starts=3))
        if is_lossy:
            found.append(Family((low, high), (narrowest, 1.0), starts=60))
    return found


@dataclass(frozen=True)
class Solution:
    """`cost` is the rms of the weighted residual, and `strengths` begins with c₀."""

    members: tuple[Family, ...]
    logarithms: Array
    resonances: Array
    dampings: Array
    strengths: Array
    residual: Array
    jacobian: Array | None

    @property
    def cost(self) -> float:
        return float(np.sqrt(2 * np.mean(self.residual**2)))

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.strengths[1:]))

    def active(self, but: int = -1) -> tuple[tuple[Family, ...], Array]:
        """The families and logarithms of the poles that have any strength."""
        kept = [i for i in np.flatnonzero(self.strengths[1:]) if i != but]
        return tuple(self.members[i] for i in kept), self.logarithms.reshape(-1, 2)[kept].ravel()


@dataclass(frozen=True)
class Problem:
    """Samples of y at `x`, with weights for the real parts and then the imaginary ones."""

    x: Array
    y: Array
    offset: float
    constant: Array
    weights: Array

    @property
    def is_lossy(self) -> bool:
        return bool(self.y.imag.any())

    def solutions(self, allowed: Sequence[Family], max_poles: int) -> Iterator[Solution]:
        """Ever better fits, from one with no poles upwards."""
        best = self._solve((), np.empty(0))
        yield best
        # A pole that a later one has made idle frees its place, so there are spare rounds.
        for _ in range(2 * max_poles):
            if best.count >= max_poles:
                return
            kept, placed = best.active()
            starts = [
                min(
                    (self._solve((*kept, family), np.r_[placed, c]) for c in family.candidates()),
                    key=lambda solution: solution.cost,
                )
                for family in allowed
            ]
            useful = [self._refine(start) for start in starts if start.strengths[-1]]
            trial = min([best, *useful], key=lambda solution: solution.cost)
            if trial.cost >= 0.999 * best.cost:
                return
            best = self._prefer_drude(trial, allowed[0])
            yield best

    def with_one_less(self, solution: Solution) -> Solution:
        """The best fit that is left when one of the poles goes and the others move."""
        poles = np.flatnonzero(solution.strengths[1:]).tolist()
        rivals = [self._refine(self._solve(*solution.active(but=pole))) for pole in poles]
        return min(rivals, key=lambda rival: rival.cost)

    def _prefer_drude(self, solution: Solution, drude: Family) -> Solution:
        """Move the lowest pole to zero if that fits as well: it may only have mimicked one."""
        lowest = int(np.argmin(solution.resonances))
        if not 0 < solution.resonances[lowest] < self.x[0]:
            return solution
        members = (*solution.members[:lowest], drude, *solution.members[lowest + 1 :])
        trial = self._refine(self._solve(members, solution.logarithms))
        return trial if trial.cost <= 1.1 * solution.cost else solution

    def _refine(self, start: Solution) -> Solution:
        if not start.members:
            return start
        latest = self._solve(start.members, start.logarithms, derive=True)

        def at(logarithms: Array) -> Solution:
            nonlocal latest
            if not np.array_equal(logarithms, latest.logarithms):
                latest = self._solve(start.members, logarithms.copy(), derive=True)
            return latest

        bounds = np.log([limits for m in start.members for limits in (m.scales, m.widths)]).T
        result = scipy.optimize.least_squares(
            lambda logarithms: at(logarithms).residual,
            np.clip(start.logarithms, *bounds),
            lambda logarithms: at(logarithms).jacobian,
            bounds=bounds,
            ftol=1e-4,
            gtol=1e-15,
            max_nfev=50,
        )
        return at(result.x)

    def _weighted(self, columns: Array) -> Array:
        return self.weights[:, None] * np.concatenate([columns.real, columns.imag])

    def _solve(
        self, members: tuple[Family, ...], logarithms: Array, derive: bool = False
    ) -> Solution:
        """The best strengths for the poles at `logarithms`, which holds (ln s, ln r) of each."""
        scales, widths = np.exp(logarithms.reshape(-1, 2).T)
        resonances = scales * [member.resonates for member in members]
        dampings = scales * widths * self.is_lossy
        x = self.x[:, None]
        lines = 1 / (resonances**2 - x**2 + 1j * x * dampings)
        basis = np.column_stack([self.constant, lines])
        matrix = self._weighted(basis)
        target = self._weighted((self.y - self.offset)[:, None])[:, 0]
        norms = np.linalg.norm(matrix, axis=0)
        matrix /= norms
        scaled = scipy.optimize.nnls(matrix, target, maxiter=100 * len(norms))[0]
        strengths = scaled / norms
        jacobian = None
        if derive:
            by_width = -strengths[1:] * lines**2 * 1j * x * dampings
            by_scale = by_width - strengths[1:] * lines**2 * 2 * resonances**2
            moves = self._weighted(np.stack([by_scale, by_width], axis=2).reshape(len(x), -1))
            span = np.linalg.qr(matrix[:, scaled > 0])[0]
            jacobian = moves - span @ (span.T @ moves)
        residual = matrix @ scaled - target
        return Solution(members, logarithms, resonances, dampings, strengths, residual, jacobian)
