"""A growing basis that is orthonormal in a random sketch (after Balabanov and Grigori, 2022).

A sketch folds a long vector, with random signs, into a short one of nearly the same norm. Each new
vector then takes one pass over the basis in place of four. Its coefficients are exact all the same.
"""

import numpy as np
from mpi4py import MPI

from qnm_fenicsx.solvers.blocks import Array, GrowingBlock, norms, summed

OVERSAMPLING = 5  # entries of a sketch for each vector that the basis may hold


class SketchedBasis:
    def __init__(self, comm: MPI.Comm, local_size: int, capacity: int) -> None:
        self.comm, self._width = comm, min(OVERSAMPLING * capacity, local_size)
        self._signs = np.random.default_rng(comm.rank).choice([-1.0, 1.0], local_size)
        self._vectors, self._sketches = GrowingBlock(local_size), GrowingBlock(self._width)

    def __len__(self) -> int:
        return len(self._vectors.rows)

    def combine(self, coefficients: Array) -> Array:
        """Coefficients beyond the basis are ignored."""
        return coefficients[..., : len(self)] @ self._vectors.rows

    def absorb(self, vector: Array) -> Array:
        """The vector's coefficients, after adding to the basis what it lacks."""
        shares, sketch = np.zeros(len(self), dtype=complex), self._sketch(vector)
        for _ in range(2):
            more = self._shares(sketch)
            vector, shares = vector - self.combine(more), shares + more
            sketch = self._sketch(vector)
            size = norms(self.comm, sketch[None])[0]
            # What is left after much has cancelled holds rounding errors along the basis.
            if size > 1e-3 * np.linalg.norm(shares):
                break
        if size <= 1e-14 * np.linalg.norm(shares):
            return shares
        self._vectors.append(vector[None] * (1 / size))
        self._sketches.append(sketch[None] * (1 / size))
        return np.append(shares, size)

    def _sketch(self, vector: Array) -> Array:
        signed, width = vector * self._signs, max(self._width, 1)
        rest = len(signed) % width
        sketch = signed[rest:].reshape(len(signed) // width, self._width).sum(axis=0)
        sketch[:rest] += signed[:rest]
        return sketch

    def _shares(self, sketch: Array) -> Array:
        rows = self._sketches.rows
        first = summed(self.comm, rows @ sketch.conj()).conj()
        return first + summed(self.comm, rows @ (sketch - first @ rows).conj()).conj()
