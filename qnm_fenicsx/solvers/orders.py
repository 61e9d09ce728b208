"""An operator that has one block for each azimuthal order, all made of the same matrices.

A vector holds this rank's unknowns of each order in turn. The orders m and −m have the same block.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from qnm_fenicsx.solvers.blocks import Array, summed
from qnm_fenicsx.solvers.operator import SplitOperator, Term
from qnm_fenicsx.solvers.sectors import Sectors


def by_block(block: Array, count: int) -> Array:
    """A view shaped (vectors, orders, unknowns)."""
    return block.reshape(len(block), count, block.shape[1] // count)


def filled(comm: MPI.Comm, blocks: Array) -> Iterator[tuple[int, Array]]:
    """Each order in which any vector is not zero, with the rows of those vectors."""
    is_filled = summed(comm, blocks.any(axis=2).astype(int))
    return ((i, np.flatnonzero(rows)) for i, rows in enumerate(is_filled.T) if rows.any())


@dataclass(frozen=True)
class _StackedProduct:
    comm: MPI.Comm
    term: Term
    factors: Array

    def __call__(self, block: Array, transpose: bool = False) -> Array:
        result = np.zeros(block.shape, dtype=complex)
        given, products = (by_block(array, len(self.factors)) for array in (block, result))
        for i, rows in filled(self.comm, given):
            products[rows, i] = self.factors[i] * self.term.apply(given[rows, i], transpose)
        return result

    def lossy_part(self, laws: Array) -> "_StackedProduct":
        if self.term.cellwise is None:
            return self
        return replace(self, term=replace(self.term, cellwise=self.term.cellwise.lossy_part(laws)))


class OrderSectors(Sectors):
    def __init__(self, operator: SplitOperator, orders: Sequence[int], free: list[Array]) -> None:
        super().__init__(operator, lambda block: block, free)
        self.orders = orders

    def original(self, sector: int) -> int:
        return list(map(abs, self.orders)).index(abs(self.orders[sector]))

    def within(self, sector: int, operator: SplitOperator) -> SplitOperator:
        return operator.in_order(abs(self.orders[sector]))

    def combined(self, blocks: Iterable[tuple[int, Array]]) -> Array:
        whole = None
        for sector, block in blocks:
            if whole is None:
                whole = np.zeros((len(block), len(self) * block.shape[1]), dtype=complex)
            by_block(whole, len(self))[:, sector] += block
        assert whole is not None
        return whole

    def lift(self, sector: int, block: Array) -> Array:
        return self.combined([(sector, block)])

    def restrict(self, sector: int, block: Array) -> Array:
        return by_block(block, len(self))[:, sector] * self.free[sector]

    coordinates = restrict

    def stacked(self) -> SplitOperator:
        """The operator on all orders. Its matrices are assembled only if an expert asks."""
        one, terms = self.operator, list[Term]()
        for term in one.terms:
            factors = np.abs(self.orders) ** term.order_power
            matrix = partial(self._diagonal, partial(getattr, term, "matrix"), factors, not terms)
            mass = term.current_mass and partial(self._diagonal, term.current_mass, factors, False)
            product = _StackedProduct(one.comm, term, factors)
            terms.append(Term(term.name, term.law, matrix, product, mass, term.is_tallied))
        sizes = len(self) * one.size, len(self) * one.local_size
        return SplitOperator(one.comm, tuple(terms), one.symmetric, *sizes)

    def _diagonal(self, assemble: Callable[[], Any], factors: Array, is_first: bool) -> Any:
        matrix, blocks = assemble(), np.full((len(self), len(self)), None)
        for i, (factor, free) in enumerate(zip(factors, self.free, strict=True)):
            blocks[i, i], (left, right) = matrix.copy(), matrix.createVecs()
            left.array[:], right.array[:] = factor * free, free
            blocks[i, i].diagonalScale(left, right)
            if is_first:
                left.array[:] = ~free
                blocks[i, i].setDiagonal(left, addv=True)
        return PETSc.Mat().createNest(blocks.tolist(), comm=self.operator.comm).convert("aij")
