"""The shapes with straight sides. Sizes are in metres, along the axes before any rotation."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from qnm_fenicsx.errors import InputError, not_negative, positive
from qnm_fenicsx.geometry.outline import Outline
from qnm_fenicsx.geometry.placement import AnyMaterial, Shape, extruded, lengths
from qnm_fenicsx.materials.media import Medium, PerfectConductor
from qnm_fenicsx.materials.sheets import Sheet
from qnm_fenicsx.materials.tensors import Array


@dataclass(frozen=True, eq=False)
class Strip(Shape):
    """A flat sheet of a 2D structure, infinitely long in z.

    It also takes `center`, `coating`, `rotation` and `rotation_axis`, as every `Shape` does.

    Args:
        width: Along x, in metres.
        material: A `Sheet`, `hole` or `pec`.
    """

    width: float
    material: Sheet | PerfectConductor
    sheet_dimension = 2

    def _check(self) -> None:
        positive("width", self.width)

    def _reach(self, directions: Array) -> Array:
        return np.abs(directions[:, 0]) * self.width / 2

    def _draw(self, occ: Any, unit: float) -> int:
        return occ.addLine(*(occ.addPoint(*end) for end in self._extent() / unit))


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
    """A bar's cross-section in 2D, or a patch in 3D.

    It also takes `center`, `coating`, `rotation` and `rotation_axis`, as every `Shape` does.

    Args:
        size: Along x and y, in metres.
        material: A `Medium` or `pec` for a body in 2D; a `Sheet` or `hole` for a patch in 3D.
        corner_radius: Of the rounded corners, in metres.
    """

    size: Sequence[float]
    material: AnyMaterial
    body_dimension, sheet_dimension = 2, 3

    def _corners(self) -> Any:
        return np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * lengths("size", self.size, 2) / 2


@dataclass(frozen=True, eq=False)
class Polygon(_Outlined):
    """Any cross-section in 2D, or any patch in 3D.

    It also takes `center`, `coating`, `rotation` and `rotation_axis`, as every `Shape` does.

    Args:
        vertices: Pairs (x, y) in their order, in metres from `center`.
        material: A `Medium` or `pec` for a body in 2D; a `Sheet` or `hole` for a patch in 3D.
        corner_radius: Of the rounded corners, in metres.
    """

    vertices: Sequence[Sequence[float]]
    material: AnyMaterial
    body_dimension, sheet_dimension = 2, 3

    def _corners(self) -> Any:
        return self.vertices


@dataclass(frozen=True, eq=False)
class Prism(_Outlined):
    """A polygon extruded along z.

    It also takes `center`, `coating`, `rotation` and `rotation_axis`, as every `Shape` does.

    Args:
        vertices: Pairs (x, y) in their order, in metres from `center`.
        height: Along z, in metres. `center` lies at half of it.
        material: A `Medium`, or `pec`.
        corner_radius: Of the upright edges, in metres.
    """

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
        return extruded(occ, super()._draw(occ, unit), self.height / unit)


@dataclass(frozen=True, eq=False)
class Box(Shape):
    """A cuboid.

    It also takes `center`, `coating`, `rotation` and `rotation_axis`, as every `Shape` does.

    Args:
        size: Along x, y and z, in metres.
        material: A `Medium`, or `pec`.
        corner_radius: Rounds all its edges and corners, in metres.
    """

    size: Sequence[float]
    material: Medium | PerfectConductor
    _: KW_ONLY
    corner_radius: float = 0.0
    body_dimension = 3

    def _core(self) -> Array:
        """The half-sides of the box that the rounding wraps."""
        return lengths("size", self.size, 3) / 2 - not_negative("corner_radius", self.corner_radius)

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
    """A round cylinder along z.

    It also takes `center`, `coating`, `rotation` and `rotation_axis`, as every `Shape` does.

    Args:
        radius: In metres.
        height: Along z, in metres. `center` lies at half of it.
        material: A `Medium`, or `pec`.
    """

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
    """A cone along z, which may be cut off.

    It also takes `center`, `coating`, `rotation` and `rotation_axis`, as every `Shape` does.

    Args:
        radius: At the bottom, in metres.
        height: Along z, in metres. `center` lies at half of it.
        material: A `Medium`, or `pec`.
        top_radius: In metres.
    """

    _: KW_ONLY
    top_radius: float = 0.0

    @property
    def landmarks(self) -> Array:
        ends = zip(self._radii(), self._extent()[:, 2], strict=True)
        return self._placed(np.array([(x * r, 0, z) for r, z in ends for x in (-1, 1)]))

    def _radii(self) -> tuple[float, float]:
        return self.radius, self.top_radius
