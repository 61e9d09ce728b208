"""Carrying a mesh over to a slightly different structure, cell for cell."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from qnm_fenicsx.errors import InputError
from qnm_fenicsx.geometry.shapes import Shape
from qnm_fenicsx.geometry.simplices import Simplices, barycentric, node_element
from qnm_fenicsx.geometry.structure import Structure
from qnm_fenicsx.materials.base import Array
from qnm_fenicsx.materials.media import pec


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
    radii = [getattr(shape, "corner_radius", 0.0)] * 2 + [0.0]
    return [
        np.array([low, low + radius, high - radius, high])
        for (low, high), radius in zip(shape.bounds.T, radii, strict=False)
    ]


def morph(mesh: Simplices, unit: float, old: Structure, new: Structure) -> Simplices:
    """Every interface lands where `new` has it. The cells between follow smoothly."""
    nodes, dimension = mesh.nodes * unit, mesh.dimension
    base = stack_motion(old, new)
    if not base(nodes).any() and all(map(_is_same, old.drawn, new.drawn)):
        return mesh
    weights = barycentric(node_element(dimension, mesh.order).points)
    on_facet = np.abs(weights) < 1e-9
    # Along which axes a node moves with the stack alone.
    held = np.zeros(nodes.shape, dtype=bool)
    held[mesh.stretched.any(axis=1)] = True
    for height in old.stack.heights[: 0 if old.is_crystal else None]:
        is_level = mesh.facets_on(dimension - 1, height / unit) & (
            _interfaces(mesh) | mesh.outer_facets
        )
        held[..., -1] |= is_level @ on_facet.T
    levels = old.stack.level_of(nodes[..., -1].mean(axis=1))
    is_in_conductor = np.array([medium is pec for medium in old.stack.media])[levels]
    for axis in range(dimension):
        for end in mesh.bounds[:, axis]:
            facets = mesh.facets_on(axis, end) & mesh.outer_facets
            # Within a conductor the mesh ends at a shape's own wall, unless in a mirror plane.
            if axis >= len(old.periods) and abs(end) > 1e-9:
                facets[is_in_conductor] = False
            held[..., axis] |= facets @ on_facet.T
    # Cells that share a node must agree on it. A later shape covers an earlier one.
    _, same = np.unique(_node_keys(mesh, weights), axis=0, return_inverse=True)
    same = same.reshape(nodes.shape[:2])
    shared = np.full((same.max() + 1, dimension), np.nan)  # the motion beyond the stack's
    for number, (before, after) in enumerate(zip(old.drawn, new.drawn, strict=True), start=1):
        _check_motion(number, before, after)
        nearest = _nearest_copy(nodes, before, old.periods)
        own = _surface(mesh, before, old, nearest) @ on_facet.T
        extra = shape_motion(before, after, nearest[own]) - base(nearest[own])
        if np.abs(extra[held[own]]).max(initial=0) > 1e-6 * np.abs(extra).max(initial=0) + 1e-24:
            raise InputError(
                f"shape {number} would move through an interface or a wall that it touches: move "
                "its center with its size, so that the contact stays"
            )
        shared[same[own]] = extra
    for axis in range(dimension):
        shared[same[held[..., axis]], axis] = 0
    wanted = shared[same]
    smooth = weights @ _harmonic(mesh, wanted[:, : dimension + 1])
    moves = base(nodes) + np.where(np.isnan(wanted), smooth, wanted)
    return replace(mesh, nodes=mesh.nodes + moves / unit)


def _node_keys(mesh: Simplices, weights: Array) -> Array:
    """Each node as a sorted list of vertices, each repeated by its weight."""
    local = [np.repeat(np.arange(len(w)), np.rint(w * mesh.order).astype(int)) for w in weights]
    return np.sort(mesh.vertices[:, local], axis=2).reshape(-1, mesh.order)


def _is_same(old: Shape, new: Shape) -> bool:
    return np.array_equal(_knots(old), _knots(new)) and np.array_equal(old.landmarks, new.landmarks)


def _check_motion(number: int, old: Shape, new: Shape) -> None:
    moves = new.landmarks - old.landmarks
    misfit = np.abs(shape_motion(old, new, old.landmarks) - moves).max()
    is_rounded_polygon = hasattr(old, "vertices") and getattr(old, "corner_radius", 0.0) > 0
    if misfit > 1e-6 * np.abs(moves).max() or (is_rounded_polygon and not _is_same(old, new)):
        raise InputError(
            f"shape {number} changes its form. Derivatives cover moving a shape, stretching it "
            "along the axes, and a rectangle's corner_radius"
        )


def _nearest_copy(nodes: Array, shape: Shape, periods: tuple[float, ...]) -> Array:
    """Each cell, moved by whole periods to where the shape itself is."""
    nearest = nodes.copy()
    for axis, period in enumerate(periods):
        offsets = nodes[..., axis].mean(axis=1, keepdims=True) - shape.bounds[:, axis].mean()
        nearest[..., axis] -= period * np.rint(offsets / period)
    return nearest


def _interfaces(mesh: Simplices) -> Array:
    """The facets that carry a sheet or part two materials."""
    _, facet = np.unique(mesh.facet_keys, return_inverse=True)
    own = np.broadcast_to(mesh.material[:, None], facet.shape)
    mean = np.bincount(facet.ravel(), own.ravel()) / np.bincount(facet.ravel())
    return (mean[facet] != own) | (mesh.facet_tags >= 0)


def _surface(mesh: Simplices, shape: Shape, structure: Structure, nodes: Array) -> Array:
    """The facets that bound a shape: those of its material that it holds."""
    corners = shape.holds(nodes[:, : mesh.dimension + 1])
    is_held = corners.sum(axis=1, keepdims=True) - corners == mesh.dimension
    number = structure.materials.index(shape.filling)
    if shape.is_flat:
        return is_held & (mesh.facet_tags == number)
    walls = mesh.outer_facets & (mesh.facet_tags == -1)
    if number not in mesh.material:  # a perfect conductor, whose cells are gone
        return is_held & walls
    is_own = (mesh.material == number) & corners.all(axis=1)
    return is_held & is_own[:, None] & (_interfaces(mesh) | walls)


def _harmonic(mesh: Simplices, wanted: Array) -> Array:
    """The values at each cell's vertices that solve Laplace's equation where `wanted` is NaN."""
    edges = mesh.corners[:, 1:] - mesh.corners[:, :1]
    slopes = np.linalg.inv(edges).mT
    slopes = np.concatenate([-slopes.sum(axis=1, keepdims=True), slopes], axis=1)
    local = np.abs(np.linalg.det(edges))[:, None, None] * slopes @ slopes.mT
    rows, columns = np.broadcast_arrays(mesh.vertices[:, :, None], mesh.vertices[:, None, :])
    matrix = sparse.csr_array((local.ravel(), (rows.ravel(), columns.ravel())))
    values = np.full((matrix.shape[0], mesh.dimension), np.nan)
    values[mesh.vertices] = wanted
    for column in values.T:
        free = np.isnan(column)
        column[free] = 0
        if column.any() and free.any():
            column[free] = spsolve(matrix[free][:, free].tocsc(), -(matrix @ column)[free])
    return values[mesh.vertices]
