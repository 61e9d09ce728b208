"""Mirror planes through the origin: whether a structure has them."""

from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np

from qnm_fenicsx.errors import NEGLIGIBLE
from qnm_fenicsx.geometry.placement import Shape
from qnm_fenicsx.geometry.structure import GmshGeometry, Structure
from qnm_fenicsx.materials.tensors import Array

TOUCHING = 1e-7  # of a shape's size: the distance within which gmsh merges two points


def why_not_mirrored(structure: Structure, dimension: int, axis: int, bloch: Array) -> str | None:
    """What breaks the symmetry across an axis, if anything. An imported mesh is taken on trust."""
    stack, flip = structure.stack, np.where(np.arange(3) == axis, -1, 1)
    if axis >= dimension:
        return "a 2D structure has none"
    if structure.lattice.shear and axis < 2:
        return "the cell of a skew lattice has none"
    if bloch[axis]:
        return "the light's angle or the Bloch vector breaks it"
    if axis == dimension - 1 and (len(set(stack.media)) > 1 or stack.sheets):
        return "the stack breaks it"
    for material in structure.laws:
        if any((np.outer(flip, flip) * tensor != tensor).any() for tensor in material.tensors):
            return f"the tensors of {material.label} break it"
    shapes = structure.drawn
    for i, shape in enumerate(shapes):
        images = [j for j, other in enumerate(shapes) if _is_image(shape, other, flip, structure)]
        if not images:
            return f"shape {i + 1} has no mirror image"
        # What lies between a shape and its image in the list would cover only one of them.
        first, last = sorted((i, min(images, key=lambda j: abs(j - i))))
        if any(_overlap(shapes[first], other, structure) for other in shapes[first + 1 : last + 1]):
            return f"shape {first + 1} is covered, but its mirror image is not"
        has_sheet = shape.is_flat or shape.coating is not None
        if has_sheet and _touches_plane(shape, axis, () if shape.is_flat else structure.periods):
            return f"the sheet of shape {i + 1} lies in the plane, or ends there"
    return None


def own_mirrors(structure: Structure, dimension: int, bloch: Array) -> tuple[int, ...]:
    """The axes across which a drawn structure can safely be halved.

    Those along the Bloch vector come first, and count only if together they reverse it.
    """
    if isinstance(structure.shapes, GmshGeometry):
        return ()
    axes = {
        axis
        for axis in range(dimension)
        if why_not_mirrored(structure, dimension, axis, np.zeros(3)) is None
        and not any(_touches_plane(shape, axis, ()) for shape in structure.drawn)
    }
    along = set(np.flatnonzero(bloch).tolist())
    return (*sorted(along if along <= axes else ()), *sorted(axes - along))


def _touches_plane(shape: Shape, axis: int, periods: tuple[float, ...]) -> bool:
    ends, slack = np.abs(shape.bounds[:, axis]), TOUCHING * np.ptp(shape.bounds, axis=0).max()
    return bool(np.abs(ends[:, None] - mirror_planes(axis, np.array(periods))).min() <= slack)


def _shifts(structure: Structure, dimension: int) -> list[Array]:
    reach = np.pad(1.5 * structure.lattice.periods, (0, dimension - len(structure.periods)))
    return structure.lattice.within(-reach, reach)


def _overlap(first: Shape, second: Shape, structure: Structure) -> bool:
    low, high = first.bounds
    boxes = (second.bounds + shift for shift in _shifts(structure, first.dimension))
    return any((low <= box[1]).all() and (box[0] <= high).all() for box in boxes)


def _is_image(shape: Shape, other: Shape, flip: Array, structure: Structure) -> bool:
    def makeup(of: Shape) -> tuple[object, ...]:
        return type(of), of.filling, of.coating, getattr(of, "corner_radius", 0.0)

    if makeup(shape) != makeup(other):
        return False
    if shape.rotation or other.rotation:
        # A box's corners do not tell which way a cylinder in it points.
        across = np.abs(shape.normal * flip @ other.normal)
        if hasattr(shape, "height") and across < 1 - NEGLIGIBLE:
            return False
    image, slack = (
        shape.landmarks * flip[: shape.dimension],
        NEGLIGIBLE * np.ptp(shape.bounds, axis=0).max(),
    )
    for shift in _shifts(structure, shape.dimension):
        distances = np.abs(image[:, None] + shift - other.landmarks).max(axis=2)
        if max(distances.min(axis=0).max(), distances.min(axis=1).max()) <= slack:
            # The same vertices must also be joined in the same order.
            if not hasattr(shape, "vertices"):
                return True
            copies = shape.dimension - 1
            order = distances.argmin(axis=1)[::copies] // copies
            return len(set(np.diff(order) % len(order))) == 1
    return False


def mirror_planes(axis: int, periods: Array) -> list[float]:
    """Of a half. In a periodic structure the cell's face is a mirror plane too."""
    return [0.0, *(period / 2 for period in periods[axis:][:1])]


def named_planes(names: Iterable[str], periods: Array) -> list[tuple[int, float]]:
    """The axis and the coordinate of every plane of the mirrors across "x", "y" or "z"."""
    axes = map("xyz".index, names)
    return [(axis, plane) for axis in axes for plane in mirror_planes(axis, periods)]


def mirror_images(mirrors: Any) -> list[tuple[Array, Array]]:
    """For the structure and each image, the signs of the coordinates and of (E, ∇×E)."""
    images = []
    for chosen in product((False, True), repeat=len(mirrors)):
        flips, signs = np.ones(3), np.ones(6)
        for (name, wall), is_flipped in zip(mirrors.items(), chosen, strict=True):
            if is_flipped:
                flip = np.where(np.arange(3) == "xyz".index(name), -1, 1)
                flips *= flip
                signs *= np.concatenate([flip, -flip]) * (1 if wall == "pmc" else -1)
        images.append((flips, signs))
    return images
