"""Geometric refinement towards the points (2D) or curves (3D) where the field is singular.

Edges that leave the singular set are cut near it, again and again. Edges along it are never cut,
so in 3D the cells become thin needles and their number grows only with the count of levels.
"""

from dataclasses import replace
from itertools import permutations

import numpy as np

from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.meshing.simplices import (
    BARE,
    Simplices,
    barycentric,
    keys_of,
    node_element,
    reference_vertices,
)

RATIO = 0.3  # of successive cells, near the best for geometric grading at high degree


def _directed_edges(dimension: int) -> Array:
    return np.array(list(permutations(range(dimension + 1), 2)))


def grade(mesh: Simplices, ridges: Array, sizes: Array) -> Simplices:
    """Refine until no edge that leaves a ridge (a row of vertices) is longer than its size."""
    if not len(ridges):
        return mesh
    edges = _directed_edges(mesh.dimension)
    wanted = np.full(mesh.vertices.max() + 1, np.inf)
    np.minimum.at(wanted, ridges, sizes[:, None])
    mesh = _halve_chords(mesh, ridges[:, [0, -1]])
    while True:
        wanted = np.pad(wanted, (0, mesh.vertices.max() + 1 - len(wanted)), constant_values=np.inf)
        pairs = mesh.vertices[:, edges]
        leaving = np.isfinite(wanted[pairs[..., 0]]) & np.isinf(wanted[pairs[..., 1]])
        # All edges of a vertex are cut together, which keeps the cells' angles.
        starts, lengths = pairs[leaving][:, 0], _lengths(mesh, edges)[leaving]
        mean = np.bincount(starts, lengths, len(wanted)) / np.maximum(
            np.bincount(starts, minlength=len(wanted)), 1
        )
        marked = leaving & (mean > wanted)[pairs[..., 0]]
        if not marked.any():
            return mesh
        mesh = _cut(mesh, marked, RATIO)


def line(mesh: Simplices, surface: Array) -> Simplices:
    """Cut once every edge that leaves a surface, which is given by its own edges."""
    mesh = _halve_chords(mesh, surface)
    is_on = np.isin(mesh.vertices[:, _directed_edges(mesh.dimension)], surface)
    return _cut(mesh, is_on[..., 0] & ~is_on[..., 1], RATIO)


def halve(mesh: Simplices, cells: Array) -> Simplices:
    """Cut every edge of the marked cells in the middle."""
    pairs = mesh.vertices[:, _directed_edges(mesh.dimension)]
    return _cut(mesh, cells[:, None] & (pairs[..., 0] < pairs[..., 1]), 0.5)


def _halve_chords(mesh: Simplices, own: Array) -> Simplices:
    """Those edges that join two vertices of the edges `own`, and are not among them."""
    pairs = mesh.vertices[:, _directed_edges(mesh.dimension)]
    chords = np.isin(pairs, own).all(axis=2) & ~np.isin(keys_of(pairs), keys_of(own))
    return _cut(mesh, chords & (pairs[..., 0] < pairs[..., 1]), 0.5)


def _lengths(mesh: Simplices, edges: Array) -> Array:
    return np.linalg.norm(mesh.corners[:, edges[:, 0]] - mesh.corners[:, edges[:, 1]], axis=2)


def _cut(mesh: Simplices, marked: Array, fraction: float) -> Simplices:
    """Put a vertex on each marked edge, at `fraction` of the way from its first end."""
    if not marked.any():
        return mesh
    edges = _directed_edges(mesh.dimension)
    base = 1 << 31
    keys, first = np.unique(mesh.vertices[:, edges][marked] @ (base, 1), return_index=True)
    # Every cell cuts its edges in one global order, longest first, so neighbours stay conforming.
    priority = np.argsort(np.argsort(np.round(np.log(_lengths(mesh, edges)[marked][first]), 6)))
    new_vertices = mesh.vertices.max() + 1 + np.arange(len(keys))
    done = []
    while len(mesh):
        own = mesh.vertices[:, edges] @ (base, 1)
        where = np.minimum(np.searchsorted(keys, own), len(keys) - 1)
        rank = np.where(keys[where] == own, priority[where], -1)
        choice = np.where(rank.max(axis=1) >= 0, rank.argmax(axis=1), -1)
        done.append(mesh[choice < 0])
        halves = [mesh[:0]]
        for number in np.unique(choice[choice >= 0]):
            rows, (start, end) = choice == number, edges[number]
            middle = new_vertices[where[rows, number]]
            halves.append(_half(mesh[rows], start, end, fraction, middle))
            halves.append(_half(mesh[rows], end, start, 1 - fraction, middle))
        mesh = Simplices.join(halves)
    return Simplices.join(done)


def _half(mesh: Simplices, kept: int, moved: int, fraction: float, middle: Array) -> Simplices:
    corners = reference_vertices(mesh.dimension)
    corners[moved] = corners[kept] + fraction * (corners[moved] - corners[kept])
    points = barycentric(node_element(mesh.dimension, mesh.order).points) @ corners
    vertices, tags = mesh.vertices.copy(), mesh.facet_tags.copy()
    vertices[:, moved], tags[:, kept] = middle, BARE
    return replace(mesh, vertices=vertices, nodes=mesh.positions(points), facet_tags=tags)


def quarter_points(mesh: Simplices, singular: Array) -> Simplices:
    """Slide the mid-edge nodes next to the `singular` vertices to a quarter of their edges.

    Distance from the singular set then goes as the square of the reference coordinate, so that
    the elements hold the r^(-1/2) field at a sheet's edge.
    """
    mesh = mesh.with_order(max(mesh.order, 2))
    weights = barycentric(node_element(mesh.dimension, mesh.order).points)
    flags = np.isin(mesh.vertices, singular)
    nodes = mesh.nodes.copy()
    for pattern in np.unique(flags[flags.any(axis=1)], axis=0):
        rows = (flags == pattern).all(axis=1)
        away = weights[:, ~pattern].sum(axis=1, keepdims=True)
        moved = weights * np.where(pattern, 1 + away, away)
        nodes[rows] = mesh[rows].positions(moved[:, 1:])
    return replace(mesh, nodes=nodes)
