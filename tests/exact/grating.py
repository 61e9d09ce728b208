"""A lamellar grating between two half-spaces, by the Fourier modal method with Li's rule."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .common import is_tm, vacuum_wavenumber


@dataclass(frozen=True)
class Grating:
    """Bars of `epsilon` along z, centred at x = 0, with the upper medium between them."""

    period: float
    width: float
    height: float
    epsilon: complex
    above: float = 1.0
    below: float = 1.0
    highest: int = 40

    def fractions(self, frequency, angle=0.0, polarization="TM", azimuth=0.0):
        """Reflectance, transmittance and absorptance. The azimuth turns from x towards the bars."""
        waves = self._solve(frequency, angle, polarization, azimuth)
        supplied, *leaving = (np.vdot(field, side @ field).real for field, side in waves)
        return np.array([*leaving, supplied - sum(leaving)]) / supplied

    def fields(self, frequency, angle, polarization, azimuth):
        """(Ex, Ez) of each order, reflected at the bars' top and transmitted at their foot."""
        waves = self._solve(frequency, angle, polarization, azimuth)[1:]
        return np.reshape([field for field, _ in waves], (2, 2, -1))

    def _solve(self, frequency, angle, polarization, azimuth):
        orders, k0 = np.arange(-self.highest, self.highest + 1), vacuum_wavenumber(frequency)
        along = np.sqrt(self.above) * np.sin(angle) * np.array([np.cos(azimuth), np.sin(azimuth)])
        x, z = along[0] + 2 * np.pi * orders / (k0 * self.period), along[1]
        fill = self.width / self.period
        bar, one = fill * np.sinc(fill * (orders[:, None] - orders)), np.eye(len(orders))
        direct = self.above * one + (self.epsilon - self.above) * bar
        across = linalg.inv(one / self.above + (1 / self.epsilon - 1 / self.above) * bar)
        # Tangential E is `fields` and tangential H, turned to point the same way, is `curl` E / κ.
        kx, inverse = np.diag(x), linalg.inv(direct)
        curl = np.block([[across - z**2 * one, z * kx], [z * kx, direct - kx**2]])
        back = np.block(
            [
                [one - kx @ inverse @ kx, -z * kx @ inverse],
                [-z * inverse @ kx, one - z**2 * inverse],
            ]
        )
        squares, fields = linalg.eig(back @ curl)
        normal = _outgoing(squares)
        magnetic, delay = curl @ fields / normal, np.exp(-1j * normal * k0 * self.height)
        top, bottom = (_admittance(epsilon, x, z) for epsilon in (self.above, self.below))
        plane = np.array([np.cos(azimuth), np.sin(azimuth)])
        jones = np.cos(angle) * plane if is_tm(polarization) else plane[::-1] * [-1, 1]
        incident = np.kron(jones, orders == 0)
        system = np.block(
            [
                [top @ fields + magnetic, (top @ fields - magnetic) * delay],
                [(bottom @ fields - magnetic) * delay, bottom @ fields + magnetic],
            ]
        )
        down, up = np.split(linalg.solve(system, np.r_[2 * top @ incident, 0 * incident]), 2)
        reflected, passed = fields @ (down + delay * up) - incident, fields @ (delay * down + up)
        return (incident, top), (reflected, top), (passed, bottom)


def _outgoing(squares):
    return np.exp(-0.25j * np.pi) * np.sqrt(1j * squares)


def _admittance(epsilon, x, z):
    normal = _outgoing(epsilon - x**2 - z**2)
    entries = [[epsilon - z**2, z * x], [z * x, epsilon - x**2]]
    return np.block([[np.diag(entry / normal) for entry in row] for row in entries])
