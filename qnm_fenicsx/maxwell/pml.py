"""Perfectly matched layers, as a change of ε and μ.

Stretching the axes by S = diag(Sᵢ) multiplies entry (i, j) of ε, σ and μ by det S / (Sᵢ Sⱼ). Each
Sᵢ is 1 or the one complex `stretch`, so that factor is a power of it.
"""

import numpy as np

from qnm_fenicsx.materials.tensors import Array


def stretch_powers(stretched: Array) -> Array:
    """Shaped (cells, 3, 3), from a flag for each cell and each axis of the mesh."""
    axes = np.pad(stretched, ((0, 0), (0, 3 - stretched.shape[1]))).astype(int)
    return axes.sum(axis=1)[:, None, None] - axes[:, :, None] - axes[:, None, :]


def stretch_slopes(powers: Array, stretch: complex) -> tuple[Array, Array]:
    """∂ / ∂ ln stretch of the factors on 1 / μ and on ε."""
    return -powers * stretch**-powers, powers * stretch**powers
