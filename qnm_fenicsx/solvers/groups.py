"""Groups of ranks (sub-communicators) that work on different shifts at once.

A small factorisation is no faster on several ranks, but several of them can run side by side.
"""

from functools import cached_property

import numpy as np

from qnm_fenicsx.parallel import split
from qnm_fenicsx.solvers.blocks import Array
from qnm_fenicsx.solvers.operator import SplitOperator
from qnm_fenicsx.solvers.sectors import Sectors


class RankGroups:
    def __init__(self, sectors: Sectors, size: int) -> None:
        self.sectors, self.shared, self.comm = sectors, sectors.operator, sectors.operator.comm
        self.count = max(self.comm.size // size, 1)
        self.group, self.own = split(self.comm, self.count)

    @cached_property
    def operator(self) -> SplitOperator:
        """This group's copy. The first use is collective over all groups."""
        return self.shared if self.count == 1 else self.shared.copied_to(self.group, self.count)

    @cached_property
    def free(self) -> Array:
        """Each sector's unknowns, in this group's layout. The first use is collective too."""
        masks = np.array(self.sectors.free)
        return [self.send(masks, group) for group in range(self.count)][self.own]

    @cached_property
    def _layout(self) -> list[tuple[int, tuple[int, int], tuple[int, int]]]:
        """Each rank's group, and its rows in the shared operator and in the group's."""
        rows = (side.rows for side in (self.shared, self.operator))
        return self.comm.allgather((self.own, *rows))

    def send(self, block: Array, group: int) -> Array:
        """A block of all ranks, as `group` lays it out; on other ranks, with no columns."""
        if self.count == 1:
            return block
        wanted = [rows if own == group else (0, 0) for own, _, rows in self._layout]
        return self._exchange(block, self._layout[self.comm.rank][1][0], wanted)

    def collect(self, block: Array | None, group: int) -> Array:
        """The reverse of `send`. Ranks outside `group` pass anything."""
        if self.count == 1:
            assert block is not None
            return block
        wanted = [rows for _, rows, _ in self._layout]
        start = self._layout[self.comm.rank][2][0]
        return self._exchange(block if self.own == group else None, start, wanted)

    def _exchange(self, block: Array | None, start: int, wanted: list[tuple[int, int]]) -> Array:
        parts = [
            None if block is None else block[:, max(low - start, 0) : max(high - start, 0)]
            for low, high in wanted
        ]
        return np.hstack([part for part in self.comm.alltoall(parts) if part is not None])
