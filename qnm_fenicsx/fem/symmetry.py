"""What mirror planes save: a problem splits into even and odd sectors, or needs no left solves."""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
from mpi4py import MPI

from qnm_fenicsx.fem.space import Space
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.meshing.discretisation import Discretisation
from qnm_fenicsx.meshing.distribution import Partition, distribute
from qnm_fenicsx.meshing.unfolding import mirror_facets
from qnm_fenicsx.solvers.blocks import multiply
from qnm_fenicsx.solvers.operator import SplitOperator
from qnm_fenicsx.solvers.sectors import Sectors


def symmetric_partition(
    comm: MPI.Comm, grid: Discretisation, periods: Array, part: Space | None, like: Space | None
) -> Partition:
    """Each rank takes the images of its own cells, so that mirroring a field needs no messages."""
    own = None
    if part or (grid.mirror_axes and comm.size > 1 and not like):
        cells = part.grid.cells if part else grid.part(0, periods).cells
        numbers = (part.partition if part else distribute(comm, cells)).numbers
        own = np.add.outer(np.arange(0, len(grid.cells), len(cells)), numbers).ravel()
    return distribute(comm, grid.cells, like.partition if like else None, own)


def mirror_image(space: Space) -> Callable[[Array], Array]:
    """Takes fields to their images across all mirror planes."""
    if not space.grid.mirror_axes:
        return lambda block: block
    count = len(space.grid.cells)
    size = count >> len(space.grid.mirror_axes)
    image, original = np.divmod(space.partition.numbers, size)
    return partial(multiply, space.copier(space, count - (image + 1) * size + original))


class MirrorSectors(Sectors):
    """An image cell has its original's coefficients, times −1 for each odd mirror between them."""

    def __init__(
        self,
        space: Space,
        part: Space,
        periods: Array,
        operator: SplitOperator,
        to_left: Callable[[Array], Array] | None,
    ) -> None:
        """`operator` and `to_left` are those on the `part`."""
        axes, whole = space.grid.mirror_axes[len(part.grid.mirror_axes) :], part.grid.cells
        on_planes = [
            part.unknowns_on(mirror_facets(whole, axis, periods)[part.partition.numbers])
            for axis in axes
        ]
        parities = np.array(list(product((0, 1), repeat=len(axes))))
        own = np.arange(part.local_size)
        free = [
            ~np.any([np.isin(own, p) & odd for p, odd in zip(on_planes, odds, strict=True)], axis=0)
            for odds in parities > 0
        ]
        super().__init__(operator, to_left, free)
        # Cell number g · n + i is the image of cell i across the planes whose bits are set in g.
        image, original = np.divmod(space.partition.numbers, len(whole))
        signs = (-1.0) ** (parities @ (image >> np.arange(len(axes))[:, None] & 1))
        # On a plane between two signs the field vanishes, so either will do there.
        self._signs = np.ones((len(signs), space.local_size + space.index_map.num_ghosts))
        self._signs[:, space.functions.dofmap.list] = signs[:, :, None]
        self._signs = self._signs[:, : space.local_size]
        self._unfold = space.copier(part, original)
        self._cut = part.copier(space, part.partition.numbers)

    def lift(self, sector: int, block: Array) -> Array:
        return multiply(self._unfold, block) * self._signs[sector]

    def restrict(self, sector: int, block: Array) -> Array:
        loads = multiply(self._unfold, block * self._signs[sector], transpose=True)
        return loads * self.free[sector]

    def coordinates(self, sector: int, block: Array) -> Array:
        return multiply(self._cut, block) * self.free[sector]
