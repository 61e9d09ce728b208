"""The shapes that are turned about z from a section. Sizes are in metres."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from qnm_fenicsx.errors import InputError, positive
from qnm_fenicsx.geometry.outline import Outline
from qnm_fenicsx.geometry.placement import AnyMaterial, Shape
from qnm_fenicsx.materials.media import Medium, PerfectConductor
from qnm_fenicsx.materials.tensors import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Turned(Shape):
    corner_radius: float = 0.0
    body_dimension = 3

    @property
    @abstractmethod
    def profile(self) -> Array:
        """Its section's corners (ρ, z). One that reaches the axis goes on as its mirror image."""

    @property
    def landmarks(self) -> Array:
        return self._placed(np.array([(x * r, 0, z) for r, z in self.profile for x in (-1, 1)]))

    def _reach(self, directions: Array) -> Array:
        across = np.linalg.norm(directions[:, :2], axis=1)
        return (np.column_stack([across, directions[:, 2]]) @ self.profile.T).max(axis=1)

    def _overshoot(self, offsets: Array) -> Array:
        section = np.stack([np.linalg.norm(offsets[..., :2], axis=-1), offsets[..., 2]], axis=-1)
        return Outline(self.profile, self.corner_radius).overshoot(section)

    def _draw(self, occ: Any, unit: float) -> int:
        face = [(2, Outline(self.profile, self.corner_radius).draw(occ, unit))]
        if self.profile[:, 0].min() < 0:
            size = 2 * np.abs(self.profile).max() / unit
            face = occ.intersect(face, [(2, occ.addRectangle(0, -size, 0, size, 2 * size))])[0]
        # As arrays, the angles escape the rounding that lengths get.
        occ.rotate(face, 0, 0, 0, 1, 0, 0, np.array(np.pi / 2))
        turned = occ.revolve(face, 0, 0, 0, 0, 0, 1, np.array(2 * np.pi))
        occ.remove(face)
        return next(tag for dimension, tag in turned if dimension == 3)


@dataclass(frozen=True, eq=False)
class Ring(Turned):
    """A flat ring of sheet, or a body with a rectangular section.

    It also takes `center`, `coating`, `rotation` and `rotation_axis`, as every `Shape` does.

    Args:
        inner_radius: In metres.
        outer_radius: In metres.
        material: A `Sheet` or `hole` for a flat ring; a `Medium` or `pec` for a body.
        height: Of a body, along z, in metres. `center` lies at half of it.
        corner_radius: Rounds a body's edges, in metres. Half of a square section makes a torus.
    """

    inner_radius: float
    outer_radius: float
    material: AnyMaterial
    _: KW_ONLY
    height: float | None = None
    sheet_dimension = 3

    @property
    def is_flat(self) -> bool:
        return (
            self.height is None if isinstance(self.filling, PerfectConductor) else super().is_flat
        )

    @property
    def profile(self) -> Array:
        inner, outer, top = self.inner_radius, self.outer_radius, (self.height or 0) / 2
        return np.array([(inner, -top), (outer, -top), (outer, top), (inner, top)])

    def _check(self) -> None:
        if positive("inner_radius", self.inner_radius) >= positive(
            "outer_radius", self.outer_radius
        ):
            raise InputError("inner_radius must be less than outer_radius")
        if self.is_flat and (self.height is not None or self.corner_radius):
            raise InputError("a ring of sheet takes no height and no corner_radius")
        if not self.is_flat:
            positive("height", self.height)
            Outline(self.profile, self.corner_radius).check()

    def _overshoot(self, offsets: Array) -> Array:
        if not self.is_flat:
            return super()._overshoot(offsets)
        radii = np.linalg.norm(offsets[..., :2], axis=-1)
        return np.maximum(self.inner_radius - radii, radii - self.outer_radius)

    def _draw(self, occ: Any, unit: float) -> int:
        if not self.is_flat:
            return super()._draw(occ, unit)
        rims = (occ.addCircle(0, 0, 0, r / unit) for r in (self.outer_radius, self.inner_radius))
        return occ.addPlaneSurface([occ.addCurveLoop([rim]) for rim in rims])


@dataclass(frozen=True, eq=False)
class Revolved(Turned):
    """A body that is turned about z from your own outline.

    It also takes `center`, `coating`, `rotation` and `rotation_axis`, as every `Shape` does.

    Args:
        vertices: Pairs (ρ, z) in order, in metres from `center`. One side may lie on the axis.
        material: A `Medium`, or `pec`.
        corner_radius: Rounds every edge and tip, in metres.
    """

    vertices: Sequence[Sequence[float]]
    material: Medium | PerfectConductor

    @property
    def profile(self) -> Array:
        points = Outline(self.vertices, 0).points
        on_axis = points[:, 0] == 0
        points = points[~(on_axis & np.roll(on_axis, 1) & np.roll(on_axis, -1))]
        on_axis = points[:, 0] == 0
        if not on_axis.any():
            return points
        if on_axis.sum() != 2 or not (ends := on_axis & np.roll(on_axis, 1)).any():
            raise InputError(
                "vertices may meet the axis along one side only. For a hollow, add a later shape"
            )
        chain = np.roll(points, -ends.argmax(), axis=0)
        whole = np.vstack([chain, chain[-2:0:-1] * (-1, 1)])
        # A flat end has no corner on the axis.
        return whole[(whole[:, 0] != 0) | (whole[:, 1] != np.roll(whole[:, 1], 1))]

    def _check(self) -> None:
        outline = Outline(self.vertices, 0)
        if outline.points[:, 0].min() < 0:
            raise InputError(
                "the first number of each vertex is a radius, and must not be negative"
            )
        outline.check()
        Outline(self.profile, self.corner_radius).check()
