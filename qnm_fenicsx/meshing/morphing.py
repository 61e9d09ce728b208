"""Carrying a mesh over to a slightly different structure, cell for cell."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qnm_fenicsx.errors import NEGLIGIBLE, InputError
from qnm_fenicsx.geometry.lattice import Lattice
from qnm_fenicsx.geometry.placement import Shape
from qnm_fenicsx.geometry.shapes import Box
from qnm_fenicsx.geometry.structure import Structure
from qnm_fenicsx.materials.media import pec
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.meshing.simplices import Simplices, facet_vertices
from qnm_fenicsx.meshing.sliding import Sliding

ROUGH = 3e-3  # how far, over its size, a mesh may stray from a shape's curved face


def stack_motion(old: Structure, new: Structure) -> Callable[[Array], Array]:
    """The displacement, in metres, that changes the periods and the layers' thicknesses."""

    def motion(points: Array) -> Array:
        moves = np.zeros_like(points)
        for axis, (before, after) in enumerate(zip(old.periods, new.periods, strict=True)):
            moves[..., axis] = points[..., axis] * (after / before - 1)
        heights = old.stack.heights[::-1]
        moves[..., -1] += np.interp(points[..., -1], heights, new.stack.heights[::-1] - heights)
        return moves

    return motion


def shape_motion(old: Shape, new: Shape, points: Array) -> Array:
    """Stretches the bounding box along each axis; a rounded corner keeps its radius."""
    moves = np.zeros_like(points)
    for axis, (before, after) in enumerate(zip(_knots(old), _knots(new), strict=True)):
        moves[..., axis] = np.interp(points[..., axis], before, after - before)
    return moves


def _knots(shape: Shape) -> list[Array]:
    radius = getattr(shape, "corner_radius", 0.0)
    radii = [radius, radius, radius * isinstance(shape, Box)]
    return [
        np.array([low, low + radius, high - radius, high])
        for (low, high), radius in zip(shape.bounds.T, radii, strict=False)
    ]


def morph(mesh: Simplices, unit: float, old: Structure, new: Structure) -> Simplices:
    """Every interface lands where `new` has it. The cells between follow smoothly."""
    nodes, base = mesh.nodes * unit, stack_motion(old, new)
    if old.periods and np.ptp([s.lattice.shear / s.periods[0] for s in (old, new)]) > NEGLIGIBLE:
        raise InputError("the lattice changes its form. Derivatives cover stretching it only")
    if not base(nodes).any() and all(map(_is_same, old.drawn, new.drawn)):
        return mesh
    # What is solved for is the motion beyond the stack's.
    sliding, still, surfaces = Sliding(mesh), np.zeros_like(nodes), _surfaces(mesh, unit, old)
    unclaimed = mesh.outer_facets & ~np.any([np.zeros_like(mesh.facet_tags), *surfaces], axis=0)
    sliding.guide(unclaimed | _stack_faces(mesh, unit, old), still)
    sliding.fix(np.broadcast_to(mesh.in_pml[:, None], nodes.shape[:2]), still)
    shapes = zip(old.drawn, new.drawn, surfaces, strict=True)
    for number, (before, after, surface) in enumerate(shapes, start=1):
        _check_motion(number, before, after)
        nearest = _nearest_nodes(nodes, before, old.lattice)
        extra = shape_motion(before, after, nearest) - base(nearest)
        sliding.guide(surface, extra)
        if before.is_flat:
            sliding.fix(sliding.nodes_on(surface) & _is_at_rim(before, nearest), extra)
        if sliding.clashes().any():
            raise InputError(
                f"shape {number} would move through an interface, a wall or a shape that it "
                "touches: move its center with its size, so that the contact stays"
            )
    return replace(mesh, nodes=mesh.nodes + (base(nodes) + sliding.motions()) / unit)


def _is_same(old: Shape, new: Shape) -> bool:
    return np.array_equal(_knots(old), _knots(new)) and np.array_equal(old.landmarks, new.landmarks)


