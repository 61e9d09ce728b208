"""T(k) x = 0 as a linear eigenproblem, shifted and inverted, in compact coordinates.

The unknowns are x, v = k x, and for each pole p the auxiliary current j = x / (k − p), which lives
only where that pole's matrix acts. Eliminating v and j leaves one solve with T(shift).

Every part of every Krylov vector is a combination of the results of these solves. So only those
are stored, and the eigensolver works on short vectors of coefficients (the CORK idea of Van
Beeumen, Meerbergen and Michiels, 2015).
"""

from typing import Any

import numpy as np

from qnm_fenicsx.errors import SolveError
from qnm_fenicsx.solvers.blocks import Array
from qnm_fenicsx.solvers.factor import Factor
from qnm_fenicsx.solvers.sketch import SketchedBasis

SAME = 1e-11  # unit vectors this close differ by the rounding of a BLAS that does not repeat itself


class CrowdedError(SolveError):
    """A disc holds too many eigenvalues, or some that will not converge."""


class ShiftInverted:
    """Multiplies each eigenvector by 1 / (k − shift), until `capacity` solves are spent.

    A vector lies on rank 0, and holds `capacity` coefficients for each part. v is stored over the
    shift and j times (shift − p), so that all parts have the size of x. Each unknown is weighted by
    the root of its k² term, which makes the norm near to the energy's.
    """

    def __init__(self, factor: Factor, transpose: bool, capacity: int) -> None:
        self.factor, self.transpose, self.capacity = factor, transpose, capacity
        self.operator = operator = factor.operator
        self.comm = operator.comm
        self._fields = SketchedBasis(self.comm, operator.local_size, capacity)
        self._currents: dict[int, tuple[SketchedBasis, slice]] = {}
        self._parts = 2
        for number, term in enumerate(operator.terms):
            if poles := len(term.law.fractions):
                rows = slice(self._parts, self._parts + poles)
                self._currents[number] = SketchedBasis(self.comm, len(term.support), capacity), rows
                self._parts += poles
        self.size = self._parts * capacity
        self.local_size = 0 if self.comm.rank else self.size
        diagonal = operator.diagonals[[bool(t.law.polynomial[2]) for t in operator.terms]].sum(0)
        self._weights = np.sqrt(np.where(diagonal > 0, diagonal, 1)) * factor.free
        self._inverse_weights = 1 / np.where(self._weights > 0, self._weights, np.inf)
        self._random = np.random.default_rng([self.comm.rank, transpose])
        self._history: list[tuple[Array, Array]] = []  # of vectors and their products
        self._position = self.solves = 0
        self._failures: list[SolveError] = []

    def random(self) -> Array:
        noise = self._random.standard_normal(2 * self.operator.local_size).view(complex)
        return self._in_all_parts(noise * self.factor.free).ravel()[: self.local_size]

    def recent(self, steps: int) -> Array:
        """The last vectors that were multiplied, and their products."""
        return np.transpose(self._history[self._position - steps : self._position], (1, 0, 2))

    def rewind(self, steps: int) -> None:
        """The last `steps` products will be asked for again, and then take no solves."""
        self._position -= steps

    def mult(self, matrix: Any, vector: Any, product: Any) -> None:
        """The product as PETSc asks for it."""
        own, history = vector.array_r.copy(), self._history
        is_known = self._position < len(history) and (
            np.linalg.norm(history[self._position][0] - own) < SAME
        )
        if (parts := self.comm.bcast(None if is_known else own)) is not None:
            try:
                history[self._position :] = [(own, self._multiplied(parts)[: len(own)].copy())]
            except SolveError as error:
                # An exception cannot pass through SLEPc, but a product of 0 ends its run.
                self._failures.append(error)
                product.set(0)
                return
        product.array[:] = history[self._position][1]
        self._position += 1

    def check(self) -> None:
        """Raise what went wrong in a product."""
        if self._failures:
            raise self._failures.pop()

    def eigenpairs(self, subspace: Array) -> tuple[Array, Array]:
        """1 / (k − shift) and the coefficients of x, from an orthonormal invariant basis.

        The basis is a combination of the vectors multiplied so far, so this takes no new solve.
        """
        found = None
        if self.comm.rank == 0:
            vectors, products = np.transpose(self._history, (1, 0, 2))
            used = vectors.any(axis=0)
            images = np.linalg.lstsq(vectors[:, used].T, subspace[:, used].T)[0].T @ products
            inverses, mixing = np.linalg.eig(subspace.conj() @ images.T)
            found = inverses, mixing.T @ images[:, : self.capacity]
        return self.comm.bcast(found)

    def fields(self, coefficients: Array) -> Array:
        return self._fields.combine(coefficients) * self._inverse_weights

    def _multiplied(self, vector: Array) -> Array:
        parts = vector.reshape(self._parts, self.capacity)
        solved = self.factor.solve(self._load(parts), self.transpose)[0]
        shift, result = self.factor.shift, self._in_all_parts(solved * self._weights)
        result[1] += parts[0] / shift
        for number, (_, rows) in self._currents.items():
            _, poles = np.transpose(self.operator.terms[number].law.fractions)
            result[rows] -= parts[rows] / (shift - poles[:, None])
        return result.ravel()

    def _in_all_parts(self, weighted: Array) -> Array:
        if self.solves == self.capacity:
            raise CrowdedError
        self.solves += 1
        parts = np.zeros((self._parts, self.capacity), dtype=complex)
        own = self._fields.absorb(weighted)
        parts[:2, : len(own)] = own
        for number, (basis, rows) in self._currents.items():
            own = basis.absorb(weighted[self.operator.terms[number].support])
            parts[rows, : len(own)] = own
        return parts

    def _load(self, parts: Array) -> Array:
        shift = self.factor.shift
        load = np.zeros((1, self.operator.local_size), dtype=complex)
        for number, term in enumerate(self.operator.terms):
            _, linear, quadratic = term.law.polynomial
            if linear or quadratic:
                source = self._fields.combine(
                    (linear + quadratic * shift) * parts[0] + quadratic * shift * parts[1]
                )
            elif term.law.fractions:
                source = np.zeros_like(load[0])
            else:
                continue
            if term.law.fractions:
                basis, rows = self._currents[number]
                strengths, poles = np.transpose(term.law.fractions)
                current = (strengths * poles / (shift - poles) ** 2) @ parts[rows]
                source[term.support] -= basis.combine(current)
            load -= term.apply(source[None] * self._inverse_weights, self.transpose)
        return load
