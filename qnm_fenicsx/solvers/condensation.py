"""Static condensation: unknowns inside the cells are eliminated by dense blocks, all at once.

A sparse solver spends far longer on its bookkeeping for such small blocks than on their numbers.
With i for the inner unknowns and s for the rest, the skeleton, it is left with Tₛₛ − Tₛᵢ Tᵢᵢ⁻¹ Tᵢₛ.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from qnm_fenicsx.errors import SolveError
from qnm_fenicsx.parallel import together
from qnm_fenicsx.solvers.blocks import Array, multiply, submatrix
from qnm_fenicsx.solvers.operator import SplitOperator

ENTRIES_AT_ONCE = 150_000  # of the cells' matrices, to stay in the cache


class Condensation:
    """Of T(shift). `matrix` is the skeleton's, and `skeleton` lists this rank's rows in it."""

    def __init__(
        self,
        operator: SplitOperator,
        shift: complex,
        interiors: Array,
        like: "Condensation | None" = None,
    ) -> None:
        """`like` is that of another shift, and lends its pattern."""
        self.laws, self._is_symmetric = operator.laws(shift), operator.symmetric
        self.inner, self.skeleton = interiors, np.delete(np.arange(operator.local_size), interiors)
        self.matrix: Any
        self.rim: Array  # the skeleton's numbers of the unknowns round each cell
        self.gather: Any  # from the skeleton to the unknowns round each cell
        if operator.terms[0].is_matrix_free:
            self._from_cells(operator, like)
        else:
            self._from_matrix(operator)

    def _from_matrix(self, operator: SplitOperator) -> None:
        comm, interiors, whole = operator.comm, self.inner, operator.assemble(self.laws)
        self.matrix = submatrix(whole, self.skeleton, self.skeleton)
        rim = submatrix(whole, interiors[:, 0], self.skeleton).getValuesCSR()[1]
        rim = rim.reshape(len(interiors), comm.allreduce(len(rim) // max(len(interiors), 1), max))
        width = interiors.shape[1] + rim.shape[1]
        inside, outward = _inner_rows(whole, interiors, width)
        inward = outward
        if not operator.symmetric:
            whole.transpose()
            _, inward = _inner_rows(whole, interiors, width)
        whole.destroy()
        with together(comm):
            self._invert(inside, outward, inward)
        self._add(rim, -(inward.mT @ self._extensions[0]))
        self.matrix.assemble()
        self.gather = _picker(rim.reshape(-1, 1), self.matrix.getSizes()[1], comm)

    def _from_cells(self, operator: SplitOperator, like: "Condensation | None") -> None:
        """The whole matrix is never formed: a few cells at a time go into the skeleton's."""
        comm, first, (count, inner) = operator.comm, operator.terms[0].cellwise, self.inner.shape
        assert first is not None
        start = first.gather.getOwnershipRangeColumn()[0]
        is_inner = np.isin(first.unknowns, start + self.inner)
        unknowns = np.take_along_axis(first.unknowns, np.argsort(~is_inner, 1, kind="stable"), 1)
        if like is None:
            self._lay_out(operator, unknowns[:, inner:])
        else:
            self.matrix, self.gather, self.rim = like.matrix.duplicate(), like.gather, like.rim
        terms = [
            (term.cellwise, law, _places(term.cellwise.unknowns, first.unknowns))
            for term, law in zip(operator.terms, self.laws, strict=True)
            if term.cellwise
        ]
        basis = unknowns.shape[1]
        rows, columns = np.empty((2, count, inner, basis), dtype=complex)
        step = max(ENTRIES_AT_ONCE // basis**2, 1)
        with together(comm):
            for cells in (slice(i, i + step) for i in range(0, count, step)):
                turn = first.orientations(cells.start, unknowns[cells])
                parts = np.zeros((basis, len(turn), 2, basis))
                for product, law, places in terms:
                    if (has := places[cells] >= 0).any():
                        own = slice(None) if has.all() else has
                        parts[:, own] += product.matrices(places[cells][has], law)
                parts = turn.mT[:, None] @ parts.transpose(1, 2, 0, 3) @ turn[:, None]
                whole = parts[:, 0] + 1j * parts[:, 1]
                rows[cells], columns[cells] = whole[:, :inner], whole.mT[:, :inner]
                passed = _solved(whole[:, :inner, :inner], whole[:, :inner, inner:])
                schur = whole[:, inner:, inner:] - whole[:, inner:, :inner] @ passed
                self._add(self.rim[cells], schur)
            self._invert(rows[..., :inner], rows[..., inner:], columns[..., inner:])
        walls = self.matrix.getOwnershipRange()[0] + np.searchsorted(self.skeleton, first.fixed)
        self._add(walls[:, None], np.full(len(walls), self.laws[0]))
        # Sheets lie between the cells, and so wholly in the skeleton.
        for term, law in zip(operator.terms, self.laws, strict=True):
            if not term.cellwise:
                sheet = submatrix(term.matrix, self.skeleton, self.skeleton)
                pointers, numbers, values = sheet.getValuesCSR()
                self.matrix.setValuesCSR(pointers, numbers, law * values, addv=True)
                sheet.destroy()
        self.matrix.assemble()

    def _lay_out(self, operator: SplitOperator, rim: Array) -> None:
        """Number the skeleton, and make room for its matrix. `rim` has the operator's numbers."""
        comm, numbers = operator.comm, np.zeros((1, operator.local_size))
        counts = comm.allgather(len(self.skeleton))
        numbers[0, self.skeleton] = sum(counts[: comm.rank]) + np.arange(len(self.skeleton))
        picker = _picker(rim.reshape(-1, 1), (operator.local_size, operator.size), comm)
        self.rim = multiply(picker, numbers).real.astype(PETSc.IntType).reshape(rim.shape)
        sizes = len(self.skeleton), sum(counts)
        self.gather = _picker(self.rim.reshape(-1, 1), sizes, comm)
        cells = _picker(self.rim, sizes, comm)
        pattern = cells.transposeMatMult(cells)
        self.matrix = pattern.duplicate()
        for matrix in (picker, cells, pattern):
            matrix.destroy()

    def _invert(self, inside: Array, outward: Array, inward: Array) -> None:
        """From Tᵢᵢ, Tᵢₛ and the transpose of Tₛᵢ."""
        # Multiplying by the inverse, in place of these solves, would swamp the static fields.
        identity = np.broadcast_to(np.eye(inside.shape[1]), inside.shape)
        both = _solved(inside, np.concatenate([identity, outward], axis=2))
        self._inverse, right = map(np.ascontiguousarray, np.split(both, [inside.shape[1]], 2))
        self._extensions = right, right if self._is_symmetric else _solved(inside.mT, inward)

    def _add(self, numbers: Array, blocks: Array) -> None:
        if len(numbers):  # petsc4py divides by the number of blocks
            numbers = numbers.astype(PETSc.IntType)
            self.matrix.setValuesRCV(numbers, numbers, blocks.reshape(len(numbers), -1), addv=True)

    def solve(self, block: Array, transpose: bool, on_skeleton: Callable[[Array], Array]) -> Array:
        """T⁻¹ or its transpose, given the same for `matrix`."""
        right, left = self._extensions[:: -1 if transpose else 1]
        inverse = self._inverse.mT if transpose else self._inverse
        loads = block.T[self.inner]  # (cells, inner unknowns, vectors)
        passed = (left.mT @ loads).reshape(-1, len(block)).T
        passed = multiply(self.gather, passed, transpose=True)
        outer = on_skeleton(block[:, self.skeleton] - passed)
        rims = multiply(self.gather, outer).T.reshape(len(loads), right.shape[2], len(block))
        result = np.empty_like(block)
        result[:, self.skeleton] = outer
        result.T[self.inner] = inverse @ loads - right @ rims
        return result


def _picker(columns: Array, sizes: Any, comm: Any) -> Any:
    """The matrix with a 1 in the given columns of each row."""
    pointers = columns.shape[1] * np.arange(len(columns) + 1)
    csr = (*(a.astype(PETSc.IntType).ravel() for a in (pointers, columns)), np.ones(columns.size))
    return PETSc.Mat().createAIJ(((len(columns), None), sizes), csr=csr, comm=comm)


def _places(some: Array, cells: Array) -> Array:
    """For each of the `cells`, its row among `some`, or −1. Both are given by their unknowns."""
    rows = {row.tobytes(): number for number, row in enumerate(some)}
    return np.array([rows.get(row.tobytes(), -1) for row in cells], dtype=int)


def _inner_rows(matrix: Any, interiors: Array, width: int) -> list[Array]:
    """Tᵢᵢ and Tᵢₛ of each cell. An inner row has entries for just its cell's `width` unknowns."""
    pointers, columns, values = matrix.getValuesCSR()
    starts, first = pointers[interiors], matrix.getOwnershipRange()[0]
    is_inner = np.isin(columns[starts[:, :1] + np.arange(width)], first + interiors)
    order = np.argsort(~is_inner, axis=1, kind="stable")
    return np.split(values[starts[:, :, None] + order[:, None]], [interiors.shape[1]], axis=2)


def _solved(matrices: Array, loads: Array) -> Array:
    try:
        return np.linalg.solve(matrices, loads)
    except np.linalg.LinAlgError as error:
        raise SolveError("the matrix is singular within a cell, as it is where ε = 0") from error
