"""Distributed vectors as NumPy arrays: a block has one vector to a row, and this rank's columns."""

from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc

Array = NDArray[Any]
DEPENDENT = 1e-10  # what is left of a unit vector in a span: rounding, magnified by the solves


def summed(comm: MPI.Comm, local: Any) -> Array:
    total = np.array(local, order="C")
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, total)
    return total


def pairs(comm: MPI.Comm, left: Array, right: Array) -> Array:
    """leftᵢ · rightⱼ, with no conjugate."""
    return summed(comm, left @ right.T)


def dots(comm: MPI.Comm, left: Array, right: Array) -> Array:
    """leftᵢ · rightᵢ, with no conjugate."""
    return summed(comm, np.einsum("ij,ij->i", left, right))


def norms(comm: MPI.Comm, block: Array) -> Array:
    flat = np.ascontiguousarray(block, dtype=complex).view(float)
    return np.sqrt(dots(comm, flat, flat))


def orthonormal(comm: MPI.Comm, block: Array, against: Array) -> Array:
    """An orthonormal basis of what `block` adds to the orthonormal rows of `against`."""
    sizes = norms(comm, block)
    block = block[sizes > 0] / sizes[sizes > 0, None]
    block = block - pairs(comm, block.conj(), against).conj() @ against
    kept = np.empty_like(block)
    count = 0
    for row in block[:, None]:
        for _ in range(2 if count else 0):
            row = row - pairs(comm, row.conj(), kept[:count]).conj() @ kept[:count]
        if (size := norms(comm, row)[0]) > DEPENDENT:
            kept[count] = row / size
            count += 1
    # Small leftovers have magnified their rounding errors along `against`.
    kept = kept[:count]
    return kept - pairs(comm, kept.conj(), against).conj() @ against


class GrowingBlock:
    def __init__(self, local_size: int) -> None:
        self._store = self.rows = np.empty((0, local_size), dtype=complex)

    def append(self, block: Array) -> None:
        old, count = len(self.rows), len(self.rows) + len(block)
        if count > len(self._store):
            # Room that is never written to takes no memory.
            self._store = np.empty((2 * count + 100, block.shape[1]), dtype=complex)
            self._store[:old] = self.rows
        self._store[old:count] = block
        self.rows = self._store[:count]


def as_dense(comm: Any, block: Array, size: int) -> Any:
    """A PETSc view of a contiguous block, whose vectors have `size` entries in all."""
    sizes = ((block.shape[1], size), (PETSc.DECIDE, len(block)))
    return PETSc.Mat().createDense(sizes, array=block.T, comm=comm)


def each_row(operation: Callable[[Any, Any], None], comm: Any, sizes: Any, block: Array) -> Array:
    """PETSc's `operation(x, y)` on each row. `sizes` are the (local, global) ones of y and of x."""
    block = np.ascontiguousarray(block, dtype=complex)
    result = np.empty((len(block), sizes[0][0]), dtype=complex)
    for vector, product in zip(block, result, strict=True):
        target = PETSc.Vec().createWithArray(product, sizes[0], comm=comm)
        source = PETSc.Vec().createWithArray(vector, sizes[1], comm=comm)
        operation(source, target)
        source.destroy()
        target.destroy()
    return result


def multiply(matrix: Any, block: Array, transpose: bool = False) -> Array:
    operation = matrix.multTranspose if transpose else matrix.mult
    return each_row(operation, matrix.comm, matrix.getSizes()[:: -1 if transpose else 1], block)


def submatrix(matrix: Any, rows: Array, columns: Array) -> Any:
    """Both are counted within this rank's share."""
    first = matrix.getOwnershipRange()[0]
    numbers = ((first + own).astype(PETSc.IntType) for own in (rows, columns))
    return matrix.createSubMatrix(*(PETSc.IS().createGeneral(n, comm=matrix.comm) for n in numbers))
