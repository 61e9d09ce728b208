"""A matrix applied in its factors, A = Gᵀ Bᵀ D B G, without its entries.

G picks each cell's coefficients, the table B gives values at the quadrature points, and D weights
them. This reads far less memory than a high-order matrix does. It is also more accurate: in tiny
cells a curl-curl matrix has huge entries, whose rounding would swamp a static field.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from qnm_fenicsx.solvers.blocks import Array, multiply

HERMITIAN = 1e-11  # the misfit that rounding leaves
VALUES_AT_ONCE = 30_000  # at quadrature points, to stay in the cache


@dataclass(frozen=True)
class CellwiseProduct:
    gather: Any  # G, whose rows go cell by cell
    table: Array  # (channels, points, basis), real
    weights: dict[tuple[int, int], Array]  # (test channel, trial channel) → (points, cells)
    fixed: Array  # this rank's unknowns whose rows are those of the identity
    stands_alone: bool = False  # the solvers then never ask for the assembled matrix

    def __call__(self, block: Array, transpose: bool = False) -> Array:
        channels, points, basis = self.table.shape
        table = self.table.reshape(channels * points, basis)
        local = multiply(self.gather, block)
        by_cell = local.reshape(len(block), local.shape[1] // basis, basis)
        step = max(VALUES_AT_ONCE // max(len(table), 1), 1)
        for start, row in product(range(0, by_cell.shape[1], step), by_cell):
            cells = slice(start, start + step)
            # Real and imaginary parts are columns of one real product.
            coefficients = np.ascontiguousarray(row[cells].T)
            values = (table @ coefficients.view(float)).view(complex)
            values = values.reshape(channels, points, values.shape[1])
            forces = np.zeros_like(values)
            for link, weight in self.weights.items():
                test, trial = link[::-1] if transpose else link
                forces[test] += weight[:, cells] * values[trial]
            loads = table.T @ forces.reshape(len(table), forces.shape[2]).view(float)
            row[cells] = loads.view(complex).T
        result = multiply(self.gather, local, transpose=True)
        result[:, self.fixed] = block[:, self.fixed]
        return result

    def matrices(self, cells: Array, factor: complex) -> Array:
        """`factor` Bᵀ D B of some cells, as real numbers shaped (test, cells, 2, trial)."""
        channels, points, basis = self.table.shape
        weights = np.zeros((points, channels, len(cells), 2, channels))
        for (test, trial), weight in self.weights.items():
            own = factor * weight[:, cells]
            weights[:, test, :, 0, trial], weights[:, test, :, 1, trial] = own.real, own.imag
        table = np.ascontiguousarray(self.table.swapaxes(0, 1))
        forces = weights.reshape(points, channels * len(cells) * 2, channels) @ table
        rows = points * channels
        matrices = table.reshape(rows, basis).T @ forces.reshape(rows, len(cells) * 2 * basis)
        return matrices.reshape(basis, len(cells), 2, basis)

    @cached_property
    def _entries(self) -> tuple[Array, Array, Array]:
        return self.gather.getValuesCSR()

    @cached_property
    def unknowns(self) -> Array:
        """The global numbers of each cell's unknowns, in rising order."""
        pointers, columns, _ = self._entries
        basis, size = self.table.shape[2], self.gather.size[1]
        cells = np.repeat(np.arange(len(pointers) // basis), np.diff(pointers[::basis]))
        return (np.unique(cells * size + columns) % size).reshape(-1, basis)

    def orientations(self, start: int, unknowns: Array) -> Array:
        """The blocks of G from the cell `start` on, with their columns ordered as `unknowns`."""
        (pointers, columns, values), (count, basis) = self._entries, unknowns.shape
        pointers = pointers[start * basis : (start + count) * basis + 1]
        rows = np.repeat(np.arange(count * basis), np.diff(pointers))
        own = slice(pointers[0], pointers[-1])
        blocks = np.zeros((count * basis, basis))
        places = (unknowns[rows // basis] == columns[own, None]).argmax(axis=1)
        blocks[rows, places] = values[own].real
        return blocks.reshape(count, basis, basis)

    @cached_property
    def diagonal(self) -> Array:
        """Its size, as a scale for each unknown. Exact unless G mixes that with others."""
        sizes = np.zeros(self.unknowns.shape, dtype=complex)
        for (test, trial), weight in self.weights.items():
            sizes += weight.T @ (self.table[test] * self.table[trial])
        pointers, columns, values = self._entries
        csr = pointers, columns, values**2
        squares = PETSc.Mat().createAIJ(self.gather.getSizes(), csr=csr, comm=self.gather.comm)
        diagonal = multiply(squares, np.abs(sizes).reshape(1, -1), transpose=True)[0].real
        squares.destroy()
        diagonal[self.fixed] = 1
        return diagonal

    def lossy_part(self, laws: Array) -> "CellwiseProduct":
        """Without the cells in which it is Hermitian, when multiplied by any of the `laws`."""
        phases = np.unique(np.round(np.angle(laws), 12))
        is_lossy = np.False_
        for (test, trial), weight in self.weights.items():
            mirrored = np.conj(self.weights.get((trial, test), 0))
            for phase in phases[[0, -1]]:
                misfit = np.abs(weight * np.exp(2j * phase) - mirrored)
                is_lossy = is_lossy | (misfit > HERMITIAN * np.abs(weight)).any(axis=0)
        return replace(self, weights={link: w * is_lossy for link, w in self.weights.items()})

    def copied_to(self, group: MPI.Comm, comm: MPI.Comm) -> "CellwiseProduct":
        """The whole product on each group of one rank."""
        first = self.gather.getOwnershipRangeColumn()[0]
        return replace(
            self,
            gather=self.gather.getRedundantMatrix(comm.size, group),
            weights={link: np.hstack(comm.allgather(w)) for link, w in self.weights.items()},
            fixed=np.concatenate(comm.allgather(first + self.fixed)),
        )
