"""T(k) x = b(k) at many k, in a small basis that grows until an error estimate is met.

The basis starts from eigenvectors and gains T(shift)⁻¹ r for the worst residuals r. These are
also the first-order errors, which a few probes measure at every k for almost nothing.
"""

from dataclasses import dataclass, replace

import numpy as np

from qnm_fenicsx.solvers.blocks import Array, GrowingBlock, orthonormal, pairs
from qnm_fenicsx.solvers.operator import SplitOperator
from qnm_fenicsx.solvers.resolvent import Resolvent

TRAINING = 48  # values of k on which the basis grows, before all are checked
AT_ONCE = 4  # new vectors, which share one pass over the factors
PROBES = 3  # in a group, which measures the relative error in one region
# Where a later group's field is below this share of the first's, its error is taken relative to
# that level: rounding allows no better.
LATER_FLOOR = 1e-5
MOST_ROUNDS = 50  # a basis that needs more is better split in two
LESSER = 1e-3  # a round adds no vector for an error this much smaller than the worst
SHARING = 2  # loads at each k, from which it pays to take one k at a time
ENTRIES_AT_ONCE = 500_000  # of the small matrices, to stay in the cache


@dataclass(frozen=True)
class Loads:
    """b(kⱼ) = weights[j] @ vectors. Each solution's error counts times its `importance`."""

    weights: Array
    vectors: Array
    importance: Array | None = None

    def at(self, rows: Array) -> "Loads":
        importance = None if self.importance is None else self.importance[rows]
        return Loads(self.weights[rows], self.vectors, importance)


@dataclass(frozen=True)
class Solution:
    """x(kⱼ) = coefficients[j] @ basis, with the estimated relative error of each."""

    basis: Array
    coefficients: Array
    error: Array
    tally: Array  # of `SplitOperator.tally`, or NaN

    def with_error(self, error: Array) -> "Solution":
        return replace(self, error=error)

    def __add__(self, other: "Solution") -> "Solution":
        """Of two independent sectors."""
        return Solution(
            np.vstack([self.basis, other.basis]),
            np.hstack([self.coefficients, other.coefficients]),
            np.maximum(self.error, other.error),
            self.tally + other.tally,
        )

    def span(self, sizes: Array, tolerance: float) -> Array:
        """Few combinations that hold every field, of the basis over its vectors' `sizes`."""
        scaled = self.coefficients * sizes
        scaled /= np.maximum(np.linalg.norm(scaled, axis=1, keepdims=True), 1e-300)
        _, values, rows = np.linalg.svd(scaled, full_matrices=False)
        return rows[values > tolerance]

    def at(self, rows: Array) -> "Solution":
        return Solution(self.basis, self.coefficients[rows], self.error[rows], self.tally[rows])

    def compact(self) -> "Solution":
        """With the fields themselves as the basis, if they are fewer."""
        if len(self.coefficients) >= len(self.basis):
            return self
        fields = self.coefficients @ self.basis
        return replace(self, basis=fields, coefficients=np.eye(len(fields)))

    @staticmethod
    def join(parts: list["Solution"], places: list[Array]) -> "Solution":
        """`places` says which of all the values of k each part holds."""
        basis = np.vstack([part.basis for part in parts])
        order = np.argsort(np.concatenate(places))
        coefficients = np.zeros((len(order), len(basis)), dtype=complex)
        start = 0
        for part, rows in zip(parts, places, strict=True):
            coefficients[rows, start : start + len(part.basis)] = part.coefficients
            start += len(part.basis)
        return Solution(
            basis,
            coefficients,
            np.concatenate([part.error for part in parts])[order],
            np.concatenate([part.tally for part in parts])[order],
        )


