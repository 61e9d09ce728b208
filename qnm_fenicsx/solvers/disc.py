"""Every eigenvalue in a region within a disc round a shift."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from qnm_fenicsx.solvers.blocks import Array, norms
from qnm_fenicsx.solvers.factor import Factor
from qnm_fenicsx.solvers.krylov import Run, runs
from qnm_fenicsx.solvers.pencil import CrowdedError, ShiftInverted

TOLERANCE = 2e-10
CLUSTER_WIDTH = 1e-5  # eigenvalues this close to a known infinite cluster belong to it
CAPACITIES = (400, 1200)  # of solves for one disc. Few need the second, which slows each step


@dataclass(frozen=True)
class Region:
    holds: Callable[[Array], Array]
    radius: float  # of a disc round the shift that covers it
    border: Array  # points along its edge, where eigenvalues emerge slowest
    clusters: Sequence[complex] = ()  # whose eigenvalues are neither wanted nor converged


@dataclass(frozen=True)
class Found:
    values: Array
    vectors: Array  # in rows
    is_complete: bool  # if not, these are the ones nearest to the shift
    solves: int


def eigenpairs_in(
    region: Region,
    factor: Factor,
    expected: int | None = None,
    transpose: bool = False,
    most_solves: float = np.inf,
) -> Found:
    spent = 0
    for capacity in CAPACITIES:
        pencil = ShiftInverted(factor, transpose, int(min(capacity, most_solves - spent)))
        values, vectors, is_complete = _Search(pencil, region).eigenpairs(expected)
        spent += pencil.solves
        if is_complete or most_solves - spent <= capacity:
            break
    return Found(values, vectors, is_complete, spent)


class _Search:
    """It works with the inverses 1 / (k − shift), of which those in the disc are the largest."""

    def __init__(self, pencil: ShiftInverted, region: Region) -> None:
        self.pencil, self.region, self.shift = pencil, region, pencil.factor.shift
        self.found = np.zeros(0, dtype=complex)

    def eigenpairs(self, expected: int | None) -> tuple[Array, Array, bool]:
        """One Krylov sequence holds one vector of a degenerate eigenvalue.

        So unless their number is `expected`, new random starts follow while a copy may be left.
        """
        pencil = self.pencil
        basis = np.zeros((0, pencil.local_size), dtype=complex)
        is_complete = False
        while not is_complete:
            run, is_settled = None, False
            with suppress(CrowdedError):
                for run in runs(pencil, basis):
                    if is_settled := self._is_settled(run):
                        break
            if run is None:
                break
            seen = np.vstack([basis, run.schur])
            converged = run.inverses[: self._count_done(run)]
            basis = seen[: len(basis) + len(converged)]
            self.found = np.append(self.found, new := converged[self._is_wanted(converged)])
            if not is_settled:
                break
            is_complete = not len(new) or len(self.found) == expected
            with suppress(CrowdedError):
                is_complete = is_complete or not self._may_hide_a_copy(seen)
        if not len(self.found):
            return self.found, np.zeros((0, pencil.operator.local_size), dtype=complex), is_complete
        inverses, coefficients = pencil.eigenpairs(basis)
        keep = self._is_wanted(inverses)
        vectors = pencil.fields(coefficients[keep])
        vectors /= norms(pencil.comm, vectors)[:, None]
        return self.shift + 1 / inverses[keep], vectors, is_complete

    def _is_wanted(self, inverses: Array) -> Array:
        return self.region.holds(self._values(inverses)) & ~self._is_on_cluster(inverses)

    def _values(self, inverses: Array) -> Array:
        return self.shift + 1 / np.where(inverses == 0, 1e-300, inverses)

    def _is_on_cluster(self, inverses: Array) -> Array:
        distances = np.abs(self._values(inverses)[:, None] / self.region.clusters - 1)
        return (distances < CLUSTER_WIDTH).any(axis=1)

    def _count_done(self, run: Run) -> int:
        """How many Ritz values, from the largest on, need no more steps."""
        is_converged = run.residuals < TOLERANCE * np.abs(run.inverses)
        return int(np.cumprod(is_converged | self._is_on_cluster(run.inverses)).sum())

    def _is_settled(self, run: Run) -> bool:
        """Whether no Ritz value may yet become a wanted one, and no eigenvalue can be unseen.

        SLEPc's own tests would wait for an eigenvalue outside the disc to converge, which stalls
        on the cluster of static fields.
        """
        done = self._count_done(run)
        inverses, residuals = run.inverses[done:], run.residuals[done:]
        may_enter = np.abs(inverses) + residuals > 1 / self.region.radius
        circle = inverses[:, None] + 3 * residuals[:, None] * [0, 1, 1j, -1, -1j]
        is_near = self._is_wanted(circle.ravel()).reshape(circle.shape).any(axis=1)
        if np.any(may_enter & is_near):
            return False
        places = np.append(1 / (self.region.border - self.shift), self.found)
        is_taken = np.abs(run.inverses[:done] / places[:, None] - 1) < 1e-5
        return not run.may_miss(places[~is_taken.any(axis=1)])

    def _may_hide_a_copy(self, seen: Array) -> bool:
        """A further copy is orthogonal to all that was `seen`, and stands out when that is gone.

        Rounding may have let part of it into `seen`, which moves its value: any large one counts.
        """
        least = max(1 / self.region.radius, np.abs(self.found).min() / 2)
        for run in runs(self.pencil, seen):
            if abs(run.inverses[0]) > least:
                return True
            if not run.may_miss(self.found):
                break
        return False
