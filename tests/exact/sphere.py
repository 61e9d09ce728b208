"""Mie series for a sphere, bare or coated with a sheet.

With ψ a Riccati–Bessel function and η the wave impedance, the tangential fields (E, H) of a
multipole are (ψ, jψ′/η) if it is magnetic and (jψ′, ψ/η) if it is electric. On the surface E is
continuous and H_inside − H_outside = σE.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .common import VACUUM_IMPEDANCE, complex_root, refractive_index, vacuum_wavenumber, value_at

KINDS = ("electric", "magnetic")


@dataclass(frozen=True)
class Sphere:
    """`sigma` is the coating, and `medium` the permittivity around it (lossless for powers)."""

    radius: float
    epsilon: object = 1.0
    mu: object = 1.0
    sigma: object = 0.0
    medium: object = 1.0

    def mode(self, order, guess, kind="electric"):
        """The complex frequency near `guess` of a multipole; it is (2 order + 1)-fold."""

        def determinant(frequency):
            (electric, load), _, outgoing = self._waves(frequency, order, kind)
            # Scaling by an outgoing field removes the steep power of the frequency.
            return load + electric * outgoing[1] / outgoing[0]

        return complex_root(determinant, guess)

    def cross_sections(self, frequency):
        """Absorption and scattering cross-sections, in m²."""
        return self._cross_sections(frequency)[:2]

    def extinction(self, frequency):
        """The extinction cross-section by the optical theorem, in m²."""
        return self._cross_sections(frequency)[2]

    def multipoles(self, frequency):
        """The scattering cross-section of each, shaped (degrees 1 to 3, kinds)."""
        return self._terms(frequency)[:, 1, :3].T

    def _cross_sections(self, frequency):
        return tuple(self._terms(frequency).sum(axis=(0, 2)))

    def _terms(self, frequency):
        index = refractive_index(value_at(self.medium, frequency)).real
        wavenumber = index * vacuum_wavenumber(frequency)
        orders = np.arange(1, 10 + int(1.5 * wavenumber * self.radius))
        terms = []
        for kind in KINDS:
            (electric, load), regular, outgoing = self._waves(frequency, orders, kind)
            determinant = load * outgoing[0] + electric * outgoing[1]
            scattered = -(load * regular[0] + electric * regular[1]) / determinant
            inside = (regular[0] * outgoing[1] - regular[1] * outgoing[0]) / determinant
            absorbed = abs(inside) ** 2 * (load * electric.conj()).real * VACUUM_IMPEDANCE / index
            terms.append([absorbed, abs(scattered) ** 2, -scattered.real])
        return 2 * np.pi / wavenumber**2 * np.array(terms) * (2 * orders + 1)

    def _waves(self, frequency, orders, kind):
        """(E, σE − H) of the inner wave; (E, H) of the regular and the outgoing outer waves."""
        if kind not in KINDS:
            raise ValueError(f"kind is one of {KINDS}, not {kind!r}")
        epsilon, mu, sigma, medium = (
            value_at(law, frequency) for law in (self.epsilon, self.mu, self.sigma, self.medium)
        )
        size = vacuum_wavenumber(frequency) * self.radius

        def wave(bessel, index, mu=1.0):
            x, admittance = index * size, index / (mu * VACUUM_IMPEDANCE)
            value, slope = x * bessel(orders, x), bessel(orders, x) + x * bessel(orders, x, True)
            if kind == "magnetic":
                return np.array([value, 1j * admittance * slope])
            return np.array([1j * slope, admittance * value])

        inner, outer = refractive_index(epsilon * mu), refractive_index(medium)
        # Divided by its leading power, the inner wave does not depend on the sign of the index.
        electric, magnetic = wave(special.spherical_jn, inner, mu) / (inner * size) ** (
            orders + (kind == "magnetic")
        )
        regular = wave(special.spherical_jn, outer)
        outgoing = regular - 1j * wave(special.spherical_yn, outer)
        return (electric, sigma * electric - magnetic), regular, outgoing
