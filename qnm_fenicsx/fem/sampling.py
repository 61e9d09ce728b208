"""Fields at this rank's own points, and the loads of forces given there.

A sample has up to six components: the envelope e, then ∇×e. On a sheet, e is its tangential part.
Arrays of samples are shaped (fields, components, points).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qnm_fenicsx.errors import NEGLIGIBLE
from qnm_fenicsx.fem.space import Space
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.meshing.simplices import (
    adjugates,
    barycentric,
    facet_vertices,
    quadrature,
    reference_vertices,
)
from qnm_fenicsx.solvers.blocks import multiply, summed


@dataclass(frozen=True)
class Patch:
    """The same reference points in some cells; on a facet, with its reference normal."""

    cells: Array
    points: Array
    weights: Array
    normal: Array | None = None


def cell_patches(space: Space, where: Array, degree: int) -> list[Patch]:
    """A quadrature rule on the marked cells, or on the marked facets."""
    dimension = space.cells.dimension
    if where.ndim == 1:
        return [Patch(np.flatnonzero(where), *quadrature(dimension, degree))]
    points, weights = quadrature(dimension - 1, degree)
    # With these lengths, the normals carry the size of their facets.
    normals = np.vstack([np.ones(dimension), np.eye(dimension)])
    return [
        Patch(np.flatnonzero(marked), barycentric(points) @ corners, weights, normal)
        for marked, corners, normal in zip(
            where.T, reference_vertices(dimension)[facet_vertices(dimension)], normals, strict=True
        )
    ]


def tabulate(space: Space, points: Array) -> Array:
    """Reference values of the basis, (channels, points, basis), as `_mappings` expects them."""
    blocks = []
    for element in space.elements:
        table = element.basix_element.tabulate(1, points)
        if element.reference_value_size == 1:
            channels = list(table[..., 0])
        else:
            cycles = [(0, 1)] if points.shape[1] == 2 else [(1, 2), (2, 0), (0, 1)]
            curls = [table[1 + i, ..., j] - table[1 + j, ..., i] for i, j in cycles]
            channels = [*np.moveaxis(table[0], -1, 0), *curls]
        blocks.append(np.array(channels))
    table = np.zeros((sum(map(len, blocks)), len(points), space.per_cell))
    row = column = 0
    for block in blocks:
        table[row : row + len(block), :, column : column + block.shape[2]] = block
        row, column = row + len(block), column + block.shape[2]
    return table


def _mappings(space: Space, jacobians: Array, inverses: Array, volumes: Array) -> Array:
    """From reference channels to (e, ∇×e), shaped (points, 6, channels)."""
    count, dimension = jacobians.shape[:2]
    blocks = []
    for element in space.elements:
        block = np.zeros((count, 6, 3 * (dimension - 1)))
        if element.reference_value_size == 1:
            block[:, 2, 0] = 1
            block[:, 3, 1:], block[:, 4, 1:] = inverses[:, :, 1], -inverses[:, :, 0]
        else:
            block[:, :dimension, :dimension] = inverses.transpose(0, 2, 1)
            if dimension == 2:
                block[:, 5, 2] = 1 / volumes
            else:
                block[:, 3:, 3:] = jacobians / volumes[:, None, None]
        blocks.append(block)
    return np.concatenate(blocks, axis=2)


def mappings_at(space: Space, jacobians: Array) -> tuple[Array, Array]:
    """Those mappings, and the determinants."""
    inverses, volumes = _inverted(jacobians)
    return _mappings(space, jacobians, inverses, volumes), volumes


def turned_maps(maps: Array, radii: Array) -> Array:
    """On the half-plane of a body of revolution the third unknown is ρ E_θ, where θ = −φ."""
    return maps / np.where(np.isin(np.arange(6), (2, 3, 4)), radii[:, None], 1)[..., None]


def wound(six: Array, rates: Array, transpose: bool = False) -> Array:
    """Add to the curl the part −(m / ρ) θ̂ × e that the variation round the axis makes.

    Components lie along the second axis. `rates` are m / ρ.
    """
    for curl, field, sign in ((3, 1, 1), (4, 0, -1)):
        target, source = (field, curl) if transpose else (curl, field)
        six[:, target] += sign * rates * six[:, source]
    return six


def _inverted(jacobians: Array) -> tuple[Array, Array]:
    """The inverses and the determinants."""
    cofactors = adjugates(jacobians)
    determinants = np.einsum("pi,pi->p", cofactors[:, 0], jacobians[:, :, 0])
    return cofactors / determinants[:, None, None], determinants


def cell_factors(
    space: Space, numbers: Array, tensors: Array, degree: int
) -> tuple[Array, dict[Any, Array]]:
    """The table and the weights of ∫ (v, ∇×v) · tensor · (e, ∇×e), for a `CellwiseProduct`.

    There is a tensor for each cell, or for each quadrature point and cell.
    """
    cells, dimension = space.cells[numbers], space.cells.dimension
    points, weights = quadrature(dimension, degree)
    table = tabulate(space, points)
    where = points[: 1 if cells.order == 1 else None]
    jacobians = cells.jacobians(where).swapaxes(0, 1).reshape(-1, dimension, dimension)
    maps, volumes = mappings_at(space, jacobians)
    maps = maps.reshape(len(where), len(cells), 6, len(table))
    sizes = weights[:, None] * np.abs(volumes).reshape(len(where), len(cells))
    reaches = summed(space.comm, maps.any(axis=(0, 1)).astype(int))
    couples = summed(space.comm, tensors.reshape(-1, 6, 6).any(axis=0).astype(int))
    links = np.argwhere(reaches.T @ couples @ reaches)
    channels = list(np.unique(links))
    factors = {}
    for test, trial in links:
        pairs = np.argwhere(np.outer(reaches[:, test], reaches[:, trial]) * couples)
        entry = sum(maps[..., i, test] * maps[..., j, trial] * tensors[..., i, j] for i, j in pairs)
        factors[channels.index(test), channels.index(trial)] = sizes * entry
    return table[channels], factors


class Sampler:
    """`components` lists those of the six that are wanted and are not zero everywhere."""

    def __init__(self, space: Space, patches: Sequence[Patch], with_curl: bool = False) -> None:
        self.space, dimension = space, space.cells.dimension
        self.patches = patches = [patch for patch in patches if len(patch.cells)]
        self._tables = [tabulate(space, patch.points) for patch in patches]
        parts = [self._geometry(patch) for patch in patches]
        channels = len(tabulate(space, np.zeros((1, dimension))))
        blank = (
            np.zeros((0, dimension)),
            np.zeros(0),
            np.zeros((0, 3)),
            np.zeros((0, 6, channels)),
        )
        points, self.weights, self.normals, maps = map(
            np.concatenate, zip(blank, *parts, strict=True)
        )
        self.points = np.pad(points, ((0, 0), (0, 3 - dimension)))
        cells = np.concatenate([np.zeros(0, dtype=int), *(patch.cells for patch in patches)])
        self.cells = np.concatenate(
            [cells[:0], *(np.repeat(patch.cells, len(patch.points)) for patch in patches)]
        )
        sizes = np.abs(maps)
        sizes[:, :3] *= sizes[:, :3] > NEGLIGIBLE * sizes[:, :3].max(
            axis=(1, 2), keepdims=True, initial=0
        )
        used = summed(space.comm, sizes.any(axis=0).astype(int))[: 6 if with_curl else 3] > 0
        self.components = np.flatnonzero(used.any(axis=1))
        self._channels = np.flatnonzero(used.any(axis=0))
        self._maps = maps[:, self.components][:, :, self._channels].transpose(1, 2, 0).copy()
        self._links = np.argwhere(used[self.components][:, self._channels])
        self._unpacker = space.unpacker(cells)

    def _geometry(self, patch: Patch) -> tuple[Array, Array, Array, Array]:
        cells, dimension = self.space.cells[patch.cells], patch.points.shape[1]
        jacobians = cells.jacobians(patch.points).reshape(-1, dimension, dimension)
        inverses, volumes = _inverted(jacobians)
        maps = _mappings(self.space, jacobians, inverses, volumes)
        weights = np.abs(volumes) * np.tile(patch.weights, len(cells))
        points = cells.positions(patch.points).reshape(-1, dimension)
        if self.space.grid.axis is not None:
            maps, weights = turned_maps(maps, points[:, 0]), 2 * np.pi * points[:, 0] * weights
        maps[:, 3:] *= np.repeat(self.space.curl_weights[patch.cells], len(patch.points), axis=0)[
            ..., None
        ]
        normals = np.zeros((len(weights), 3))
        if patch.normal is not None:
            normals[:, :dimension] = patch.normal @ inverses
            weights *= (lengths := np.linalg.norm(normals, axis=1))
            normals /= lengths[:, None]
            maps[:, :3] -= normals[:, :, None] * (normals[:, None] @ maps[:, :3])
        return points, weights, normals, maps

    def _spans(self) -> list[tuple[Array, slice, slice]]:
        """Each patch's table, and its places among the cells and among the points."""
        spans, cell, point = [], 0, 0
        for patch, table in zip(self.patches, self._tables, strict=True):
            cells, points = len(patch.cells), len(patch.cells) * len(patch.points)
            spans.append(
                (table[self._channels], slice(cell, cell + cells), slice(point, point + points))
            )
            cell, point = cell + cells, point + points
        return spans

    def values(self, block: Array, order: int = 0) -> Array:
        """On the half-plane of a body of revolution, `order` is the azimuthal one."""
        count, per_cell = len(block), self.space.per_cell
        local = multiply(self._unpacker, block)
        local = local.reshape(count, local.shape[1] // per_cell, per_cell)
        reference = np.empty((len(self._channels), count, len(self.weights)), dtype=complex)
        for table, cells, points in self._spans():
            for channel, rows in zip(reference, table, strict=True):
                channel[:, points] = (local[:, cells] @ rows.T).reshape(
                    count, points.stop - points.start
                )
        values = np.zeros((count, len(self.components), len(self.weights)), dtype=complex)
        for component, channel in self._links:
            values[:, component] += self._maps[component, channel] * reference[channel]
        is_wound = order and len(self.components) == 6
        return wound(values, abs(order) / self.points[:, 0]) if is_wound else values

    def loads(self, forces: Array, order: int = 0) -> Array:
        """∫ force · v for every basis function v: the transpose of `values`, with weights."""
        count, per_cell = len(forces), self.space.per_cell
        if order and len(self.components) == 6:
            forces = wound(forces.copy(), abs(order) / self.points[:, 0], transpose=True)
        reference = np.zeros((len(self._channels), count, len(self.weights)), dtype=complex)
        for component, channel in self._links:
            reference[channel] += (
                self._maps[component, channel] * self.weights * forces[:, component]
            )
        rows = self._unpacker.getLocalSize()[0]
        local = np.zeros((count, rows // per_cell, per_cell), dtype=complex)
        for table, cells, points in self._spans():
            for channel, basis in zip(reference, table, strict=True):
                shape = (count, cells.stop - cells.start, len(basis))
                local[:, cells] += channel[:, points].reshape(shape) @ basis
        return multiply(self._unpacker, local.reshape(count, rows), transpose=True)

    @property
    def section(self) -> "Sampler":
        """The sampler on the mesh itself. That of a body of revolution turns it about the axis."""
        return self

    def spread(self, values: Array) -> Array:
        """Numbers at the section's points, at this sampler's."""
        return values

    def turned(self, vectors: Array) -> Array:
        """The same for vectors, shaped (points, 3)."""
        return vectors

    def restrict(self, matrices: Array) -> Array:
        """The rows and columns of 6 × 6 matrices that act on the samples."""
        return matrices[..., self.components[:, None], self.components]
