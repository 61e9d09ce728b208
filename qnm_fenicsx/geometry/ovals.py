"""The round and the elliptic shapes. Sizes are in metres, before any rotation."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qnm_fenicsx.errors import positive
from qnm_fenicsx.geometry.placement import AnyMaterial, Shape, extruded, lengths
from qnm_fenicsx.materials.media import Medium, PerfectConductor
from qnm_fenicsx.materials.tensors import Array

Y_AXIS, Z_AXIS = (0, 1, 0), (0, 0, 1)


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


@dataclass(frozen=True, eq=False)
class _Round(_Oval):
    radius: float
    material: AnyMaterial

    def _semi_axes(self) -> Array:
        return np.full(max(self.body_dimension, 2), positive("radius", self.radius))


class Circle(_Round):
    """The cross-section of a round wire, in 2D.

    It also takes `center`, `coating`, `rotation` and `rotation_axis`, as every `Shape` does.

    Args:
        radius: In metres.
        material: A `Medium`, or `pec`.
    """

    body_dimension = 2


class Disk(_Round):
    """A round patch of sheet, in 3D.

    It also takes `center`, `coating`, `rotation` and `rotation_axis`, as every `Shape` does.

    Args:
        radius: In metres.
        material: A `Sheet`, `hole` or `pec`.
    """

    sheet_dimension = 3


class Sphere(_Round):
    """A ball.

    It also takes `center`, `coating`, `rotation` and `rotation_axis`, as every `Shape` does.

    Args:
        radius: In metres.
        material: A `Medium`, or `pec`.
    """

    body_dimension = 3


@dataclass(frozen=True, eq=False)
class Ellipse(_Oval):
    """An elliptic wire in 2D, or an elliptic patch in 3D.

    It also takes `center`, `coating`, `rotation` and `rotation_axis`, as every `Shape` does.

    Args:
        radii: The semi-axes along x and y, in metres.
        material: A `Medium` or `pec` for a body in 2D; a `Sheet` or `hole` for a patch in 3D.
    """

    radii: Sequence[float]
    material: AnyMaterial
    body_dimension, sheet_dimension = 2, 3

    def _semi_axes(self) -> Array:
        return lengths("radii", self.radii, 2)


@dataclass(frozen=True, eq=False)
class Ellipsoid(_Oval):
    """A ball with three semi-axes.

    It also takes `center`, `coating`, `rotation` and `rotation_axis`, as every `Shape` does.

    Args:
        radii: Along x, y and z, in metres.
        material: A `Medium`, or `pec`.
    """

    radii: Sequence[float]
    material: Medium | PerfectConductor
    body_dimension = 3

    def _semi_axes(self) -> Array:
        return lengths("radii", self.radii, 3)


@dataclass(frozen=True, eq=False)
class EllipticCylinder(_Oval):
    """An ellipse extruded along z.

    It also takes `center`, `coating`, `rotation` and `rotation_axis`, as every `Shape` does.

    Args:
        radii: The semi-axes along x and y, in metres.
        height: Along z, in metres. `center` lies at half of it.
        material: A `Medium`, or `pec`.
    """

    radii: Sequence[float]
    height: float
    material: Medium | PerfectConductor
    body_dimension = 3

    def _semi_axes(self) -> Array:
        positive("height", self.height)
        return lengths("radii", self.radii, 2)

    def _reach(self, directions: Array) -> Array:
        return super()._reach(directions) + np.abs(directions[:, 2]) * self.height / 2

    def _draw(self, occ: Any, unit: float) -> int:
        return extruded(occ, super()._draw(occ, unit), self.height / unit)
