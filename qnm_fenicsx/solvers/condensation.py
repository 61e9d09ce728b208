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


class Condensation:
    """Of T(shift). `matrix` is the skeleton's, and `skeleton` lists this rank's rows in it."""

    def __init__(self, operator: SplitOperator, shift: complex, interiors: Array) -> None:
        comm, self.laws = operator.comm, operator.laws(shift)
        self.inner, self.skeleton = interiors, np.delete(np.arange(operator.local_size), interiors)
        whole = operator.assemble(self.laws)
        self.matrix = submatrix(whole, self.skeleton, self.skeleton)
        # For each cell, the skeleton's unknowns round it.
        rim = submatrix(whole, interiors[:, 0], self.skeleton).getValuesCSR()[1]
        rim = rim.reshape(len(interiors), comm.allreduce(len(rim) // max(len(interiors), 1), max))
        width = interiors.shape[1] + rim.shape[1]
        inside, outward = _inner_rows(whole, interiors, width)
        inward = outward
        if not operator.symmetric:
            whole.transpose()
            _, inward = _inner_rows(whole, interiors, width)
        whole.destroy()
        # Multiplying by the inverse, in place of these solves, would swamp the static fields.
        with together(comm):
            identity = np.broadcast_to(np.eye(inside.shape[1]), inside.shape)
            both = _solved(inside, np.concatenate([identity, outward], axis=2))
            self._inverse, right = map(np.ascontiguousarray, np.split(both, [inside.shape[1]], 2))
            self._extensions = right, right if operator.symmetric else _solved(inside.mT, inward)
        if len(rim):  # petsc4py divides by the number of blocks
            self.matrix.setValuesRCV(
                rim, rim, -(inward.mT @ right).reshape(len(rim), -1), addv=True
            )
        self.matrix.assemble()
        self._gather = PETSc.Mat().createAIJ(
            ((rim.size, None), self.matrix.getSizes()[1]),
            csr=(np.arange(rim.size + 1, dtype=rim.dtype), rim.ravel(), np.ones(rim.size)),
            comm=comm,
        )

    def solve(self, block: Array, transpose: bool, on_skeleton: Callable[[Array], Array]) -> Array:
        """T⁻¹ or its transpose, given the same for `matrix`."""
        right, left = self._extensions[:: -1 if transpose else 1]
        inverse = self._inverse.mT if transpose else self._inverse
        loads = block.T[self.inner]  # (cells, inner unknowns, vectors)
        passed = (left.mT @ loads).reshape(-1, len(block)).T
        passed = multiply(self._gather, passed, transpose=True)
        outer = on_skeleton(block[:, self.skeleton] - passed)
        rims = multiply(self._gather, outer).T.reshape(len(loads), right.shape[2], len(block))
        result = np.empty_like(block)
        result[:, self.skeleton] = outer
        result.T[self.inner] = inverse @ loads - right @ rims
        return result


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