def _check_motion(number: int, old: Shape, new: Shape) -> None:
    moves = new.landmarks - old.landmarks
    misfit = np.abs(shape_motion(old, new, old.landmarks) - moves).max()
    is_rigid = hasattr(old, "vertices") and getattr(old, "corner_radius", 0.0) > 0
    is_rigid |= (
        bool(old.rotation) and np.ptp(moves, axis=0).max() > NEGLIGIBLE * np.abs(moves).max()
    )
    if misfit > 1e-6 * np.abs(moves).max() or (is_rigid and not _is_same(old, new)):
        raise InputError(
            f"shape {number} changes its form. Derivatives cover moving a shape, stretching it "
            "along the axes if it is not turned, and a rectangle's or a box's corner_radius"
        )


def to_nearest_copy(points: Array, shape: Shape, lattice: Lattice) -> Array:
    """The lattice vectors that take each point to where the shape itself is."""
    return lattice.nearest(shape.bounds.mean(axis=0) - points)


def _nearest_nodes(nodes: Array, shape: Shape, lattice: Lattice) -> Array:
    return nodes + to_nearest_copy(nodes.mean(axis=1, keepdims=True), shape, lattice)


def _is_at_rim(sheet: Shape, points: Array) -> Array:
    steps = 3 * ROUGH * np.ptp(sheet.bounds, axis=0).max() * np.eye(sheet.dimension)[:-1]
    return sheet.overshoot(points[..., None, :] + np.vstack([steps, -steps])).max(axis=-1) > ROUGH


def _between_materials(mesh: Simplices) -> Array:
    """The facets with another material beyond them, or none."""
    _, facet = np.unique(mesh.facet_keys, return_inverse=True)
    own = np.broadcast_to(mesh.material[:, None], facet.shape)
    mean = np.bincount(facet.ravel(), own.ravel()) / np.bincount(facet.ravel())
    return (mean[facet] != own) | mesh.outer_facets


def _stack_faces(mesh: Simplices, unit: float, structure: Structure) -> Array:
    stack, facets = structure.stack, np.zeros_like(mesh.facet_tags, dtype=bool)
    for i, height in enumerate(stack.heights):
        if stack.media[i] is not stack.media[i + 1] or i in dict(stack.sheets):
            facets |= mesh.facets_on(mesh.dimension - 1, height / unit)
    return facets & (_between_materials(mesh) | (mesh.facet_tags >= 0))


def _surfaces(mesh: Simplices, unit: float, structure: Structure) -> list[Array]:
    """The facets of each shape. A later body takes an earlier body's, a sheet a sheet's."""
    number, faces = structure.materials.index, _between_materials(mesh)
    surfaces: list[Array] = []
    gaps: list[Array] = []
    for shape in structure.drawn:
        outside = shape.overshoot(_nearest_nodes(mesh.corners * unit, shape, structure.lattice))
        gap = outside[:, facet_vertices(mesh.dimension)].max(axis=2)
        own = gap < ROUGH
        if shape.is_flat:
            own &= mesh.facet_tags == number(shape.filling)
        elif shape.filling is pec:  # whose cells are gone
            own &= mesh.outer_facets
        else:
            own &= ((mesh.material == number(shape.filling)) & (outside.max(axis=1) < ROUGH))[
                :, None
            ]
            own &= faces | (shape.coating is not None and mesh.facet_tags == number(shape.coating))
        for earlier, facets, earlier_gap in zip(structure.drawn, surfaces, gaps, strict=False):
            if earlier.filling is shape.filling:
                # Where the two merge, a facet near the seam belongs to the one that it fits best.
                own &= ~(facets & (gap > earlier_gap + 1e-9))
            if earlier.is_flat == shape.is_flat:
                facets &= ~np.isin(mesh.facet_keys, mesh.facet_keys[own])
        surfaces.append(own)
        gaps.append(gap)
    return surfaces
