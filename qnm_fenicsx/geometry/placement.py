"""What all shapes share: their material, and where they lie. Lengths are in metres.

A shape of a `Medium` is a body, which a `coating` may wrap. A shape of a `Sheet` is flat. Each
shape draws itself with gmsh's OpenCASCADE kernel, in a given unit.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, ClassVar

import numpy as np

from qnm_fenicsx.errors import NEGLIGIBLE, InputError, positive, real, reals
from qnm_fenicsx.materials.media import Medium, PerfectConductor
from qnm_fenicsx.materials.sheets import Sheet
from qnm_fenicsx.materials.tensors import Array

AnyMaterial = Medium | Sheet | PerfectConductor


@dataclass(frozen=True, eq=False, kw_only=True)
class Shape(ABC):
    """What every shape takes, as keywords. A faulty value raises `InputError`.

    Args:
        center: In metres; by default the origin.
        coating: A `Sheet` that wraps a body.
        rotation: In radians, anticlockwise about `rotation_axis` through the centre.
        rotation_axis: A vector; by default z, which in 2D is the only one.
    """

    center: Sequence[float] | None = None
    coating: Sheet | None = None
    rotation: float = 0.0
    rotation_axis: Sequence[float] = (0.0, 0.0, 1.0)

    # The dimension of the structure that the shape makes as a body and as a sheet; 0 if it cannot.
    body_dimension: ClassVar[int] = 0
    sheet_dimension: ClassVar[int] = 0

    def __post_init__(self) -> None:
        kind, material = type(self).__name__.lower(), self.filling
        if not isinstance(material, AnyMaterial):
            raise InputError(f"material must be a Medium, a Sheet or pec, not {material!r}")
        if not self.dimension:
            cure = "a bulk one, with the sheet as its coating" if self.is_flat else "a sheet"
            raise InputError(f"the material of a {kind} must be {cure}")
        if self.coating is not None and (self.is_flat or not isinstance(self.coating, Sheet)):
            raise InputError("coating must be a sheet material, on a shape of bulk material")
        if self.center is not None:
            reals("center", self.center, *{self.dimension, 2 if self.is_flat else self.dimension})
        real("rotation", self.rotation)
        axis = reals("rotation_axis", self.rotation_axis, 3)
        if not any(axis) or (self.dimension == 2 and any(axis[:2])):
            raise InputError(f"rotation_axis must not be zero, and in 2D must be z, not {axis}")
        self._check()

    @property
    def filling(self) -> AnyMaterial:
        # Subclasses declare the field, so that it follows their sizes among the arguments.
        return self.material  # type: ignore[attr-defined]

    @property
    def is_flat(self) -> bool:
        if isinstance(self.filling, PerfectConductor):
            return not self.body_dimension
        return isinstance(self.filling, Sheet)

    @property
    def dimension(self) -> int:
        return self.sheet_dimension if self.is_flat else self.body_dimension

    @property
    def bounds(self) -> Array:
        """The lowest and the highest corner of the bounding box, shaped (2, dimension)."""
        extent = np.array([-self._reach(-self._turn), self._reach(self._turn)])
        return (extent + self.origin)[:, : self.dimension]

    @property
    def _turn(self) -> Array:
        """The rotation's matrix, by Rodrigues' formula. A quarter turn leaves exact zeros."""
        cross = np.cross(
            np.eye(3), np.divide(self.rotation_axis, np.linalg.norm(self.rotation_axis))
        )
        turn = (
            np.eye(3) + np.sin(self.rotation) * cross + (1 - np.cos(self.rotation)) * cross @ cross
        )
        return turn * (np.abs(turn) > NEGLIGIBLE)

    @property
    def normal(self) -> Array:
        """Where the rotation takes the shape's own z."""
        return self._turn[:, 2]

    def _placed(self, offsets: Array) -> Array:
        return (offsets @ self._turn.T + self.origin)[:, : self.dimension]

    @property
    def landmarks(self) -> Array:
        """Points that fix the shape among those of its type, for tests of symmetry."""
        corners = np.array(list(product(*self._extent().T[: self.dimension])))
        return self._placed(np.pad(corners, ((0, 0), (0, 3 - self.dimension))))

    def overshoot(self, points: Array) -> Array:
        """How far points lie outside, over the shape's size. Beyond its box that is infinite."""
        low, high = self.bounds
        size = (high - low).max()
        in_box = ((points >= low - 1e-6 * size) & (points <= high + 1e-6 * size)).all(axis=-1)
        own = slice(self.dimension)
        offsets, ends = (
            (points - self.origin[own]) @ self._turn[own, own],
            self._extent()[:, own],
        )
        beyond_box = np.maximum(ends[0] - offsets, offsets - ends[1]).max(axis=-1)
        outside = np.maximum(self._overshoot(offsets), beyond_box)
        return np.where(in_box, np.maximum(outside, 0) / size, np.inf)

    def _overshoot(self, offsets: Array) -> Array:
        """How far points of the bounding box, measured from the centre, lie outside the shape."""
        return np.zeros(offsets.shape[:-1])

    def draw(self, occ: Any, unit: float, shift: Array) -> tuple[int, int]:
        """Add the shape, moved by `shift`, to the gmsh model; return its dimension and tag."""
        entity = (self.dimension - self.is_flat, self._draw(occ, unit))
        if self.rotation:
            # As arrays, the angle and the axis escape the rounding that lengths get.
            occ.rotate([entity], 0, 0, 0, *map(np.array, (*self.rotation_axis, self.rotation)))
        occ.translate([entity], *(self.origin + shift) / unit)
        return entity

    @property
    def origin(self) -> Array:
        center = () if self.center is None else self.center
        return np.pad(np.asarray(center, dtype=float), (0, 3 - len(center)))

    @abstractmethod
    def _check(self) -> None: ...

    def _extent(self) -> Array:
        """The bounding box about the centre, before the rotation, shaped (2, 3)."""
        return np.array([-self._reach(-np.eye(3)), self._reach(np.eye(3))])

    @abstractmethod
    def _reach(self, directions: Array) -> Array:
        """How far the unturned shape extends from its centre along each unit vector."""

    @abstractmethod
    def _draw(self, occ: Any, unit: float) -> int: ...


def lengths(name: str, values: Sequence[float], count: int) -> Array:
    return np.array([positive(name, length) for length in reals(name, values, count)])


def extruded(occ: Any, base: int, height: float) -> int:
    occ.translate([(2, base)], 0, 0, -height / 2)
    return next(tag for dim, tag in occ.extrude([(2, base)], 0, 0, height) if dim == 3)
