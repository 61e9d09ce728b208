"""A plane wave on shapes of perfect conductor, or on shapes cut into one.

The stack's wave E does not vanish on such walls, as the elements' field does. So the total field is
the elements' plus ψ E, where the cutoff ψ is 0 on the walls and 1 from their next vertices on. In
the collar of cells between, ψ E misses the wave equation by terms in ∇ψ, which are the source.
"""

import numpy as np

from qnm_fenicsx.fem.sampling import Sampler
from qnm_fenicsx.geometry.structure import Structure
from qnm_fenicsx.materials.media import pec
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.meshing.discretisation import Discretisation
from qnm_fenicsx.meshing.simplices import BARE, barycentric, facet_vertices


def shielded_corners(structure: Structure, grid: Discretisation) -> Array:
    """Where ψ is 0, shaped (cells, vertices): on all walls but the stack's, and within its pec."""
    cells, stack, height = grid.cells, structure.stack, grid.cells.dimension - 1
    if pec not in structure.materials or structure.is_crystal:
        return np.zeros(cells.vertices.shape, dtype=bool)
    walls = cells.outer_facets & (cells.facet_tags == BARE)
    for axis, ends in enumerate(cells.bounds.T):
        for end in ends:
            is_end = axis == height or axis >= len(structure.periods) or "xyz"[axis] in grid.mirrors
            walls &= ~(cells.facets_on(axis, end) & is_end)
    for level, medium in ((stack.heights[0], stack.above), (stack.heights[-1], stack.below)):
        walls &= ~(cells.facets_on(height, level / grid.unit) & (medium is pec))
    walls |= cells.facet_tags == structure.materials.index(pec)
    levels = stack.level_of(cells.corners[..., -1].mean(axis=1) * grid.unit)
    is_sunk = np.array([medium is pec for medium in stack.media])[levels]
    on_walls = cells.vertices[:, facet_vertices(cells.dimension)][walls]
    return np.isin(cells.vertices, np.union1d(on_walls, cells.vertices[is_sunk]))


class Cutoff:
    """At a sampler's points. Its methods act on (e, ∇×e), shaped (fields, 6, points)."""

    def __init__(self, sampler: Sampler, shielded: Array) -> None:
        section = sampler.section
        space, dimension = section.space, section.space.cells.dimension
        values, slopes = [np.zeros(0)], [np.zeros((0, dimension))]
        for patch in section.patches:
            corners = 1.0 - shielded[space.partition.numbers[patch.cells]]
            values.append((corners @ barycentric(patch.points).T).ravel())
            inverses = np.linalg.pinv(space.cells[patch.cells].jacobians(patch.points))
            own = np.einsum("cj,cpji->cpi", corners[:, 1:] - corners[:, :1], inverses)
            slopes.append(own.reshape(-1, dimension))
        self.values = sampler.spread(np.concatenate(values))
        padded = np.pad(np.concatenate(slopes), ((0, 0), (0, 3 - dimension)))
        self.slopes = sampler.turned(padded).T[None]
        self._curl_weights = space.curl_weights[sampler.cells].T
        self._third_axis = sampler.turned(0 * padded + (0, 0, 1)).T

    def _swirl(self, field: Array) -> Array:
        """What ∇ψ adds to the curl of ψ e."""
        return np.concatenate(
            [0 * field[:, :3], np.cross(self.slopes, field[:, :3], axis=1)], axis=1
        )

    def _swirl_transposed(self, force: Array) -> Array:
        return np.concatenate(
            [np.cross(force[:, 3:], self.slopes, axis=1), 0 * force[:, 3:]], axis=1
        )

    def times(self, field: Array) -> Array:
        """ψ e, with its curl capped as the elements' is."""
        product = self.values * field + self._swirl(field)
        (first, _, third), curl = self._curl_weights, product[:, 3:]
        along = self._third_axis * np.sum(self._third_axis * curl, axis=1, keepdims=True)
        product[:, 3:] = first * (curl - along) + third * along
        return product

    def tested(self, force: Array) -> Array:
        """The force on v that equals the given one on ψ v."""
        return self.values * force + self._swirl_transposed(force)

    def commutator(self, matrices: Array, field: Array) -> Array:
        """The force of a(ψ e, v) − a(e, ψ v), for the form with these 6 × 6 matrices."""
        return matrices @ self._swirl(field) - self._swirl_transposed(matrices @ field)
