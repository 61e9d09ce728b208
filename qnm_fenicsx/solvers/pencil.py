"""T(k) x = 0 as a linear eigenproblem A u = k B u, and its shift-and-invert operator.

With laws c₀ + c₁ k + c₂ k² + Σ s k / (k − p), u holds the field x, its rate v = k x, and for each
pole p a current J on the unknowns where that term's matrix F acts. N is the mass matrix there.

    (Σ c₀ F) x = −k ((Σ c₁ F) x + (Σ c₂ F) v + Σ s F J)
             v = k x
   N x + p N J = k N J
"""

from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc

from qnm_fenicsx.solvers.blocks import Array, submatrix
from qnm_fenicsx.solvers.factor import Factor
from qnm_fenicsx.solvers.operator import SplitOperator


class BlockSystem:
    """`matrices` are A and B, as distributed nests. `unknowns` names their block rows."""

    def __init__(self, operator: SplitOperator) -> None:
        self.operator = operator
        self._currents = [(t, s, pole) for t in operator.terms for s, pole in t.law.fractions]
        self.unknowns = ["field", "rate", *(f"current of {t.name}" for t, _, _ in self._currents)]

    @cached_property
    def matrices(self) -> tuple[Any, Any]:
        operator, everywhere = self.operator, np.arange(self.operator.local_size)
        a, b = np.full((2, len(self.unknowns), len(self.unknowns)), None)
        c0, c1, c2 = np.transpose([term.law.polynomial for term in operator.terms])
        a[0, 0], b[0, 0], b[0, 1] = map(operator.assemble, (c0, -c1, -c2))
        a[1, 1] = b[1, 0] = PETSc.Mat().createAIJ(a[0, 0].getSizes(), nnz=1, comm=operator.comm)
        a[1, 1].assemble()
        a[1, 1].shift(1)
        for row, (term, strength, pole) in enumerate(self._currents, start=2):
            mass = term.current_mass()
            own = np.flatnonzero(np.diff(mass.getValuesCSR()[0]))
            b[0, row] = -complex(strength) * submatrix(term.matrix, everywhere, own)
            a[row, 0], b[row, row] = submatrix(mass, own, everywhere), submatrix(mass, own, own)
            a[row, row] = complex(pole) * b[row, row]
        return tuple(PETSc.Mat().createNest(rows.tolist(), comm=operator.comm) for rows in (a, b))


class ShiftInvert:
    """u → (A − σ B)⁻¹ B u, of T or its transpose. It multiplies each eigenvector by 1 / (k − σ).

    The lower rows give v and J in terms of x, and N cancels. That leaves one solve with T(σ).

    A vector holds this rank's part of x, of v / σ and of each (σ − p) J, so that all have the size
    of x. Each unknown is weighted by the root of its k² term, so that the norm is near the energy.
    """

    def __init__(self, factor: Factor, transpose: bool) -> None:
        self.factor, self.transpose, self.solves = factor, transpose, 0
        self.operator = operator = factor.operator
        self.comm = operator.comm
        sizes = [
            len(term.support) * poles if (poles := len(term.law.poles)) else 0
            for term in operator.terms
        ]
        self._ends = np.cumsum([operator.local_size, operator.local_size, *sizes])
        self.local_size = int(self._ends[-1])
        self.size = self.comm.allreduce(self.local_size)
        diagonal = operator.diagonals[[bool(t.law.polynomial[2]) for t in operator.terms]].sum(0)
        self._weights = np.sqrt(np.where(diagonal > 0, diagonal, 1)) * factor.free
        self._inverse_weights = 1 / np.where(self._weights > 0, self._weights, np.inf)

    def random(self, generator: np.random.Generator) -> Array:
        noise = generator.standard_normal(2 * self.operator.local_size).view(complex)
        return self._spread(noise * self.factor.free, np.empty(self.local_size, dtype=complex))

    def fields(self, vectors: Array) -> Array:
        return vectors[:, : self.operator.local_size] * self._inverse_weights

    def apply(self, vector: Array, result: Array) -> None:
        shift, terms = self.factor.shift, self.operator.terms
        x, v, *currents = self._parts(vector)
        load = np.zeros((1, len(x)), dtype=complex)
        for term, own in zip(terms, currents, strict=True):
            _, c1, c2 = term.law.polynomial
            if c1 or c2 or term.law.fractions:
                source = c2 * shift * (x + v) + c1 * x if c1 or c2 else np.zeros_like(x)
                for (strength, pole), current in zip(term.law.fractions, own, strict=True):
                    source[term.support] -= strength * pole / (shift - pole) ** 2 * current
                load -= term.apply(source[None] * self._inverse_weights, self.transpose)
        self.solves += 1
        self._spread(self.factor.solve(load, self.transpose)[0] * self._weights, result)
        _, new_v, *new_currents = self._parts(result)
        new_v += x / shift
        for term, own, new in zip(terms, currents, new_currents, strict=True):
            new -= own / (shift - np.array(term.law.poles))[:, None]

    def _parts(self, vector: Array) -> list[Array]:
        """Views of x, v, and each term's currents, with a row for each pole."""
        x, v, *rest = np.split(vector, self._ends[:-1])
        counts = (len(term.law.poles) for term in self.operator.terms)
        return [
            x,
            v,
            *(j.reshape(n, len(j) // max(n, 1)) for j, n in zip(rest, counts, strict=True)),
        ]

    def _spread(self, field: Array, result: Array) -> Array:
        x, v, *currents = self._parts(result)
        x[:] = v[:] = field
        for term, own in zip(self.operator.terms, currents, strict=True):
            if len(own):
                own[:] = field[term.support]
        return result
