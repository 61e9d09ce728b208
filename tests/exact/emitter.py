"""A line dipole above a stack, by Sommerfeld's integral over its plane waves."""

import numpy as np
from scipy import integrate

from .common import refractive_index, vacuum_wavenumber, value_at


def purcell_factor(stack, frequency, height, axis):
    """For a moment along x, y (the normal) or z, as axis 0, 1 or 2.

    The path is the real axis, since backward waves have poles above it. So all guided waves must
    have some loss.
    """
    k = refractive_index(value_at(stack.above, frequency)).real * vacuum_wavenumber(frequency)
    polarization = "TE" if axis == 2 else "TM"

    def echo(along, normal):
        above = stack.admittance_above(frequency, k * along, polarization)
        below = stack.admittance_below(frequency, k * along, polarization)[0]
        weight = (2 * normal**2, -2 * along**2, 1)[axis]
        return weight * (above - below) / (above + below) * np.exp(-2j * k * normal * height)

    def total(function, end):
        cuts = [[x] for x in np.linspace(0, end, 200)[1:-1]]
        result = integrate.cubature(function, [0], [end], rtol=1e-6, atol=1e-7, points=cuts)
        assert result.status == "converged"
        return result.estimate[0]

    far = total(lambda t: echo(np.sin(t), np.cos(t)).real, np.pi / 2)
    near = total(lambda t: echo(np.cosh(t), -1j * np.sinh(t)).imag, np.arcsinh(15 / (k * height)))
    return 1 + 2 / np.pi * (far - near)
