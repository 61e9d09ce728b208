"""Growing a mesh outwards from a flat face, in layers of long cells."""

from dataclasses import dataclass, replace

import numpy as np

from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.meshing.simplices import (
    BARE,
    Simplices,
    barycentric,
    facet_vertices,
    node_element,
)


@dataclass(frozen=True)
class Slice:
    """One layer of cells. With no material, each cell continues the one that it grows from."""

    thickness: float
    absorbs: bool = False
    material: int | None = None


def extrude(mesh: Simplices, face: Array, axis: int, sign: int, slices: list[Slice]) -> Simplices:
    """Add `slices` to the facets marked in `face`, going along `axis` in the direction `sign`."""
    dimension = mesh.dimension
    cells, facets = np.nonzero(face)
    local = facet_vertices(dimension)[facets]
    # Prisms split in the order of their vertex numbers agree on every face that they share.
    local = np.take_along_axis(local, np.argsort(mesh.vertices[cells[:, None], local]), axis=1)
    inner, base = mesh.vertices[cells[:, None], local], mesh.corners[cells[:, None], local]
    compact = np.unique(inner, return_inverse=True)[1]
    blend = barycentric(node_element(dimension, mesh.order).points)
    direction = np.arange(dimension) == axis
    parts, next_vertex = [mesh], mesh.vertices.max() + 1
    for layer in slices:
        outer, top = next_vertex + compact, base + sign * layer.thickness * direction
        material = mesh.material[cells]
        if layer.material is not None:
            material = np.full_like(material, layer.material)
        for i in range(dimension):
            parts.append(
                Simplices(
                    vertices=np.hstack([inner[:, : i + 1], outer[:, i:]]),
                    nodes=blend @ np.hstack([base[:, : i + 1], top[:, i:]]),
                    material=material,
                    facet_tags=np.full((len(cells), dimension + 1), BARE),
                    stretched=mesh.stretched[cells] | (direction & layer.absorbs),
                    at_metal_corner=np.zeros(len(cells), dtype=bool),
                )
            )
        inner, base, next_vertex = outer, top, outer.max() + 1
    return Simplices.join(parts)


def thin_corners(mesh: Simplices) -> Simplices:
    """Merge cells where PMLs cross, so that their number grows as the layers', not its power.

    A vertex keeps its depth only along the axes in which it lies deepest. The PMLs must have
    the same slices on all sides.
    """
    absorbing = mesh.in_pml
    if mesh.stretched.sum(axis=1).max() < 2:
        return mesh
    part, inner = mesh[absorbing], mesh[~absorbing].bounds
    corners = part.corners
    feet = np.clip(corners, *inner)
    depths = np.abs(corners - feet)
    moved = np.where(depths > (1 - 1e-6) * depths.max(axis=2, keepdims=True), corners, feet)
    # Each new position is that of another vertex, whose number the moved one takes.
    points = np.concatenate([corners, moved]).reshape(-1, mesh.dimension)
    scale = 1e-9 * np.ptp(inner, axis=0).max()
    ranks = [_ranks(column, scale) for column in points.T]
    _, first, same = np.unique(np.transpose(ranks), axis=0, return_index=True, return_inverse=True)
    vertices = part.vertices.ravel()[first[same[part.vertices.size :]]].reshape(len(part), -1)
    blend = barycentric(node_element(mesh.dimension, mesh.order).points)
    part = replace(part, vertices=vertices, nodes=blend @ moved)
    is_whole = (np.diff(np.sort(vertices, axis=1), axis=1) > 0).all(axis=1)
    return Simplices.join([mesh[~absorbing], part[is_whole]])


def _ranks(values: Array, tolerance: float) -> Array:
    """Equal for values that differ by rounding alone."""
    order = np.argsort(values)
    ranks = np.empty(len(values), dtype=int)
    ranks[order] = np.cumsum(np.diff(values[order], prepend=values[order[0]]) > tolerance)
    return ranks
