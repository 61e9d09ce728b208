"""What mirror planes save: a problem splits into even and odd sectors, or needs no left solves."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from qnm_fenicsx.geometry.mirrors import mirror_facets
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.solvers.blocks import multiply
from qnm_fenicsx.solvers.sectors import Sectors

if TYPE_CHECKING:
    from qnm_fenicsx.maxwell.problem import Problem


def left_by_symmetry(problem: "Problem") -> Callable[[Array], Array] | None:
    """A reciprocal structure's left mode is the right one of the opposite Bloch vector.

    So it is the right mode itself at a Bloch vector of 0, and its image if mirrors reverse that.
    """
    if problem.is_symmetric:
        return lambda right: right
    if not problem.is_reversible:
        return None
    space, count = problem.space, len(problem.grid.cells)
    size = count >> len(problem.grid.folds)
    image, original = np.divmod(space.partition.numbers, size)
    return partial(multiply, space.copier(space, count - (image + 1) * size + original))


class MirrorSectors(Sectors):
    """An image cell has its original's coefficients, times −1 for each odd mirror between them."""

    def __init__(self, problem: "Problem", part: "Problem") -> None:
        folds = problem.grid.folds[len(part.grid.folds) :]
        space, whole = problem.space, part.grid.cells
        on_planes = [
            part.space.unknowns_on(
                mirror_facets(whole, axis, problem.periods)[part.space.partition.numbers]
            )
            for axis in folds
        ]
        parities = np.array(list(product((0, 1), repeat=len(folds))))
        own = np.arange(part.space.local_size)
        free = [
            ~np.any([np.isin(own, p) & odd for p, odd in zip(on_planes, odds, strict=True)], axis=0)
            for odds in parities > 0
        ]
        super().__init__(part.operator, left_by_symmetry(part), free)
        # Cell number g · n + i is the image of cell i across the folds whose bits are set in g.
        image, original = np.divmod(space.partition.numbers, len(whole))
        signs = (-1.0) ** (parities @ (image >> np.arange(len(folds))[:, None] & 1))
        # On a plane between two signs the field vanishes, so either will do there.
        self._signs = np.ones((len(signs), space.local_size + space.index_map.num_ghosts))
        self._signs[:, space.functions.dofmap.list] = signs[:, :, None]
        self._signs = self._signs[:, : space.local_size]
        self._unfold = space.copier(part.space, original)
        self._cut = part.space.copier(space, part.space.partition.numbers)

    def lift(self, sector: int, block: Array) -> Array:
        return multiply(self._unfold, block) * self._signs[sector]

    def restrict(self, sector: int, block: Array) -> Array:
        loads = multiply(self._unfold, block * self._signs[sector], transpose=True)
        return loads * self.free[sector]

    def coordinates(self, sector: int, block: Array) -> Array:
        return multiply(self._cut, block) * self.free[sector]
