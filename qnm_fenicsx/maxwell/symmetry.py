"""What mirror planes save: a problem splits into even and odd sectors, or needs no left solves."""

from collections.abc import Callable
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from qnm_fenicsx.geometry.mirrors import mirror_facets
from qnm_fenicsx.materials.base import Array
from qnm_fenicsx.maxwell.space import Space
from qnm_fenicsx.solvers.sectors import Sectors

if TYPE_CHECKING:
    from qnm_fenicsx.maxwell.problem import Problem


def _places(space: Space, numbers: Array) -> Array:
    """Where this rank holds the cells of these numbers."""
    order = np.argsort(space.partition.numbers)
    return order[np.searchsorted(space.partition.numbers[order], numbers)]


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
    opposite = _places(space, count - (image + 1) * size + original)
    return lambda right: space.from_cells(space.by_cell(right)[:, opposite])


class MirrorSectors(Sectors):
    """An image cell has its original's coefficients, times −1 for each odd mirror between them."""

    def __init__(self, problem: "Problem", part: "Problem") -> None:
        self.whole_space, self.part_space = problem.space, part.space
        folds, periodic = problem.grid.folds[len(part.grid.folds) :], len(problem.structure.periods)
        whole = part.grid.cells
        on_planes = [
            part.space.unknowns_on(
                mirror_facets(whole, axis, axis < periodic)[part.space.partition.numbers]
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
        image, original = np.divmod(problem.space.partition.numbers, len(whole))
        self._originals = _places(part.space, original)
        self._by_original = np.argsort(self._originals, kind="stable")
        self._signs = (-1.0) ** (parities @ (image >> np.arange(len(folds))[:, None] & 1))

    def lift(self, sector: int, block: Array) -> Array:
        coefficients = self.part_space.by_cell(block)[:, self._originals]
        return self.whole_space.from_cells(coefficients * self._signs[sector, :, None])

    def restrict(self, sector: int, block: Array) -> Array:
        whole, part = self.whole_space, self.part_space
        loads = (whole.from_cells_transposed(block) * self._signs[sector, :, None])[
            :, self._by_original
        ]
        loads = loads.reshape(len(block), len(part.cells), len(self), part.per_cell).sum(axis=2)
        return part.by_cell_transposed(loads) * self.free[sector]

    def coordinates(self, sector: int, block: Array) -> Array:
        originals = self._by_original[np.all(self._signs > 0, axis=0)[self._by_original]]
        return (
            self.part_space.from_cells(self.whole_space.by_cell(block)[:, originals])
            * self.free[sector]
        )
