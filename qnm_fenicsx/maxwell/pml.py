"""Perfectly matched layers, as a change of ε and μ.

Stretching the axes by S = diag(Sᵢ) multiplies entry (i, j) of ε, σ and μ by det S / (Sᵢ Sⱼ). Each
Sᵢ is 1 or the one complex `stretch`, so that factor is a power of it.

The half-plane of a body of revolution has the axes (ρ, z, θ), with θ = −φ. An angle is a length
stretched by the radius, so there the third Sᵢ is ρ, itself complex within the PML.
"""

import numpy as np

from qnm_fenicsx.fem.space import Space
from qnm_fenicsx.materials.tensors import Array

RADIAL_POWERS = np.array([1, 1, -1])  # of that radius, in the diagonal of ε; 1 / μ has the opposite


def oriented(space: Space, tensors: Array) -> Array:
    """Along the mesh's own axes."""
    return tensors if space.grid.axis is None else tensors[..., [[0], [2], [1]], [0, 2, 1]]


def complex_radius(space: Space) -> tuple[Array, Array]:
    """In each cell, as offset + slope · ρ."""
    cells = space.grid.cells
    slopes = np.where(space.cells.stretched[:, 0], space.grid.stretch, 1)
    return cells[~cells.stretched[:, 0]].bounds[1, 0] * (1 - slopes), slopes


def stretch_powers(stretched: Array) -> Array:
    """Shaped (cells, 3, 3), from a flag for each cell and each axis of the mesh."""
    axes = np.pad(stretched, ((0, 0), (0, 3 - stretched.shape[1]))).astype(int)
    return axes.sum(axis=1)[:, None, None] - axes[:, :, None] - axes[:, None, :]


def stretch_slopes(powers: Array, stretch: complex) -> tuple[Array, Array]:
    """∂ / ∂ ln stretch of the factors on 1 / μ and on ε."""
    return -powers * stretch**-powers, powers * stretch**powers
