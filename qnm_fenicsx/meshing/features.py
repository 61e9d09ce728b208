"""The points, curves and surfaces of the current gmsh model, and the distances between them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import gmsh
import numpy as np

from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.meshing.gmsh_model import box_of

TANGENT = np.cos(np.radians(1))


@dataclass(frozen=True)
class Feature:
    dimension: int
    tag: int

    @cached_property
    def box(self) -> Array:
        return box_of(self.dimension, self.tag)

    @property
    def extent(self) -> float:
        return float(np.linalg.norm(self.box[1] - self.box[0]))

    @cached_property
    def parameters(self) -> Array:
        low, high = gmsh.model.getParametrizationBounds(self.dimension, self.tag)
        count = 48 if self.dimension == 1 else 12
        ends = zip(low, high, strict=True)
        grid = np.meshgrid(*(np.linspace(a, b, 2 * count + 1)[1::2] for a, b in ends))
        return np.stack(grid, axis=-1).ravel()

    @cached_property
    def radius(self) -> float:
        """Of curvature."""
        if gmsh.model.getType(self.dimension, self.tag) in ("Point", "Line", "Plane"):
            return np.inf
        curvature = np.abs(gmsh.model.getCurvature(self.dimension, self.tag, self.parameters))
        typical = np.quantile(curvature, 0.9 if self.dimension == 1 else 0.5)
        return float(1 / typical) if typical * self.extent > 1e-6 else np.inf

    @cached_property
    def points(self) -> Array:
        parameters: Any = self.parameters if self.dimension else []
        return gmsh.model.getValue(self.dimension, self.tag, parameters).reshape(-1, 3)

    @cached_property
    def ends(self) -> set[int]:
        if self.dimension == 0:
            return {self.tag}
        entity = [(self.dimension, self.tag)]
        return {tag for _, tag in gmsh.model.getBoundary(entity, False, False, recursive=True)}

    def is_seam_of(self, surface: int) -> bool:
        """Whether a closed surface meets itself along this curve."""
        curves = gmsh.model.getBoundary([(2, surface)], combined=False, oriented=False)
        return sum(abs(tag) == self.tag for _, tag in curves) > 1

    def is_smooth_joint(self, surfaces: Any) -> bool:
        """Whether they meet along this curve with one normal, and some are curved: a rounding."""
        if len(surfaces) < 2 or all(np.isinf(Feature(2, tag).radius) for tag in surfaces):
            return False
        point, model = self.points[len(self.points) // 2], gmsh.model
        normals = [
            model.getNormal(tag, model.getParametrization(2, tag, point)) for tag in surfaces
        ]
        return bool(np.abs(np.dot(normals, normals[0])).min() > TANGENT)

    def distances(self, points: Array) -> Array:
        nearest = gmsh.model.getClosestPoint(self.dimension, self.tag, points.ravel())[0]
        # The kernel projects on the untrimmed curve or surface.
        return np.linalg.norm(np.clip(nearest.reshape(-1, 3), *self.box) - points, axis=1)

    def gap_to(self, other: "Feature") -> tuple[float, Array]:
        """The least distance from this feature's sample points to `other`, and that point."""
        distances = other.distances(self.points)
        return float(distances.min()), self.points[distances.argmin()]

    def box_gap(self, other: "Feature") -> float:
        apart = np.maximum(self.box[0] - other.box[1], other.box[0] - self.box[1])
        return float(np.linalg.norm(np.maximum(apart, 0)))

    @property
    def departures(self) -> list[tuple[Array, Array]]:
        """A curve's two ends, each with the unit tangent along which it leaves there."""
        ends = np.ravel(gmsh.model.getParametrizationBounds(1, self.tag))
        points = gmsh.model.getValue(1, self.tag, ends).reshape(2, 3)
        tangents = gmsh.model.getDerivative(1, self.tag, ends).reshape(2, 3) * [[1], [-1]]
        return list(zip(points, tangents / np.linalg.norm(tangents, axis=1)[:, None], strict=True))
