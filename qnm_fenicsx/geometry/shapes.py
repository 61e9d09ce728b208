"""The built-in shapes. Sizes are in metres, along the axes before any rotation."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from qnm_fenicsx.errors import InputError, not_negative, positive, reals
from qnm_fenicsx.geometry.outline import Outline
from qnm_fenicsx.geometry.placement import AnyMaterial, Shape
from qnm_fenicsx.materials.media import Medium, PerfectConductor
from qnm_fenicsx.materials.sheets import Sheet
from qnm_fenicsx.materials.tensors import Array

Y_AXIS, Z_AXIS = (0, 1, 0), (0, 0, 1)


def _lengths(name: str, values: Sequence[float], count: int) -> Array:
    return np.array([positive(name, length) for length in reals(name, values, count)])


@dataclass(frozen=True, eq=False)
class Strip(Shape):
    """A flat sheet of a 2D structure, infinitely long in z."""

    width: float
    material: Sheet | PerfectConductor
    sheet_dimension = 2

    def _check(self) -> None:
        positive("width", self.width)

    def _reach(self, directions: Array) -> Array:
        return np.abs(directions[:, 0]) * self.width / 2

    def _draw(self, occ: Any, unit: float) -> int:
        return occ.addLine(*(occ.addPoint(*end) for end in self._extent() / unit))


@dataclass(frozen=True, eq=False)
class _Oval(Shape):
    @abstractmethod
    def _semi_axes(self) -> Array: ...

    def _check(self) -> None:
        self._semi_axes()

    def _reach(self, directions: Array) -> Array:
        radii = self._semi_axes()
        return np.linalg.norm(directions[:, : len(radii)] * radii, axis=1)

    def _overshoot(self, offsets: Array) -> Array:
        return _beyond_oval(offsets, self._semi_axes())

    def _draw(self, occ: Any, unit: float) -> int:
        if len(radii := self._semi_axes() / unit) == 2:
            return _ellipse(occ, *radii)
        if not np.ptp(radii):
            return occ.addSphere(0, 0, 0, radii[0])
        ball = occ.addSphere(0, 0, 0, 1.0)
        occ.dilate([(3, ball)], 0, 0, 0, *radii)
        return ball


def _beyond_oval(offsets: Array, radii: Array) -> Array:
    return (np.linalg.norm(offsets[..., : len(radii)] / radii, axis=-1) - 1) * radii.min()


def _ellipse(occ: Any, x: float, y: float) -> int:
    # The kernel wants the longer axis first.
    return occ.addDisk(0, 0, 0, x, y) if x >= y else occ.addDisk(0, 0, 0, y, x, -1, Z_AXIS, Y_AXIS)


def _extruded(occ: Any, base: int, height: float) -> int:
    occ.translate([(2, base)], 0, 0, -height / 2)
    return next(tag for dim, tag in occ.extrude([(2, base)], 0, 0, height) if dim == 3)


@dataclass(frozen=True, eq=False)
class _Round(_Oval):
    radius: float
    material: AnyMaterial

    def _semi_axes(self) -> Array:
        return np.full(max(self.body_dimension, 2), positive("radius", self.radius))


class Circle(_Round):
    """The cross-section of a round wire, in 2D."""

    body_dimension = 2


class Disk(_Round):
    """A round patch of sheet, in 3D."""

    sheet_dimension = 3


class Sphere(_Round):
    body_dimension = 3


@dataclass(frozen=True, eq=False)
class Ellipse(_Oval):
    """With the semi-axes `radii`. Of a bulk material, a wire in 2D. Of a sheet, a patch in 3D."""

    radii: Sequence[float]
    material: AnyMaterial
    body_dimension, sheet_dimension = 2, 3

    def _semi_axes(self) -> Array:
        return _lengths("radii", self.radii, 2)


@dataclass(frozen=True, eq=False)
class Ellipsoid(_Oval):
    """With the semi-axes `radii` along x, y and z."""

    radii: Sequence[float]
    material: Medium | PerfectConductor
    body_dimension = 3

    def _semi_axes(self) -> Array:
        return _lengths("radii", self.radii, 3)


@dataclass(frozen=True, eq=False)
class EllipticCylinder(_Oval):
    """An ellipse with the semi-axes `radii`, extruded along z, with `center` at half its height."""

    radii: Sequence[float]
    height: float
    material: Medium | PerfectConductor
    body_dimension = 3

    def _semi_axes(self) -> Array:
        positive("height", self.height)
        return _lengths("radii", self.radii, 2)

    def _reach(self, directions: Array) -> Array:
        return super()._reach(directions) + np.abs(directions[:, 2]) * self.height / 2

    def _draw(self, occ: Any, unit: float) -> int:
        return _extruded(occ, super()._draw(occ, unit), self.height / unit)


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
        heights = self._extent()[: self.dimension - 1, 2]
        return self._placed(np.array([(*xy, z) for xy in self.outline.points for z in heights]))

    def _check(self) -> None:
        self.outline.check()

    def _reach(self, directions: Array) -> Array:
        """Of the polygon before rounding."""
        return (directions[:, :2] @ self.outline.points.T).max(axis=1)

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
        return np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * _lengths("size", self.size, 2) / 2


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

    def _reach(self, directions: Array) -> Array:
        return super()._reach(directions) + np.abs(directions[:, 2]) * self.height / 2

    def _draw(self, occ: Any, unit: float) -> int:
        return _extruded(occ, super()._draw(occ, unit), self.height / unit)


@dataclass(frozen=True, eq=False)
class Box(Shape):
    """`corner_radius` rounds all its edges and corners."""

    size: Sequence[float]
    material: Medium | PerfectConductor
    _: KW_ONLY
    corner_radius: float = 0.0
    body_dimension = 3

    def _core(self) -> Array:
        """The half-sides of the box that the rounding wraps."""
        return _lengths("size", self.size, 3) / 2 - not_negative(
            "corner_radius", self.corner_radius
        )

    def _check(self) -> None:
        if self._core().min() <= 0:
            raise InputError(
                f"corner_radius {self.corner_radius:g} m must be under half of each side"
            )

    def _reach(self, directions: Array) -> Array:
        return np.abs(directions) @ self._core() + self.corner_radius

    def _overshoot(self, offsets: Array) -> Array:
        outside = np.maximum(np.abs(offsets) - self._core(), 0)
        return np.linalg.norm(outside, axis=-1) - self.corner_radius

    def _draw(self, occ: Any, unit: float) -> int:
        older = set(occ.getEntities(1))
        box = occ.addBox(*self._extent()[0] / unit, *np.divide(self.size, unit))
        if not self.corner_radius:
            return box
        edges = [tag for _, tag in sorted(set(occ.getEntities(1)) - older)]
        return occ.fillet([box], edges, [round(self.corner_radius / unit, 11)])[0][1]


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

    def _reach(self, directions: Array) -> Array:
        across = np.outer(np.linalg.norm(directions[:, :2], axis=1), self._radii())
        return (across + np.outer(directions[:, 2], (-0.5, 0.5)) * self.height).max(axis=1)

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
        return self._placed(np.array([(x * r, 0, z) for r, z in ends for x in (-1, 1)]))

    def _radii(self) -> tuple[float, float]:
        return self.radius, self.top_radius
