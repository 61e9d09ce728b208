"""How much of a field lies in the highest polynomial degrees of each cell."""

from math import comb

import basix
import numpy as np

from qnm_fenicsx.fem.sampling import mappings_at, tabulate, turned_maps, wound
from qnm_fenicsx.fem.space import Space
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.meshing.simplices import cell_type, quadrature


class Smoothness:
    """Expands e and ∇×e in the orthonormal polynomials of the reference cell."""

    def __init__(self, space: Space) -> None:
        self.space, dimension = space, space.cells.dimension
        points, weights = quadrature(dimension, 2 * space.degree)
        legendre = basix.tabulate_polynomials(
            basix.PolynomialType.legendre, cell_type(dimension), space.degree, points
        )
        # The highest degree that the elements hold completely, and the one before it.
        top = max(space.degree - 1, 1)
        before, self._top = (comb(degree - 1 + dimension, dimension) for degree in (top - 1, top))
        self._starts = np.unique([0, before, self._top])
        self._moments = (legendre * weights) @ tabulate(space, points)
        centre = np.full((1, dimension), 1 / (dimension + 1))
        maps, volumes = mappings_at(space, space.cells.jacobians(centre)[:, 0])
        self._radii = space.cells.corners[..., 0].mean(axis=1)
        if space.grid.axis is not None:
            maps, volumes = turned_maps(maps, self._radii), 2 * np.pi * self._radii * volumes
        self._maps = maps * np.sqrt(np.abs(volumes))[:, None, None]
        self._maps[:, 3:] *= np.sqrt(space.curl_weights)[..., None]

    def coefficients(self, vector: Array, order: int = 0) -> Array:
        """Shaped (cells, 6, polynomials), with the integral of a square as the sum of theirs."""
        local = self.space.by_cell(vector[None])[0]
        channels, count, basis = self._moments.shape
        reference = local @ self._moments.reshape(-1, basis).T
        six = (self._maps @ reference.reshape(-1, channels, count).view(float)).view(complex)
        return wound(six, abs(order) / self._radii[:, None]) if order else six

    def by_degree(self, coefficients: Array) -> Array:
        """∫ of the squares, shaped (degrees, cells, 6). All but the last two degrees are joined."""
        squares = coefficients.real**2 + coefficients.imag**2
        return np.moveaxis(np.add.reduceat(squares, self._starts, axis=2), 2, 0)
