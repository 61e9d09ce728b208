"""The nonlinear polarisations, as forces in the wave equation (the paper's Eq:SincNonLin).

Each form is P · v / ε₀ for a unit coefficient, with e the pump and h its harmonic. A sheet's
current is the rate of change of a polarisation, so that with real χ, or imaginary σ, the exchange
conserves power. Arrays of fields are shaped (frequencies, components, points).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from ufl import conj, dot

from qnm_fenicsx.fem.pointwise import Expression, Integrand, evaluate
from qnm_fenicsx.materials.base import Material
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.units import IMPEDANCE


def third_harmonic(v: Expression, e: Expression) -> Expression:
    """(e·e) e / 4"""
    return dot(e, e) / 4 * dot(e, v)


def second_harmonic(v: Expression, e: Expression, chi: Expression) -> Expression:
    """χ : ee / 2"""
    return dot(dot(dot(chi, e), e), v) / 2


def back_from_third(v: Expression, e: Expression, h: Expression) -> Expression:
    """(2 (e*·h) e* + (e*·e*) h) / 4"""
    return dot(conj(e), h) / 2 * dot(conj(e), v) + conj(dot(e, e)) / 4 * dot(h, v)


def back_from_second(v: Expression, e: Expression, h: Expression, chi: Expression) -> Expression:
    """h · χ* · e*"""
    return dot(dot(h, conj(dot(chi, e))), v)


def self_kerr(v: Expression, e: Expression) -> Expression:
    """(2 |e|² e + (e·e) e*) / 4"""
    return dot(e, conj(e)) / 2 * dot(e, v) + dot(e, e) / 4 * dot(conj(e), v)


def cross_kerr(v: Expression, e: Expression, h: Expression) -> Expression:
    """(|h|² e + (e·h) h* + (e·h*) h) / 2"""
    mixed = dot(e, h) * dot(conj(h), v) + dot(e, conj(h)) * dot(h, v)
    return (dot(h, conj(h)) * dot(e, v) + mixed) / 2


@dataclass(frozen=True)
class Mixing:
    """The forces of one material between a pump at k and its harmonic, on the axes given."""

    material: Material
    harmonic: int
    axes: Array

    def generation(self, k: Array, pump: Array) -> Any:
        """The force at the harmonic."""
        if (coefficient := self.material.coefficient(self.harmonic)) is None:
            return np.zeros_like(pump)
        strength = self.harmonic**2 * self._strength(k, self.harmonic)
        if self.harmonic == 3:
            return strength * coefficient * self._polarisation(third_harmonic, pump)
        return strength * self._polarisation(second_harmonic, pump)

    def forces(self, k: Array, pump: Array, harmonic: Array) -> tuple[Array, Array]:
        """The forces at both frequencies, with back-conversion and the Kerr terms."""
        down = np.zeros(np.broadcast_shapes(pump.shape, harmonic.shape), dtype=complex)
        up = self.generation(k, pump) + down
        if (coefficient := self.material.coefficient(self.harmonic)) is not None:
            # Where the coefficient carries a phase, its reverse carries the opposite one.
            form, factor = (
                (back_from_third, coefficient) if self.harmonic == 3 else (back_from_second, 1)
            )
            strength = np.conj(self._strength(k, self.harmonic) * factor)
            down += strength * self._polarisation(form, pump, harmonic)
        if self.material.has_kerr:
            kerr = self.kerr(k, pump, harmonic)
            return down + kerr[0], up + kerr[1]
        return down, up

    def kerr(self, k: Array, pump: Array, harmonic: Array) -> tuple[Array, Array]:
        """The Kerr forces alone, which absorb if their coefficients are lossy."""
        down, up = (
            self.material.self_kerr * self._polarisation(self_kerr, own)
            + self.material.cross_kerr * self._polarisation(cross_kerr, own, other)
            for own, other in ((pump, harmonic), (harmonic, pump))
        )
        strength = self._strength(k, 1)
        return strength * down, self.harmonic**2 * strength * up

    def _strength(self, k: Array, quoted_at: int) -> Array:
        """The pump's force per unit coefficient. A sheet's σ is for a current at quoted_at · k."""
        strength = 1j * k * IMPEDANCE / quoted_at if self.material.is_sheet else -(k**2)
        return strength[:, None, None]

    def _polarisation(self, form: Integrand, *fields: Array) -> Array:
        """The form for each unit vector v."""
        arrays = [field.transpose(1, 0, 2)[:, :, None] for field in fields]
        if form in (second_harmonic, back_from_second):
            chi = self.material.coefficient(2)[np.ix_(self.axes, self.axes, self.axes)]
            arrays.append(chi[..., None, None, None])
        return evaluate(form, 3, np.eye(len(self.axes))[:, None, :, None], *arrays)
