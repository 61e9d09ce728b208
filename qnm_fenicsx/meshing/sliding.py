"""A smooth motion of a mesh's nodes, of which surfaces prescribe only the normal part.

Nodes slide along their surfaces, so that an edge or a junction can move across another face.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.meshing.simplices import Simplices, adjugates, barycentric, node_element

PARALLEL = np.tan(np.radians(5) / 2) ** 2  # normals this close belong to one smooth surface


class Sliding:
    def __init__(self, mesh: Simplices) -> None:
        self.mesh, self._points = mesh, node_element(mesh.dimension, mesh.order).points
        weights = barycentric(self._points)
        self._on_facet = np.abs(weights.T) < 1e-9
        # A node is known by its vertices, each repeated by its weight.
        local = [np.repeat(np.arange(len(w)), np.rint(w * mesh.order).astype(int)) for w in weights]
        keys = np.sort(mesh.vertices[:, local], axis=2).reshape(-1, mesh.order)
        self._numbers = np.unique(keys, axis=0, return_inverse=True)[1].reshape(len(mesh), -1)
        self._rules: list[tuple[Array, Array, Array]] = []  # node numbers, directions, motions

    def nodes_on(self, facets: Array) -> Array:
        return facets @ self._on_facet

    def fix(self, nodes: Array, motions: Array) -> None:
        """The marked nodes move as `motions`, which is shaped like the mesh's nodes."""
        for axis in np.eye(self.mesh.dimension):
            directions = np.tile(axis, (nodes.sum(), 1))
            self._rules.append((self._numbers[nodes], directions, motions[nodes]))

    def guide(self, facets: Array, motions: Array) -> None:
        """The nodes of the marked facets move so along their normals."""
        dimension = self.mesh.dimension
        slopes = np.vstack([-np.ones(dimension), np.eye(dimension)])
        for cells, own, slope in zip(facets.T, self._on_facet, slopes, strict=True):
            # A quarter-point cell has no normal at its very edge.
            points = 0.999 * self._points[own] + 0.001 * self._points[own].mean(axis=0)
            normals = (slope @ adjugates(self.mesh[cells].jacobians(points))).reshape(-1, dimension)
            normals /= np.linalg.norm(normals, axis=1, keepdims=True)
            numbers = self._numbers[cells][:, own].ravel()
            self._rules.append((numbers, normals, motions[cells][:, own].reshape(-1, dimension)))

    def clashes(self) -> Array:
        """Marks the nodes that cannot keep all their rules."""
        numbers, directions, motions = map(np.concatenate, zip(*self._rules, strict=True))
        axes, _, fitted = self._fitted(1e-6)
        misses = np.sum(directions * (_applied(axes, fitted)[numbers] - motions), axis=1)
        sizes = np.full(len(axes), 1e-5 * np.abs(motions).max() + 1e-24)
        np.maximum.at(sizes, numbers, np.linalg.norm(motions, axis=1))
        return np.isin(self._numbers, numbers[np.abs(misses) > 0.05 * sizes[numbers]])

    def motions(self) -> Array:
        mesh, corners = self.mesh, self._numbers[:, : self.mesh.dimension + 1]
        axes, is_ruled, fitted = self._fitted(PARALLEL)
        slopes = np.linalg.inv(mesh.corners[:, 1:] - mesh.corners[:, :1]).mT
        slopes = np.concatenate([-slopes.sum(axis=1, keepdims=True), slopes], axis=1)
        vertices, cells = np.unique(corners, return_inverse=True)
        own = _harmonic(cells, slopes, axes[vertices], is_ruled[vertices], fitted[vertices])[cells]
        smooth = np.zeros_like(fitted)
        smooth[self._numbers] = own[:, :1] + (mesh.nodes - mesh.nodes[:, :1]) @ slopes.mT @ own
        return _applied(axes, np.where(is_ruled, fitted, _applied(axes.mT, smooth)))[self._numbers]

    def _fitted(self, least: float) -> tuple[Array, Array, Array]:
        """Each node's own axes (in columns), which of them its rules fix, and to what."""
        numbers, directions, motions = map(np.concatenate, zip(*self._rules, strict=True))
        count, dimension = self._numbers.max() + 1, self.mesh.dimension
        matrices, loads = np.zeros((count, dimension, dimension)), np.zeros((count, dimension))
        projectors = directions[:, :, None] * directions[:, None]
        np.add.at(matrices, numbers, projectors)
        np.add.at(loads, numbers, _applied(projectors, motions))
        strengths, axes = np.linalg.eigh(matrices)
        is_ruled = strengths > least * strengths[:, -1:]
        return axes, is_ruled, _applied(axes.mT, loads) / np.where(is_ruled, strengths, np.inf)


def _applied(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def _harmonic(cells: Array, slopes: Array, axes: Array, is_ruled: Array, given: Array) -> Array:
    """The vertices' motion that solves Laplace's equation along all axes that are not ruled."""
    # Thin cells are made stiff, so that those graded towards an edge move with it as a whole.
    stiffness = np.abs(slopes).max(axis=(1, 2)) / np.abs(np.linalg.det(slopes[:, 1:]))
    local = stiffness[:, None, None] * slopes @ slopes.mT
    rows, columns = np.broadcast_arrays(cells[:, :, None], cells[:, None, :])
    laplacian = sparse.csr_array((local.ravel(), (rows.ravel(), columns.ravel())))
    # Nothing may hold a uniform layer along itself.
    laplacian += 1e-12 * sparse.diags_array(laplacian.diagonal())
    turn = sparse.bsr_array((axes, np.arange(len(axes)), np.arange(len(axes) + 1)))
    matrix = (turn.T @ sparse.kron(laplacian, np.eye(axes.shape[1])) @ turn).tocsr()
    values, free = given.flatten(), ~is_ruled.ravel()
    if values.any() and free.any():
        values[free] = spsolve(matrix[free][:, free].tocsc(), -(matrix @ values)[free])
    return _applied(axes, values.reshape(given.shape))
