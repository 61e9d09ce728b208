"""The power r^λ with which the electrostatic potential leaves a corner between materials."""

from collections.abc import Sequence

import numpy as np

from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.meshing.roots import roots_from

# Near the real axis lie the usual singularities; up the imaginary one, the waves that run into a
# corner between opposite permittivities.
STARTS = np.array([0.12, 0.3, 0.5, 0.7, 0.9, *(0.02 + 1j * np.geomspace(0.1, 12, 12))]) + 0.01j
STARTS = np.concatenate([STARTS, STARTS[5:].conj()])


def exponents(angles: Sequence[float], permittivities: Sequence[Array]) -> Array:
    """The λ of least real part at each frequency, from each sector's angle and ε; at most 1.

    For one wedge of angle α, it is imaginary if ε₁/ε₂ lies between −(2π − α)/α and its inverse.
    """
    epsilons = np.array(permittivities)[..., None]

    def mismatch(exponent: Array) -> Array:
        """The potential and its flux must return to themselves after a whole turn."""
        a, b, c, d = 1, 0, 0, 1
        for angle, epsilon in zip(angles, epsilons, strict=True):
            cos, sin = np.cos(exponent * angle), np.sin(exponent * angle)
            a, b, c, d = (
                cos * a + sin / epsilon * c,
                cos * b + sin / epsilon * d,
                cos * c - sin * epsilon * a,
                cos * d - sin * epsilon * b,
            )
        # Without the root at 0, and without the growth along the imaginary axis.
        return (a + d - 2) / (1 - np.cos(2 * np.pi * exponent))

    roots = roots_from(STARTS * np.ones(epsilons.shape[1:]), mismatch)
    roots = np.where(roots.real < 0, -roots, roots)
    roots = np.where(roots.real < 1, roots, 1)
    return np.take_along_axis(roots, roots.real.argmin(axis=1)[:, None], axis=1)[:, 0]
