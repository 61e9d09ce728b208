"""Waves at many points, from their values at a few."""

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from qnm_fenicsx.errors import NEGLIGIBLE
from qnm_fenicsx.materials.tensors import Array

# Chebyshev's series of exp(jqy) falls to rounding within so many terms.
NODES_PER_RADIAN, SPARE_NODES = 0.7, 18


def node_count(radians: float) -> int:
    return 1 if radians < NEGLIGIBLE else int(radians * NODES_PER_RADIAN) + SPARE_NODES


def chebyshev_nodes(
    places: Array, wavenumber: float, ends: tuple[float, float] | None = None
) -> tuple[Array, Array]:
    """Nodes between the `ends`, and their interpolating polynomials at the places."""
    low, high = ends or (places.min(), places.max())
    if wavenumber * (high - low) < NEGLIGIBLE:
        return np.array([low]), np.ones((1, len(places)))
    nodes = chebpts1(node_count(wavenumber * (high - low)))
    polynomials = chebvander(2 * (places - low) / (high - low) - 1, len(nodes) - 1)
    cardinals = np.linalg.solve(chebvander(nodes, len(nodes) - 1).T, polynomials.T)
    return low + (nodes + 1) / 2 * (high - low), cardinals
