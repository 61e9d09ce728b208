"""The shapes of a structure. Lengths are in metres.

A shape of a `Medium` is a body, which a `coating` may wrap. A shape of a `Sheet` is flat and lies
parallel to the stack. Each shape draws itself with gmsh's OpenCASCADE kernel, in a given unit.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import product
from typing import Any, ClassVar

import numpy as np

from qnm_fenicsx.errors import InputError, not_negative, positive, reals
from qnm_fenicsx.geometry.outline import Outline
from qnm_fenicsx.materials.media import Medium, PerfectConductor
from qnm_fenicsx.materials.sheets import Sheet
from qnm_fenicsx.materials.tensors import Array

AnyMaterial = Medium | Sheet | PerfectConductor


@dataclass(frozen=True, eq=False, kw_only=True)
class Shape(ABC):
    center: Sequence[float] | None = None
    coating: Sheet | None = None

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
        return (self._extent() + self._origin())[:, : self.dimension]

    @property
    def landmarks(self) -> Array:
        """Points that fix the shape among those of its type, for tests of symmetry."""
        return np.array(list(product(*self.bounds.T)))

    def overshoot(self, points: Array) -> Array:
        """How far points lie outside, over the shape's size. Beyond its box that is infinite."""
        low, high = self.bounds
        size = (high - low).max()
        in_box = ((points >= low - 1e-6 * size) & (points <= high + 1e-6 * size)).all(axis=-1)
        outside = self._overshoot(points - self._origin()[: self.dimension])
        return np.where(in_box, np.maximum(outside, 0) / size, np.inf)

    def _overshoot(self, offsets: Array) -> Array:
        """How far points of the bounding box, measured from the centre, lie outside the shape."""
        return np.zeros(offsets.shape[:-1])

    def draw(self, occ: Any, unit: float, shift: Array) -> tuple[int, int]:
        """Add the shape, moved by `shift`, to the gmsh model; return its dimension and tag."""
        entity = (self.dimension - self.is_flat, self._draw(occ, unit))
        occ.translate([entity], *(self._origin() + shift) / unit)
        return entity

    def _origin(self) -> Array:
        center = () if self.center is None else self.center
        return np.pad(np.asarray(center, dtype=float), (0, 3 - len(center)))

    @abstractmethod
    def _check(self) -> None: ...

    @abstractmethod
    def _extent(self) -> Array:
        """The bounding box about the centre, shaped (2, 3)."""

    @abstractmethod
    def _draw(self, occ: Any, unit: float) -> int: ...


def _centred(x: float, y: float, z: float) -> Array:
    return np.outer([-0.5, 0.5], [x, y, z])


def _check_sizes(size: Sequence[float], count: int) -> None:
    for length in reals("size", size, count):
        positive("size", length)


@dataclass(frozen=True, eq=False)
class Strip(Shape):
    """A flat sheet of a 2D structure, infinitely long in z."""

    width: float
    material: Sheet | PerfectConductor
    sheet_dimension = 2

    def _check(self) -> None:
        positive("width", self.width)

    def _extent(self) -> Array:
        return _centred(self.width, 0, 0)

    def _draw(self, occ: Any, unit: float) -> int:
        return occ.addLine(*(occ.addPoint(*end) for end in self._extent() / unit))


@dataclass(frozen=True, eq=False)
class _Round(Shape):
    radius: float
    material: AnyMaterial

    def _check(self) -> None:
        positive("radius", self.radius)

    def _extent(self) -> Array:
        return 2 * self.radius * _centred(1, 1, self.body_dimension == 3)

    def _overshoot(self, offsets: Array) -> Array:
        return np.linalg.norm(offsets, axis=-1) - self.radius

    def _draw(self, occ: Any, unit: float) -> int:
        return occ.addDisk(0, 0, 0, self.radius / unit, self.radius / unit)


class Circle(_Round):
    """The cross-section of a round wire, in 2D."""

    body_dimension = 2


class Disk(_Round):
    """A round patch of sheet, in 3D."""

    sheet_dimension = 3


