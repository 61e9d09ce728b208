"""A closed polygon whose corners may be rounded."""

from itertools import combinations
from typing import Any

import numpy as np

from qnm_fenicsx.errors import InputError, not_negative, reals
from qnm_fenicsx.materials.tensors import Array


def _cross(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


class Outline:
    def __init__(self, vertices: Any, radius: float) -> None:
        self.radius = not_negative("corner_radius", radius)
        points = np.array([reals("each of the vertices", vertex, 2) for vertex in vertices])
        if len(points) > 3 and (points[0] == points[-1]).all():
            points = points[:-1]
        if len(points) < 3 or len(np.unique(points, axis=0)) < len(points):
            raise InputError("vertices must be three or more different points")
        self.points = points
        sides = np.roll(points, -1, axis=0) - points
        self.lengths = np.linalg.norm(sides, axis=1)
        self.leaving = sides / self.lengths[:, None]
        self.arriving = np.roll(self.leaving, 1, axis=0)
        self.turns = np.arctan2(
            _cross(self.arriving, self.leaving), np.sum(self.arriving * self.leaving, axis=1)
        )
        # How far from its vertex each rounding begins.
        self.setbacks = self.radius * np.tan(np.abs(self.turns) / 2)

    def check(self) -> None:
        sides = zip(self.points, np.roll(self.points, -1, axis=0), strict=True)
        crossing = any(
            _cross(b - a, c - a) * _cross(b - a, d - a) < 0
            and _cross(d - c, a - c) * _cross(d - c, b - c) < 0
            for (a, b), (c, d) in combinations(sides, 2)
        )
        if crossing or np.abs(self.turns).max() > np.pi - 1e-9:
            raise InputError("vertices must go round the polygon without crossing its sides")
        if (self.setbacks + np.roll(self.setbacks, -1) > self.lengths * (1 + 1e-9)).any():
            raise InputError(f"corner_radius {self.radius:g} m is too large for the sides")

    def overshoot(self, points: Array) -> Array:
        """How far points lie outside; 0 or less within."""
        offsets = points[..., None, :] - self.points
        along = np.clip(np.sum(offsets * self.leaving, axis=-1), 0, self.lengths)
        distances = np.linalg.norm(offsets - along[..., None] * self.leaving, axis=-1).min(axis=-1)
        following = np.roll(offsets, -1, axis=-2)
        angles = np.arctan2(_cross(offsets, following), np.sum(offsets * following, axis=-1))
        sharp = np.where(np.abs(angles.sum(axis=-1)) > np.pi, 0, distances)
        starts, ends, centres = self._arcs()
        is_rounded = np.linalg.norm(offsets, axis=-1) < self.setbacks
        is_rounded &= np.sum((points[..., None, :] - starts) * self.arriving, axis=-1) > 0
        is_rounded &= np.sum((points[..., None, :] - ends) * self.leaving, axis=-1) < 0
        beyond = np.linalg.norm(points[..., None, :] - centres, axis=-1) - self.radius
        beyond *= np.sign(self.turns * self.turns.sum())
        return np.where(is_rounded.any(axis=-1), np.sum(beyond * is_rounded, axis=-1), sharp)

    def _arcs(self) -> tuple[Array, Array, Array]:
        """The start, the end and the centre of each corner's rounding."""
        starts = self.points - self.setbacks[:, None] * self.arriving
        ends = self.points + self.setbacks[:, None] * self.leaving
        inward = np.sign(self.turns)[:, None] * self.arriving[:, ::-1] * (-1, 1)
        return starts, ends, starts + self.radius * inward

    def draw(self, occ: Any, unit: float) -> int:
        starts, ends, centres = self._arcs()
        tiny = 1e-8 * self.lengths.max()
        # Each piece runs from its own point to the next piece's: an arc has a centre, a side none.
        pieces: list[tuple[Array, Array | None]] = []
        for i, following in enumerate(np.roll(starts, -1, axis=0)):
            if self.setbacks[i] > tiny:
                pieces.append((starts[i], centres[i]))
            if np.linalg.norm(following - ends[i]) > tiny:
                pieces.append((ends[i], None))
        tags = [occ.addPoint(*point / unit, 0) for point, _ in pieces]
        curves = []
        for (_, centre), first, last in zip(pieces, tags, [*tags[1:], tags[0]], strict=True):
            if centre is None:
                curves.append(occ.addLine(first, last))
            else:
                pivot = occ.addPoint(*centre / unit, 0)
                curves.append(occ.addCircleArc(first, pivot, last))
                occ.remove([(0, pivot)])
        return occ.addPlaneSurface([occ.addCurveLoop(curves)])
