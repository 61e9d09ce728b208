"""Overlaps of fields and forces over the regions, for a block of frequencies at a time.

Each rank samples a basis once at its own points. Every overlap is then a matrix product and one
reduction: no field is gathered, and no form is assembled for any mode or frequency.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from qnm_fenicsx.fem.sampling import Sampler
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.solvers.blocks import norms, orthonormal, pairs
from qnm_fenicsx.solvers.reduced import PROBES, Loads

BLOCK = 100_000  # samples handled at once, to stay in the cache
# Longer rows miss the cache anyway. So many of them share a pass over a basis, if memory allows.
SHARING, LARGEST_BLOCK = 12, 2_000_000
SCRAMBLING = (2e3, 4e3)  # wavenumbers, in the mesh's unit, at which no field is smooth


class Projector:
    """Samples of all samplers are joined in one row, each scaled by the root of its weight."""

    def __init__(self, samplers: Sequence[Sampler]) -> None:
        self.samplers, self.comm = samplers, samplers[0].space.comm
        self._roots = [np.sqrt(sampler.weights) for sampler in samplers]
        sizes = [len(sampler.components) * len(sampler.weights) for sampler in samplers]
        self._ends = np.cumsum(sizes)
        self._largest = max(self.comm.allgather(self._ends[-1]))

    def blocks(self, count: int) -> Iterator[slice]:
        length = max(self._largest, 1)
        step = (
            max(BLOCK // length, 1)
            if 2 * length < BLOCK
            else min(SHARING, LARGEST_BLOCK // length + 1)
        )
        return (slice(start, min(start + step, count)) for start in range(0, count, step))

    def join(self, samples: Sequence[Array]) -> Array:
        scaled = (part * root for part, root in zip(samples, self._roots, strict=True))
        return np.hstack(
            [part.reshape(len(part), part.shape[1] * part.shape[2]) for part in scaled]
        )

    def split(self, rows: Array) -> list[Array]:
        parts = np.split(rows, self._ends[:-1], axis=1)
        return [
            part.reshape(len(rows), len(sampler.components), len(root)) / root
            for part, sampler, root in zip(parts, self.samplers, self._roots, strict=True)
        ]

    def sample(self, basis: Array) -> Array:
        return self.join([sampler.values(basis) for sampler in self.samplers])

    def overlaps(self, forces: Array, tests: Array) -> Array:
        """∫ forceᵢ · testⱼ."""
        return pairs(self.comm, forces, tests)

    def gram(self, *bases: Array) -> Array:
        """∫ Eᵢ · Eⱼ*, of the bases one after another. Only a block is sampled at a time."""
        rows = [np.zeros((0, sum(map(len, bases))), dtype=complex)]
        for basis in bases:
            for block in self.blocks(len(basis)):
                images = -self.loads(self.sample(basis[block])).conj()
                rows.append(np.hstack([self.overlaps(images, other) for other in bases]).conj())
        return np.vstack(rows)

    def loads(self, forces: Array) -> Array:
        """The right-hand sides −∫ force · v."""
        parts = zip(self.samplers, self.split(forces), strict=True)
        return -sum(sampler.loads(part) for sampler, part in parts)  # type: ignore[return-value]

    def probes(self) -> Array:
        """Functionals whose mean square is ∫|E|². They hash the points, so no rank count shows."""
        directions = np.random.default_rng(0).uniform(*SCRAMBLING, (PROBES, 6, 3))
        noise = [np.exp(1j * directions[:, s.components] @ s.points.T) for s in self.samplers]
        return self.loads(self.join([n / root for n, root in zip(noise, self._roots, strict=True)]))

    def compress(self, forces: Callable[[slice], Array], count: int, tolerance: float) -> Loads:
        """The loads of `count` forces, as combinations of a few, each to a relative tolerance."""
        weights, span = self.span(forces, count, tolerance)
        return Loads(weights, self.loads(span))

    def span(
        self, forces: Callable[[slice], Array], count: int, tolerance: float, least: Any = 1e-300
    ) -> tuple[Array, Array]:
        """Weights, and the orthonormal rows that they combine. No row counts as below `least`."""
        comm, least = self.comm, np.broadcast_to(least, count)
        span = np.zeros((0, self._ends[-1]), dtype=complex)
        weights = []
        for rows in self.blocks(count):
            block = forces(rows)
            sizes = np.maximum(norms(comm, block), least[rows])
            shares = pairs(comm, block, span.conj())
            block -= shares @ span
            while True:
                leftover = comm.bcast(norms(comm, block) / sizes)
                worst = int(leftover.argmax())
                if leftover[worst] <= tolerance:
                    break
                if not len(new := orthonormal(comm, block[worst : worst + 1], span)):
                    break
                share = pairs(comm, block, new.conj())
                block -= share * new
                span, shares = np.vstack([span, new]), np.hstack([shares, share])
            weights.append(shares)
        padded = [np.pad(shares, ((0, 0), (0, len(span) - shares.shape[1]))) for shares in weights]
        return np.vstack(padded), span
