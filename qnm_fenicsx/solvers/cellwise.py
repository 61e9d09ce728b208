"""A matrix applied in its factors, A = Gᵀ Bᵀ D B G, without its entries.

G picks each cell's coefficients, the table B gives values at the quadrature points, and D weights
them. This reads far less memory than a high-order matrix does. It is also more accurate: in tiny
cells a curl-curl matrix has huge entries, whose rounding would swamp a static field.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from mpi4py import MPI

from qnm_fenicsx.solvers.blocks import Array, multiply

HERMITIAN = 1e-11  # the misfit that rounding leaves


@dataclass(frozen=True)
class CellwiseProduct:
    gather: Any  # G, whose rows go cell by cell
    table: Array  # (channels, points, basis), real
    weights: dict[tuple[int, int], Array]  # (test channel, trial channel) → (points, cells)
    fixed: Array  # this rank's unknowns whose rows are those of the identity

    def __call__(self, block: Array, transpose: bool = False) -> Array:
        channels, points, basis = self.table.shape
        table = self.table.reshape(channels * points, basis)
        local = multiply(self.gather, block)
        for row in local:
            # Real and imaginary parts are columns of one real product.
            coefficients = np.ascontiguousarray(row.reshape(-1, basis).T)
            values = (table @ coefficients.view(float)).view(complex)
            values = values.reshape(channels, points, values.shape[1])
            forces = np.zeros_like(values)
            for link, weight in self.weights.items():
                test, trial = link[::-1] if transpose else link
                forces[test] += weight * values[trial]
            loads = table.T @ forces.reshape(len(table), forces.shape[2]).view(float)
            row.reshape(-1, basis)[:] = loads.view(complex).T
        result = multiply(self.gather, local, transpose=True)
        result[:, self.fixed] = block[:, self.fixed]
        return result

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
