"""Whether a structure is a body of revolution, and its section through the axis."""

from dataclasses import replace
from typing import Any

import numpy as np

from qnm_fenicsx.errors import NEGLIGIBLE
from qnm_fenicsx.geometry import ovals, shapes
from qnm_fenicsx.geometry.light import Dipole
from qnm_fenicsx.geometry.placement import Shape
from qnm_fenicsx.geometry.structure import GmshGeometry, Structure
from qnm_fenicsx.geometry.turned import Turned
from qnm_fenicsx.materials.tensors import are_equal

Axis = tuple[float, float]  # where it meets the stack, in metres


def common_axis(structure: Structure, light: Any) -> Axis | None:
    """The vertical one of all shapes and linear tensors. In a bare stack, that of a dipole."""
    if structure.periods or isinstance(structure.shapes, GmshGeometry):
        return None
    tensors = [tensor for material in structure.laws for tensor in material.tensors]
    if not all(are_equal(t, np.diag([t[0, 0], t[0, 0], t[2, 2]])) for t in tensors):
        return None
    if not structure.drawn:
        is_solid = isinstance(light, Dipole) and len(light.position) == 3
        return (float(light.position[0]), float(light.position[1])) if is_solid else None
    if any(_section(shape) is None for shape in structure.drawn):
        return None
    centres = np.array([shape.origin[:2] for shape in structure.drawn])
    size = min(np.ptp(shape.bounds, axis=0).max() for shape in structure.drawn)
    if np.ptp(centres, axis=0).max() > NEGLIGIBLE * size:
        return None
    return float(centres[0, 0]), float(centres[0, 1])


def section_of(structure: Structure) -> Structure:
    """The 2D structure, with x for ρ and y for z, whose half x > 0 is turned."""
    return replace(structure, shapes=list(filter(None, map(_section, structure.drawn))))


def in_section(axis: Any, points: Any) -> Any:
    """(ρ, z) of points in space."""
    points = np.asarray(points, dtype=float)
    return np.stack([np.linalg.norm(points[..., :2] - axis, axis=-1), points[..., 2]], axis=-1)


def in_space(axis: Any, points: Any, azimuths: Any) -> Any:
    """Points (ρ, z) at azimuths that broadcast against them."""
    radii, heights = points[..., 0], points[..., 1] + 0 * azimuths
    across = axis[0] + radii * np.cos(azimuths), axis[1] + radii * np.sin(azimuths)
    return np.stack([*across, heights], axis=-1)


def _section(shape: Shape) -> Shape | None:
    upward = shape.normal[2]
    material: Any = shape.filling
    if shape.dimension == 2 or not (
        isinstance(shape, ovals.Sphere) or abs(upward) > 1 - NEGLIGIBLE
    ):
        return None
    placed: dict[str, Any] = {"center": (0.0, shape.origin[2]), "coating": shape.coating}
    radii = getattr(shape, "radii", None)
    if radii is not None and abs(radii[0] / radii[1] - 1) > NEGLIGIBLE:
        return None
    radius = getattr(shape, "radius", 0.0) if radii is None else radii[0]
    match shape:
        case ovals.Sphere():
            return ovals.Circle(radius, material, **placed)
        case ovals.Ellipsoid():
            return ovals.Ellipse((radius, shape.radii[2]), material, **placed)
        case ovals.Disk() | ovals.Ellipse():
            return shapes.Strip(2 * radius, material, **placed)
        case Turned() if shape.is_flat:
            inner, outer = shape.profile[:2, 0]
            return shapes.Strip(
                outer - inner, material, center=((inner + outer) / 2, shape.origin[2])
            )
        case Turned():
            corners = shape.profile * (1, np.sign(upward))
            return shapes.Polygon(
                corners.tolist(), material, corner_radius=shape.corner_radius, **placed
            )
        case shapes.Cone():
            top, half = shape.top_radius, np.sign(upward) * shape.height / 2
            outline = [(-radius, -half), (radius, -half), (top, half), (-top, half)]
            return shapes.Polygon(outline[: 4 if top else 3], material, **placed)
        case shapes.Cylinder() | ovals.EllipticCylinder():
            return shapes.Rectangle((2 * radius, shape.height), material, **placed)
    return None