class ReducedModel:
    """The Galerkin projection Vᴴ T V, which keeps the balance of power."""

    def __init__(
        self, operator: SplitOperator, factor: Resolvent, probes: Array, start: Array
    ) -> None:
        self.operator, self.factor, self.comm = operator, factor, operator.comm
        self.probes, self.duals = probes, factor.solve(probes, transpose=True)
        terms = len(operator.terms)
        self._basis = GrowingBlock(operator.local_size)
        self.matrices = np.zeros((terms, 0, 0), dtype=complex)
        self.probed = np.zeros((len(probes), 0), dtype=complex)
        self.dual_products = np.zeros((terms, len(probes), 0), dtype=complex)
        self.extend(start)

    @property
    def basis(self) -> Array:
        return self._basis.rows

    def extend(self, block: Array) -> int:
        new = orthonormal(self.comm, block, self.basis)
        for start in range(0, len(new), 2 * AT_ONCE):
            self._append(new[start : start + 2 * AT_ONCE])
        return len(new)

    def _append(self, new: Array) -> None:
        comm, operator, old = self.comm, self.operator, len(self.basis)
        self._basis.append(new)
        self.matrices = np.pad(self.matrices, ((0, 0), (0, len(new)), (0, len(new))))
        self.dual_products = np.pad(self.dual_products, ((0, 0), (0, 0), (0, len(new))))
        # The products of all terms meet the basis together, since reading it takes the time.
        shape = len(operator.terms), len(new), -1
        products = operator.products(new).reshape(shape[0] * shape[1], new.shape[1])
        self.dual_products[:, :, old:] = pairs(comm, products, self.duals).reshape(shape).mT
        products = np.conjugate(products, out=products)
        self.matrices[:, :, old:] = pairs(comm, products, self.basis).conj().reshape(shape).mT
        if old:
            products = operator.products(new.conj(), transpose=True).reshape(products.shape)
            self.matrices[:, old:, :old] = pairs(comm, products, self.basis[:old]).reshape(shape)
        self.probed = np.hstack([self.probed, pairs(comm, self.probes, new)])

    def matrix(self, k: Array) -> Array:
        return np.tensordot(self.operator.laws(k), self.matrices, (0, 0))

    def solve(
        self,
        k: Array,
        loads: Loads,
        tolerance: float,
        rounds: int = MOST_ROUNDS,
        most: float = np.inf,
    ) -> Solution:
        """The result's `error` shows where `rounds` of growth, or `most` vectors, fell short.

        With `most`, a basis that has won half of its digits by then may take as many rounds again.
        """
        everywhere = np.arange(len(k))
        training = np.unique(np.argsort(k)[np.linspace(0, len(k) - 1, TRAINING).astype(int)])
        dual_loads = pairs(self.comm, loads.vectors, self.duals)
        projected = np.zeros((len(loads.vectors), 0), dtype=complex)
        rows, largest, spare = training, len(self.basis) + most, 0
        while True:
            fresh = self.basis[projected.shape[1] :]
            projected = np.hstack([projected, pairs(self.comm, loads.vectors, fresh.conj())])
            weights = loads.weights[rows]
            coefficients = self._coefficients(k[rows], weights @ projected)
            errors = self._errors(k[rows], coefficients, weights @ dual_loads)
            if loads.importance is not None:
                errors *= loads.importance[rows, None]
            # Ranks must agree on every branch, whatever their rounding.
            worst = self.comm.bcast(_distinct_worst(errors, tolerance))
            is_near = most < np.inf and self.comm.bcast(np.abs(errors).max() ** 2 < tolerance)
            if worst and len(self.basis) < largest and rounds > 0:
                rounds, spare = rounds - 1, spare + 1
            elif worst and is_near and spare > 0:
                spare -= 1
            else:
                worst = []
            if worst:
                chosen = rows[worst]
                residuals = weights[worst] @ loads.vectors
                residuals -= self.operator.apply(k[chosen], coefficients[worst] @ self.basis)
                if self.extend(self.factor.solve(residuals)):
                    rows = training = np.union1d(training, chosen)
                    continue
            if len(rows) == len(k):
                break
            rows = everywhere
        return self.solution(k, coefficients, np.linalg.norm(errors, axis=1))

    def solution(self, k: Array, coefficients: Array, error: Array) -> Solution:
        images = coefficients @ self.matrices.transpose(0, 2, 1)
        quadratics = np.sum(coefficients.conj() * images, axis=2)
        tally = self.operator.tally(k, quadratics, self.basis, coefficients)
        return Solution(self.basis, coefficients, error, tally)

    def _coefficients(self, k: Array, loads: Array) -> Array:
        distinct, places, counts = np.unique(k, return_inverse=True, return_counts=True)
        if len(k) > SHARING * len(distinct):
            solved = np.empty_like(loads)
            groups = np.split(np.argsort(places), np.cumsum(counts)[:-1])
            for own, rows in zip(distinct, groups, strict=True):
                solved[rows] = np.linalg.solve(self.matrix(own[None])[0], loads[rows].T).T
            return solved
        chunks = np.array_split(
            np.arange(len(k)), 1 + len(k) * len(self.basis) ** 2 // ENTRIES_AT_ONCE
        )
        return np.vstack(
            [np.linalg.solve(self.matrix(k[c]), loads[c, :, None])[..., 0] for c in chunks]
        )

    def _errors(self, k: Array, coefficients: Array, dual_loads: Array) -> Array:
        """What each probe sees of T(shift)⁻¹ r, over what its group sees of the solution."""
        applied = np.einsum(
            "tk,tpk->kp", self.operator.laws(k), self.dual_products @ coefficients.T
        )
        errors = (dual_loads - applied).reshape(len(k), -1, PROBES)
        seen = (coefficients @ self.probed.T).reshape(errors.shape)
        sizes = np.linalg.norm(seen, axis=2) + np.linalg.norm(errors, axis=2)
        sizes[:, 1:] = np.maximum(sizes[:, 1:], LATER_FLOOR * sizes[:, :1])
        return (errors / np.where(sizes > 0, sizes, 1)[:, :, None]).reshape(len(k), -1)


def _distinct_worst(errors: Array, tolerance: float) -> list[int]:
    """The rows of the largest errors that are not multiples of one another."""
    chosen: list[int] = []
    while len(chosen) < AT_ONCE:
        sizes = np.linalg.norm(errors, axis=1)
        if sizes.max() <= tolerance:
            break
        tolerance = max(tolerance, LESSER * sizes.max()) if not chosen else tolerance
        chosen.append(int(sizes.argmax()))
        direction = errors[chosen[-1]] / sizes.max()
        errors = errors - np.outer(errors @ direction.conj(), direction)
    return chosen
