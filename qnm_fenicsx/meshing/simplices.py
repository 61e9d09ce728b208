"""A mesh as plain arrays, with a row for each cell.

Each cell has its own node coordinates, so that cells on opposite sides of a periodic structure
can share vertices. The same arrays serve 2D and 3D, and are what a file of modes stores.
"""

from dataclasses import dataclass, fields, replace
from functools import cache
from typing import Any, Self

import basix
import numpy as np

from qnm_fenicsx.materials.tensors import Array

# Tags of facets that carry no material. An outer facet that is BARE is a perfect conductor.
BARE, MAGNETIC_WALL = -1, -2
# The local vertices of a tetrahedron's edges, in the order of their nodes.
EDGE_ENDS = np.array(basix.topology(basix.CellType.tetrahedron)[1])


def cell_type(dimension: int) -> Any:
    return basix.CellType.triangle if dimension == 2 else basix.CellType.tetrahedron


@cache
def node_element(dimension: int, order: int) -> Any:
    return basix.create_element(
        basix.ElementFamily.P, cell_type(dimension), order, basix.LagrangeVariant.equispaced
    )


def quadrature_rule(dimension: int, degree: int) -> str:
    """Basix's default for tetrahedra has points on the edges, where a graded cell is singular."""
    return "xiao_gimbutas" if dimension == 3 and 0 < degree <= 15 else "default"


def quadrature(dimension: int, degree: int) -> tuple[Array, Array]:
    """Points inside the reference simplex, and their weights, all positive."""
    cell = basix.CellType.interval if dimension == 1 else cell_type(dimension)
    rule = basix.quadrature.string_to_type(quadrature_rule(dimension, degree))
    return basix.make_quadrature(cell, degree, rule)


def reference_vertices(dimension: int) -> Array:
    return np.eye(dimension + 1)[:, 1:]


def barycentric(points: Array) -> Array:
    return np.concatenate([1 - points.sum(axis=-1, keepdims=True), points], axis=-1)


def facet_vertices(dimension: int) -> Array:
    """The local vertices of each facet: number i lies opposite vertex i."""
    return np.array([np.delete(np.arange(dimension + 1), i) for i in range(dimension + 1)])


def adjugates(matrices: Array) -> Array:
    """Inverses times determinants, by cofactors: LAPACK is slow on such small matrices."""
    if matrices.shape[-1] == 2:
        return matrices[..., ::-1, ::-1].mT * [[1, -1], [-1, 1]]
    return np.cross(matrices.mT[..., [1, 2, 0], :], matrices.mT[..., [2, 0, 1], :])


def keys_of(vertices: Array) -> Array:
    """One integer for each set of up to three vertices, whatever their order."""
    ordered = np.sort(vertices, axis=-1).astype(np.int64)
    return ordered @ (1 << (63 // ordered.shape[-1]) * np.arange(ordered.shape[-1]))


@dataclass(frozen=True)
class Simplices:
    vertices: Array  # (cells, dimension + 1)
    nodes: Array  # (cells, nodes, dimension), in the order of `node_element`
    material: Array  # (cells,): a number in `Structure.materials`
    facet_tags: Array  # (cells, dimension + 1): such a number, BARE or MAGNETIC_WALL
    stretched: Array  # (cells, dimension): the axes along which the cell absorbs
    at_metal_corner: Array  # (cells,)

    def __len__(self) -> int:
        return len(self.vertices)

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(**{name: array[rows] for name, array in self.arrays.items()})

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        return cls(**{n: np.concatenate([getattr(p, n) for p in parts]) for n in parts[0].arrays})

    @property
    def arrays(self) -> dict[str, Array]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def in_pml(self) -> Array:
        return self.stretched.any(axis=1)

    @property
    def without_pmls(self) -> Self:
        return self[~self.in_pml]

    @property
    def dimension(self) -> int:
        return self.nodes.shape[2]

    @property
    def order(self) -> int:
        return next(q for q in range(1, 11) if self._element(q).dim == self.nodes.shape[1])

    def _element(self, order: int) -> Any:
        return node_element(self.dimension, order)

    @property
    def corners(self) -> Array:
        return self.nodes[:, : self.dimension + 1]

    @property
    def facet_corners(self) -> Array:
        return self.corners[:, facet_vertices(self.dimension)]

    @property
    def facet_keys(self) -> Array:
        return keys_of(self.vertices[:, facet_vertices(self.dimension)])

    @property
    def outer_facets(self) -> Array:
        _, where, counts = np.unique(self.facet_keys, return_inverse=True, return_counts=True)
        return counts[where] == 1

    @property
    def between_materials(self) -> Array:
        """The facets with another material beyond them, or none."""
        _, facet = np.unique(self.facet_keys, return_inverse=True)
        own = np.broadcast_to(self.material[:, None], facet.shape)
        mean = np.bincount(facet.ravel(), own.ravel()) / np.bincount(facet.ravel())
        return (mean[facet] != own) | self.outer_facets

    def edge_nodes(self, edges: Array) -> tuple[Array, Array]:
        """In 3D, the vertices of those edges, and the places of their starts, middles and ends."""
        keys = keys_of(self.vertices[:, EDGE_ENDS]).ravel()
        places = np.flatnonzero(np.isin(keys, keys_of(edges)))
        cells, local = np.divmod(places[np.unique(keys[places], return_index=True)[1]], 6)
        rows, ends = np.arange(len(cells))[:, None], EDGE_ENDS[local]
        numbers = np.column_stack([ends[:, 0], 4 + local, ends[:, 1]])
        return self.vertices[cells][rows, ends], self[cells].with_order(2).nodes[rows, numbers]

    @property
    def bounds(self) -> Array:
        return np.array([self.nodes.min(axis=(0, 1)), self.nodes.max(axis=(0, 1))])

    def facets_on(self, axis: int, coordinate: float) -> Array:
        """Which facets lie in a plane, shaped (cells, dimension + 1)."""
        along = self.corners[..., axis]
        on_plane = np.abs(along - coordinate) <= 1e-4 * np.ptp(along, axis=1, keepdims=True)
        return on_plane[:, facet_vertices(self.dimension)].all(axis=2)

    def positions(self, points: Array) -> Array:
        """Of reference points, shaped (cells, points, dimension)."""
        return self._element(self.order).tabulate(0, points)[0, :, :, 0] @ self.nodes

    def jacobians(self, points: Array) -> Array:
        """∂x/∂X at reference points, shaped (cells, points, dimension, dimension)."""
        slopes = self._element(self.order).tabulate(1, points)[1:, :, :, 0]
        return np.einsum("jpn,cni->cpij", slopes, self.nodes - self.nodes[:, :1], optimize=True)

    def with_order(self, order: int) -> Self:
        return replace(self, nodes=self.positions(self._element(order).points))

    def with_tags(self, facets: Array, tag: int) -> Self:
        return replace(self, facet_tags=np.where(facets, tag, self.facet_tags))

    def renumbered(self) -> Self:
        return replace(self, vertices=np.unique(self.vertices, return_inverse=True)[1])
