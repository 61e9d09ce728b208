"""A lattice, and the box that serves as its cell.

Boxes that are laid like bricks, each row shifted against the last, fill the space of a skew
lattice. So every cell is a box, whose sides are the `periods`.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from qnm_fenicsx.errors import NEGLIGIBLE, InputError, positive, reals
from qnm_fenicsx.materials.tensors import Array

MOST_STEPS = 4  # of each given vector in the one along x. With more, the cell is a thin sliver
ALONG_X = 1e-4  # the slope up to which a vector counts as level: four digits of √3 / 2


@dataclass(frozen=True, eq=False)
class Lattice:
    """Both hold a vector in each row, along the first axes.

    vectors: as the user gave them, which number the diffraction orders.
    steps: of the same lattice, with none of them reaching along a later axis than its own.
    """

    vectors: Array
    steps: Array

    @classmethod
    def of(cls, period: Any, lattice: Any, *counts: int) -> "Lattice":
        if lattice is None:
            given = [] if period is None else [period] if np.isscalar(period) else period
            lengths = reals("period", given, *counts) if period is not None else ()
            box = np.diag([positive("period", length) for length in lengths]).astype(float)
            return cls(box, box)
        if period is not None:
            raise InputError("give either period or lattice, not both")
        sizes = [count for count in counts if count > 1]
        if not hasattr(lattice, "__len__") or len(lattice) not in sizes:
            raise InputError(f"lattice must hold {' or '.join(map(str, sizes))} vectors")
        vectors = np.array([reals("each lattice vector", row, len(lattice)) for row in lattice])
        if abs(np.linalg.det(vectors)) <= ALONG_X * np.prod(np.linalg.norm(vectors, axis=1)):
            raise InputError("the lattice's vectors must not be zero or parallel")
        if vectors[2:, :2].any() or vectors[:2, 2:].any():
            raise InputError(
                "the lattice's third vector must lie along z, and the others across it"
            )
        steps, change = np.abs(vectors), _change_of_basis(vectors[:2, :2])
        steps[:2, :2] = change @ vectors[:2, :2]
        steps[0, 1] = 0
        steps[1, 0] *= abs(steps[1, 0]) > NEGLIGIBLE * steps[0, 0]
        vectors[:2, :2] = np.linalg.solve(change, steps[:2, :2])
        return cls(vectors, steps)

    def __truediv__(self, unit: float) -> "Lattice":
        return Lattice(self.vectors / unit, self.steps / unit)

    @property
    def periods(self) -> Array:
        return self.steps.diagonal()

    @property
    def shear(self) -> float:
        """How far along x each row of cells is shifted against the one before it."""
        return float(self.steps[1, 0]) if len(self.steps) > 1 else 0.0

    def nearest(self, offsets: Array) -> Array:
        """The lattice vectors that leave `offsets`, shaped (..., dimension), in the cell."""
        shifts = np.zeros_like(offsets, dtype=float)
        for axis in reversed(range(count := len(self.steps))):
            turns = np.floor((offsets - shifts)[..., axis] / self.periods[axis] + 0.5)
            shifts[..., :count] += turns[..., None] * self.steps[axis]
        return shifts

    def within(self, low: Array, high: Array) -> list[Array]:
        """The lattice vectors in a box, with as many components as its corners."""
        found = [np.zeros(len(low))]
        for axis in reversed(range(len(self.steps))):
            step, period = (
                np.pad(self.steps[axis], (0, len(low) - len(self.steps))),
                self.periods[axis],
            )
            found = [
                start + turns * step
                for start in found
                for turns in np.arange(
                    np.ceil((low - start)[axis] / period),
                    np.floor((high - start)[axis] / period) + 1,
                )
            ]
        return sorted(found, key=tuple)

    def orders(self, reach: float, most: float = np.inf) -> tuple[Array, Array]:
        """The diffraction orders that may lie within `reach`, and their vectors in 3D."""
        counts = np.minimum(reach * np.linalg.norm(self.vectors, axis=1) // (2 * np.pi) + 1, most)
        orders = np.array(list(product(*(range(-n, n + 1) for n in counts.astype(int)))), dtype=int)
        reciprocal = 2 * np.pi * np.linalg.inv(self.vectors).T
        return orders, np.pad(orders @ reciprocal, ((0, 0), (0, 3 - len(reciprocal))))


def _change_of_basis(vectors: Array) -> Array:
    """The whole numbers that give the shortest vector along x, and the step to the next row."""
    pairs = np.array(list(product(range(-MOST_STEPS, MOST_STEPS + 1), repeat=2)))
    x, y = (pairs @ vectors).T
    if not (is_level := np.abs(y) < ALONG_X * x).any():
        raise InputError(
            "no short vector of the lattice lies along x. Turn the lattice and the shapes until "
            "one does, and the light's azimuth with them"
        )
    first = pairs[is_level][x[is_level].argmin()]
    is_next = (np.abs(pairs @ (first[::-1] * (1, -1))) == 1) & (y > 0)
    second = pairs[is_next][0]
    turns = np.ceil((second @ vectors)[0] / (first @ vectors)[0] - 0.5 - ALONG_X)
    return np.array([first, second - turns * first])