class Sphere(_Round):
    body_dimension = 3

    def _draw(self, occ: Any, unit: float) -> int:
        return occ.addSphere(0, 0, 0, self.radius / unit)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Outlined(Shape):
    corner_radius: float = 0.0

    @abstractmethod
    def _corners(self) -> Any: ...

    @property
    def outline(self) -> Outline:
        return Outline(self._corners(), self.corner_radius)

    @property
    def landmarks(self) -> Array:
        corners = self.outline.points + self._origin()[:2]
        if self.dimension == 2:
            return corners
        return np.array([(*corner, z) for corner in corners for z in self.bounds[:, 2]])

    def _check(self) -> None:
        self.outline.check()

    def _extent(self) -> Array:
        return np.pad(self.outline.bounds, ((0, 0), (0, 1)))

    def _overshoot(self, offsets: Array) -> Array:
        return self.outline.overshoot(offsets[..., :2])

    def _draw(self, occ: Any, unit: float) -> int:
        return self.outline.draw(occ, unit)


@dataclass(frozen=True, eq=False)
class Rectangle(_Outlined):
    """Of a bulk material, a bar's cross-section in 2D. Of a sheet, a patch in 3D."""

    size: Sequence[float]
    material: AnyMaterial
    body_dimension, sheet_dimension = 2, 3

    def _corners(self) -> Any:
        _check_sizes(self.size, 2)
        return np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * self.size / 2


@dataclass(frozen=True, eq=False)
class Polygon(_Outlined):
    """As `Rectangle`, with `vertices` measured from `center`."""

    vertices: Sequence[Sequence[float]]
    material: AnyMaterial
    body_dimension, sheet_dimension = 2, 3

    def _corners(self) -> Any:
        return self.vertices


@dataclass(frozen=True, eq=False)
class Prism(_Outlined):
    """A polygon extruded along z, with `center` at half its height."""

    vertices: Sequence[Sequence[float]]
    height: float
    material: Medium | PerfectConductor
    body_dimension = 3

    def _corners(self) -> Any:
        positive("height", self.height)
        return self.vertices

    def _extent(self) -> Array:
        return super()._extent() + _centred(0, 0, self.height)

    def _draw(self, occ: Any, unit: float) -> int:
        base = [(2, super()._draw(occ, unit))]
        occ.translate(base, 0, 0, -self.height / unit / 2)
        return next(tag for dim, tag in occ.extrude(base, 0, 0, self.height / unit) if dim == 3)


@dataclass(frozen=True, eq=False)
class Box(Shape):
    size: Sequence[float]
    material: Medium | PerfectConductor
    body_dimension = 3

    def _check(self) -> None:
        _check_sizes(self.size, 3)

    def _extent(self) -> Array:
        return _centred(*self.size)

    def _draw(self, occ: Any, unit: float) -> int:
        return occ.addBox(*self._extent()[0] / unit, *np.divide(self.size, unit))


@dataclass(frozen=True, eq=False)
class Cylinder(Shape):
    """Its axis is along z, with `center` at half its height."""

    radius: float
    height: float
    material: Medium | PerfectConductor
    body_dimension = 3

    def _radii(self) -> tuple[float, float]:
        return self.radius, self.radius

    def _check(self) -> None:
        positive("radius", self.radius)
        positive("height", self.height)
        not_negative("top_radius", self._radii()[1])

    def _extent(self) -> Array:
        width = 2 * max(self._radii())
        return _centred(width, width, self.height)

    def _overshoot(self, offsets: Array) -> Array:
        radii = np.interp(offsets[..., 2], self._extent()[:, 2], self._radii())
        return np.linalg.norm(offsets[..., :2], axis=-1) - radii

    def _draw(self, occ: Any, unit: float) -> int:
        bottom, top = np.divide(self._radii(), unit)
        axis = (0, 0, -self.height / unit / 2, 0, 0, self.height / unit)
        return occ.addCylinder(*axis, bottom) if top == bottom else occ.addCone(*axis, bottom, top)


@dataclass(frozen=True, eq=False)
class Cone(Cylinder):
    """A cylinder whose radius goes from `radius` at the bottom to `top_radius`."""

    _: KW_ONLY
    top_radius: float = 0.0

    @property
    def landmarks(self) -> Array:
        ends = zip(self._radii(), self._extent()[:, 2], strict=True)
        return np.array([(x * r, 0, z) for r, z in ends for x in (-1, 1)]) + self._origin()

    def _radii(self) -> tuple[float, float]:
        return self.radius, self.top_radius
