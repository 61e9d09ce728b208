"""Parabolic cells round singular edges in 3D, in which the field is smooth.

Let z be the complex coordinate across a sheet's edge. The potential there is a series in w = √z,
and z = w² is a quadratic map. So a quadratic cell whose sides are straight in w holds that series
as polynomials. Only mid-edge nodes move, and no unknown is added.
"""

from dataclasses import replace

import numpy as np
import scipy

from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.meshing.grading import quarter_points
from qnm_fenicsx.meshing.simplices import (
    BARE,
    EDGE_ENDS,
    Simplices,
    facet_vertices,
    keys_of,
    quadrature,
)

PIECES = 16  # straight ones, that stand for each curved edge of a ridge
ALIKE = np.cos(np.radians(50))  # points whose nearest ridges differ by more see a corner between
FLAT = 1e-6  # of a facet's size, or of a unit normal: less is rounding
ON_RIDGE = 0.1  # of an edge's half. Across a periodic face, a ridge's vertex lies far from it
LEAST_VOLUME = 0.05  # anywhere in a cell, over what it was before the bend
EASING = (1.0, 0.75, 0.5, 0.25, 0.0)  # the shares of its bend that an edge is left with, in turn
TESTED_RULES = (6, 8, 10, 12)  # the degrees of the quadratures at whose points no cell may fold


def parabolic(
    mesh: Simplices, singular: Array, ridges: Array, tips: Array, reach: float
) -> Simplices:
    """With quarter points at the `singular` vertices, and bent within `reach` of the `ridges`.

    Edges that leave a corner, one of the `tips`, stay straight, as the field there is radial.
    """
    straight, mesh = mesh, quarter_points(mesh, singular)
    if mesh.order > 2 or not len(ridges):
        return mesh
    straight = straight.with_order(2)
    keys = keys_of(mesh.vertices[:, EDGE_ENDS])
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    cells, local = np.divmod(first, len(EDGE_ENDS))
    ends, middles = (
        mesh.vertices[cells[:, None], EDGE_ENDS[local]],
        straight.nodes[cells, 4 + local],
    )
    curves = _Curves(straight.edge_nodes(ridges)[1])
    offsets, tangents = curves.nearest(middles)
    is_free = (_length(offsets) < reach) & ~np.isin(ends, ridges).all(axis=1)
    is_free &= ~np.isin(ends, np.append(tips, np.setdiff1d(singular, ridges))).any(axis=1)
    arms = []
    for vertices, corner in zip(ends.T, EDGE_ENDS[local].T, strict=True):
        points, is_on = straight.nodes[cells, corner], np.isin(vertices, ridges)
        arm, own = curves.nearest(points)
        is_free &= np.abs(_dot(own, tangents)) > ALIKE
        is_free &= ~is_on | (_length(arm) < ON_RIDGE * _length(points - middles))
        arms.append(_turned(arm, own, tangents) * ~is_on[:, None])
    targets = middles - offsets + _middle_in_roots(*arms)
    bends = (targets - mesh.nodes[cells, 4 + local]) * is_free[:, None]
    return _bent(mesh, np.einsum("eij,ej->ei", _sliding(straight, which), bends), which)


class _Curves:
    """Quadratic ones, each given by its start, its middle and its end."""

    def __init__(self, nodes: Array) -> None:
        t = np.linspace(0, 1, PIECES + 1)[:, None]
        points = np.hstack([(1 - t) * (1 - 2 * t), 4 * t * (1 - t), t * (2 * t - 1)]) @ nodes
        self._starts = points[:, :-1].reshape(-1, 3)
        self._steps = np.diff(points, axis=1).reshape(-1, 3)
        self._tree = scipy.spatial.KDTree(self._starts + self._steps / 2)

    def nearest(self, points: Array) -> tuple[Array, Array]:
        """The points' offsets from the curves, and the tangents there, which fan round a corner."""
        piece = self._tree.query(points)[1]
        steps, offsets = self._steps[piece], points - self._starts[piece]
        offsets -= steps * np.clip(_dot(offsets, steps) / _dot(steps, steps), 0, 1)[:, None]
        away = _unit(offsets) * (_length(offsets) > _length(steps))[:, None]
        return offsets, _unit(steps - away * _dot(steps, away)[:, None])


def _turned(vectors: Array, old: Array, new: Array) -> Array:
    """By the least rotation that takes the line `old`, to which they are normal, to `new`."""
    old = old * np.where(_dot(old, new) < 0, -1, 1)[:, None]
    return vectors - (old + new) * (_dot(vectors, new) / (1 + _dot(old, new)))[:, None]


def _middle_in_roots(a: Array, b: Array) -> Array:
    """((√a + √b) / 2)², with the vectors as complex numbers in their plane."""
    mean = np.sqrt(_length(a) * _length(b))[:, None] * _unit(_unit(a) + _unit(b))
    return (a + b + 2 * mean) / 4


def _sliding(mesh: Simplices, which: Array) -> Array:
    """For each edge, the projector on the motions that keep all faces and walls in their places."""
    is_held = mesh.between_materials | (mesh.facet_tags != BARE)
    for axis, ends in enumerate(mesh.bounds.T):
        is_held |= mesh.facets_on(axis, ends[0]) | mesh.facets_on(axis, ends[1])
    held = np.zeros((which.max() + 1, 3, 3))
    held[which[mesh.in_pml]] = np.eye(3)
    for rows, corners in zip(is_held.T, facet_vertices(3), strict=True):
        edges, nodes = np.flatnonzero(np.isin(EDGE_ENDS, corners).all(axis=1)), mesh.nodes[rows]
        sides = nodes[:, corners[1:]] - nodes[:, corners[:1]]
        normals = _unit(np.cross(sides[:, 0], sides[:, 1]))
        bulges = _dot(nodes[:, 4 + edges] - nodes[:, corners[:1]], normals[:, None])
        is_curved = np.abs(bulges).max(axis=1) > FLAT * np.abs(sides).max(axis=(1, 2))
        across = normals[:, :, None] * normals[:, None] + is_curved[:, None, None] * np.eye(3)
        np.add.at(held, which[rows][:, edges], across[:, None])
    strengths, axes = np.linalg.eigh(held)
    return axes * (strengths < FLAT)[:, None] @ axes.mT


def _bent(mesh: Simplices, bends: Array, which: Array) -> Simplices:
    """With as much of each edge's bend as lets no cell fold over."""
    points = np.vstack([quadrature(3, degree)[0] for degree in TESTED_RULES])
    eased, bent = np.zeros(len(bends), dtype=int), replace(mesh, nodes=mesh.nodes.copy())
    changed = np.flatnonzero(bends.any(axis=1))
    while len(rows := np.flatnonzero(np.isin(which, changed).any(axis=1))):
        shares = np.take(EASING, eased[which[rows]], mode="clip")
        bent.nodes[rows, 4:] = mesh.nodes[rows, 4:] + shares[..., None] * bends[which[rows]]
        before, after = (np.linalg.det(cells[rows].jacobians(points)) for cells in (mesh, bent))
        changed = np.unique(which[rows[(after * before < LEAST_VOLUME * before**2).any(axis=1)]])
        eased[changed] += 1
    return bent


def _dot(first: Array, second: Array) -> Array:
    return np.sum(first * second, axis=-1)


def _length(vectors: Array) -> Array:
    return np.linalg.norm(vectors, axis=-1)


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(_length(vectors), np.finfo(float).tiny)[..., None]
