"""Curved cells that fold over, as they may where a round face touches a flat one."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.meshing.simplices import Simplices, barycentric, keys_of, node_element, quadrature

MOST_PASSES = 5  # straightening one cell seldom folds a neighbour


def _determinants(mesh: Simplices) -> tuple[Array, Array]:
    points, weights = quadrature(mesh.dimension, 2 * mesh.order - 1)
    return np.linalg.det(mesh.jacobians(points)), weights


def folded_cells(mesh: Simplices) -> Array:
    straight = np.linalg.det(mesh.corners[:, 1:] - mesh.corners[:, :1])
    return (_determinants(mesh)[0] * straight[:, None] <= 0).any(axis=1)


def untangled(mesh: Simplices) -> tuple[Simplices, float]:
    """With the edges of those cells made straight, and the share by which a body's size changes."""
    before, ends = _volumes(mesh), list(combinations(range(mesh.dimension + 1), 2))
    shares = barycentric(node_element(mesh.dimension, mesh.order).points)
    keys = keys_of(mesh.vertices[:, ends])
    for _ in range(MOST_PASSES):
        if not (folded := folded_cells(mesh)).any():
            return mesh, float(np.max(np.abs(_volumes(mesh) / before - 1)))
        nodes, bulges = mesh.nodes.copy(), mesh.nodes - shares @ mesh.corners
        for (i, j), rows in zip(ends, np.isin(keys, keys[folded]).T, strict=True):
            # Polynomials that vanish on the other edges carry this one's bulge into the cell.
            powers = np.vander(shares[:, j] - shares[:, i], mesh.order - 1)
            basis = (shares[:, i] * shares[:, j])[:, None] * powers
            on_edge = np.isclose(shares[:, i] + shares[:, j], 1)
            nodes[rows] -= basis @ np.linalg.pinv(basis[on_edge]) @ bulges[rows][:, on_edge]
        nodes[folded] = shares @ mesh.corners[folded]
        mesh = replace(mesh, nodes=nodes)
    return mesh, np.inf


def _volumes(mesh: Simplices) -> Array:
    """Of each material that is there."""
    determinants, weights = _determinants(mesh)
    which = np.unique(mesh.material, return_inverse=True)[1]
    return np.bincount(which, np.abs(determinants @ weights))
