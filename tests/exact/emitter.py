"""A dipole above a stack, by its plane waves."""

import numpy as np
from scipy import constants, integrate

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


def pattern_over_interface(frequency, height, moment, index, directions, dimension):
    """The power per angle of a dipole in vacuum over glass, from Fresnel's coefficients.

    The last axis of `moment` and `directions` is the normal.
    """
    k, powers = vacuum_wavenumber(frequency), []
    for direction in directions:
        is_up, size = direction[2] > 0, np.hypot(*direction[:2])
        tangent = np.array([*direction[:2], 0]) / size
        sine = size * (1 if is_up else index)
        upper, lower = (-1j * np.sqrt(sine**2 - n**2 + 0j) for n in (1, index))
        upper, lower = (abs(c.real) - 1j * abs(c.imag) for c in (upper, lower))
        along, across = moment @ tangent, moment @ np.cross([0, 0, 1], tangent)
        falling = np.array([across, along * upper + moment[2] * sine])
        sums = np.array([upper + lower, index**2 * upper + lower])
        delay = np.exp(-1j * k * upper * height)
        if is_up:
            echoes = np.array([upper - lower, lower - index**2 * upper]) / sums
            rising = np.array([across, along * upper - moment[2] * sine])
            amplitudes, gain = rising / delay + echoes * falling * delay, 1
        else:
            amplitudes = 2 * lower * np.array([1, index]) / sums * falling * delay
            gain = index ** (dimension - 2)
        powers.append(gain * np.sum(np.abs(amplitudes) ** 2))
    free = (2 * np.pi * frequency) ** 3 * constants.mu_0 / (16 * np.pi)
    return np.array(powers) * free * (k / (2 * np.pi)) ** (dimension - 2)
