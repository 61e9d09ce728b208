"""An operator that falls apart into independent sectors, as a symmetric one does."""

from collections.abc import Callable, Iterable
from functools import reduce

import numpy as np

from qnm_fenicsx.solvers.blocks import Array, norms, pairs
from qnm_fenicsx.solvers.operator import SplitOperator

NOISE = 1e-9  # a smaller share of a load is the rounding of its mirror images


class Sectors:
    """Sector s is `operator` on the unknowns `free[s]`, and equals Qᵀ T Q, where Q is its `lift`.

    As it stands here there is one sector, and Q is the identity. `to_left` makes left eigenvectors
    from right ones, if a symmetry relates them.
    """

    def __init__(
        self,
        operator: SplitOperator,
        to_left: Callable[[Array], Array] | None,
        free: list[Array] | None = None,
    ) -> None:
        self.operator, self.to_left = operator, to_left
        self.free = [np.ones(operator.local_size, dtype=bool)] if free is None else free

    def __len__(self) -> int:
        return len(self.free)

    def original(self, sector: int) -> int:
        """The first of the sectors that have the same matrices as this one."""
        return sector

    def within(self, sector: int, operator: SplitOperator) -> SplitOperator:
        """A sector's own form of `operator`, or of any copy of it."""
        return operator

    def combined(self, blocks: Iterable[tuple[int, Array]]) -> Array:
        """The sum of their lifts."""
        return reduce(np.add, (self.lift(sector, block) for sector, block in blocks))

    def lift(self, sector: int, block: Array) -> Array:
        return block

    def restrict(self, sector: int, block: Array) -> Array:
        """Qᵀ."""
        return block

    def coordinates(self, sector: int, block: Array) -> Array:
        """The reverse of `lift`, for vectors that lie in the sector."""
        return block

    def shares(self, block: Array) -> Array:
        """How much of each vector lies in each sector, shaped (vectors, sectors)."""
        comm = self.operator.comm
        sizes = np.array([norms(comm, self.restrict(s, block)) for s in range(len(self))]).T
        return sizes / np.maximum(sizes.max(axis=1, keepdims=True), 1e-300)

    def driven(self, weights: Array, vectors: Array) -> list[int]:
        """The sectors that any of the loads `weights @ vectors` reaches."""
        comm, squares = self.operator.comm, []
        for sector in range(len(self)):
            own = self.restrict(sector, vectors)
            gram = pairs(comm, own, own.conj())
            squares.append(np.sum((weights @ gram) * weights.conj(), axis=1).real)
        reach = np.array(squares) > NOISE**2 * np.max(squares, axis=0)
        return comm.bcast(np.flatnonzero(reach.any(axis=1)).tolist() or [0])
