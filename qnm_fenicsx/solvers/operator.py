"""The split operator: constant matrices times scalar functions of k."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import compress
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from qnm_fenicsx.rational import Rational
from qnm_fenicsx.solvers.blocks import Array, multiply, pairs, summed

CANCELLING = 1e-7  # of a sum's terms: below it, rounding reaches the tightest tolerance in use


@dataclass(frozen=True, eq=False)
class Term:
    name: str
    law: Any  # a `Rational`, or a function of k that is one `near` each real k
    assemble: Callable[[], Any]  # called, on all ranks, when the matrix is first needed
    cellwise: Any = None  # a `CellwiseProduct`, or one that acts as it does
    current_mass: Any = None  # assembles the matrix of the equation of its poles' currents
    is_tallied: bool = True  # see `SplitOperator.tally`
    order_power: int = 0  # of the azimuthal order, which then multiplies the law

    @cached_property
    def matrix(self) -> Any:
        return self.assemble()

    @property
    def is_matrix_free(self) -> bool:
        return self.cellwise is not None and self.cellwise.stands_alone

    def near(self, k: float) -> "Term":
        return self.with_law(self.law.near(k))

    def with_law(self, law: Any) -> "Term":
        return self if law is self.law else replace(self, law=law, assemble=lambda: self.matrix)

    def apply(self, block: Array, transpose: bool = False) -> Array:
        if self.cellwise is None:
            return multiply(self.matrix, block, transpose)
        return self.cellwise(block, transpose)

    @cached_property
    def entries(self) -> tuple[Array, Array, Array]:
        """This rank's rows, in compressed form."""
        return self.matrix.getValuesCSR()

    @cached_property
    def support(self) -> Array:
        """This rank's unknowns on which the matrix acts."""
        return np.flatnonzero(self.diagonal if self.is_matrix_free else np.diff(self.entries[0]))

    @property
    def diagonal(self) -> Array:
        """The size of its entries."""
        if self.cellwise and self.is_matrix_free:
            return self.cellwise.diagonal
        vector = self.matrix.getDiagonal()
        sizes = np.abs(vector.array_r)
        vector.destroy()
        return sizes


@dataclass(frozen=True, eq=False)
class SplitOperator:
    """T(k) = Σ law(k) · matrix. The first matrix has room for the entries of all the others."""

    comm: MPI.Comm
    terms: tuple[Term, ...]
    symmetric: bool
    size: int
    local_size: int
    # This rank's unknowns that meet only those of their own cell, by cell; if worth eliminating.
    interiors: Array | None = None

    def laws(self, k: Any) -> Array:
        """Shaped (terms, ...)."""
        return np.array([term.law(k) for term in self.terms], dtype=complex)

    @property
    def is_rational(self) -> bool:
        return all(isinstance(term.law, Rational) for term in self.terms)

    def near(self, k: float) -> "SplitOperator":
        """The same matrices, with the rational laws that hold round a real k."""
        if self.is_rational:
            return self
        return replace(self, terms=tuple(term.near(k) for term in self.terms))

    def in_order(self, order: int) -> "SplitOperator":
        terms = [
            t.with_law(order**t.order_power * t.law) if t.order_power else t for t in self.terms
        ]
        return replace(self, terms=tuple(terms))

    def slopes(self, k: Any, q: Any) -> Array:
        return np.array([term.law.slope(k, q) for term in self.terms], dtype=complex)

    def assemble(self, weights: Array) -> Any:
        """The matrix Σ weightᵢ Aᵢ."""
        first = self.terms[0].matrix
        matrix = first.duplicate()
        for term, weight in zip(self.terms, weights, strict=True):
            if term.matrix.getInfo()["nz_used"] == first.getInfo()["nz_used"]:
                matrix.axpy(weight, term.matrix, PETSc.Mat.Structure.SAME)
            else:
                pointers, columns, values = term.entries
                matrix.setValuesCSR(pointers, columns, weight * values, addv=True)
        matrix.assemble()
        return matrix

    def products(self, block: Array, transpose: bool = False) -> Array:
        """Aᵢ x, shaped (terms, vectors, unknowns)."""
        products = np.empty((len(self.terms), *block.shape), dtype=complex)
        for product, term in zip(products, self.terms, strict=True):
            product[:] = term.apply(block, transpose)
        return products

    def apply(self, k: Array, block: Array, transpose: bool = False) -> Array:
        """T(kⱼ) xⱼ."""
        total = np.zeros_like(block, dtype=complex)
        for law, term in zip(self.laws(k), self.terms, strict=True):
            total += law[:, None] * term.apply(block, transpose)
        return total

    def project(self, left: Array, right: Array) -> Array:
        """yᵢᵀ A xⱼ for each term."""
        return summed(self.comm, [left @ term.apply(right).T for term in self.terms])

    def tally(self, k: Array, quadratics: Any, basis: Array, coefficients: Array) -> Array:
        """Im xᴴ T(k) x over the tallied terms, from xᴴ A x of each term at each k.

        Where the rounding of the lossless cells would show, x = coefficients @ basis is needed.
        """
        laws, is_tallied = self.laws(k), [term.is_tallied for term in self.terms]
        parts = (laws * quadratics)[is_tallied]
        tally = parts.sum(axis=0).imag
        if not self.comm.bcast(np.any(np.abs(tally) < CANCELLING * np.abs(parts).sum(axis=0))):
            return tally
        for i, (term, law) in enumerate(compress(zip(self.terms, laws, strict=True), is_tallied)):
            if term.cellwise:
                gram = pairs(self.comm, basis.conj(), term.cellwise.lossy_part(law)(basis))
                parts[i] = law * np.sum((coefficients.conj() @ gram) * coefficients, axis=1)
        return parts.sum(axis=0).imag

    @cached_property
    def diagonals(self) -> Array:
        """The size of each term's diagonal entries."""
        return np.array([term.diagonal for term in self.terms])

    @property
    def rows(self) -> tuple[int, int]:
        """The range of this rank's unknowns."""
        first = self.terms[0]
        return (first.cellwise.gather if first.cellwise else first.matrix).getOwnershipRangeColumn()

    def copied_to(self, group: MPI.Comm, groups: int) -> "SplitOperator":
        """A whole copy on each of `groups` sub-communicators."""
        terms = []
        for term in self.terms:
            cellwise = term.cellwise if groups == self.comm.size else None
            copy = cache(lambda term=term: term.matrix.getRedundantMatrix(groups, group))
            if not (cellwise and term.is_matrix_free):
                copy()  # now, while all groups take part
            product = cellwise and cellwise.copied_to(group, self.comm)
            terms.append(Term(term.name, term.law, copy, product, order_power=term.order_power))
        start, stop = replace(self, terms=tuple(terms)).rows
        rows, interiors = stop - start, None
        if self.interiors is not None:
            interiors = np.vstack(self.comm.allgather(self.rows[0] + self.interiors)) - start
            # A cell that the group's ranks now share stays in the skeleton.
            interiors = interiors[((interiors >= 0) & (interiors < rows)).all(axis=1)]
        return SplitOperator(group, tuple(terms), self.symmetric, self.size, rows, interiors)
