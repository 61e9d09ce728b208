"""The nonlinear polarisations, as forces in the wave equation.

Fields are shaped (frequencies, components, points). A sheet's current is treated as the rate of
change of a polarisation, so that with real χ, or imaginary σ, the exchange conserves power.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qnm_fenicsx.materials.media import Medium
from qnm_fenicsx.materials.sheets import Sheet
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.units import IMPEDANCE


def coefficient_of(material: Any, harmonic: int) -> Any:
    """χ or σ of that order, or None."""
    if isinstance(material, Medium):
        value = material.chi3 if harmonic == 3 else material.chi2
    elif isinstance(material, Sheet):
        value = material.sigma3 if harmonic == 3 else material.sigma2
    else:
        return None
    return value if value is not None and np.any(value) else None


def has_kerr(material: Any) -> bool:
    return isinstance(material, Medium | Sheet) and bool(material.self_kerr or material.cross_kerr)


def _dot(a: Array, b: Array) -> Array:
    return np.sum(a * b, axis=-2, keepdims=True)


@dataclass(frozen=True)
class Mixing:
    """The forces of one material between a pump at k and its harmonic, on the axes given."""

    material: Medium | Sheet
    harmonic: int
    axes: Array

    def _strength(self, k: Array, quoted_at: int) -> Array:
        """The pump's force per unit coefficient. A sheet's σ is for a current at quoted_at · k."""
        strength = -(k**2) if isinstance(self.material, Medium) else 1j * k * IMPEDANCE / quoted_at
        return strength[:, None, None]

    def _upward(self, k: Array, quoted_at: int) -> Array:
        """The same for the harmonic's force, which has the square of its frequency."""
        return self.harmonic**2 * self._strength(k, quoted_at)

    def generation(self, k: Array, pump: Array) -> Any:
        """The force at the harmonic."""
        if (coefficient := coefficient_of(self.material, self.harmonic)) is None:
            return np.zeros_like(pump)
        strength = self._upward(k, self.harmonic)
        if self.harmonic == 3:
            return (strength * coefficient / 4 * _dot(pump, pump)) * pump
        return strength / 2 * np.einsum("ijk,fjp,fkp->fip", self._second_order, pump, pump)

    @property
    def _second_order(self) -> Array:
        return coefficient_of(self.material, 2)[np.ix_(self.axes, self.axes, self.axes)]

    def forces(self, k: Array, pump: Array, harmonic: Array) -> tuple[Array, Array]:
        """The forces at both frequencies, with back-conversion and the Kerr terms."""
        down = np.zeros(np.broadcast_shapes(pump.shape, harmonic.shape), dtype=complex)
        up = self.generation(k, pump) + down
        if (coefficient := coefficient_of(self.material, self.harmonic)) is not None:
            # Where the coefficient carries a phase, its reverse carries the opposite one.
            strength, idler = self._strength(k, self.harmonic), pump.conj()
            if self.harmonic == 3:
                mixed = 2 * _dot(idler, harmonic) * idler + _dot(idler, idler) * harmonic
                down += np.conj(strength * coefficient) / 4 * mixed
            else:
                tensor = self._second_order.conj()
                down += strength.conj() * np.einsum("jik,fjp,fkp->fip", tensor, harmonic, idler)
        if has_kerr(self.material):
            kerr = self.kerr(k, pump, harmonic)
            return down + kerr[0], up + kerr[1]
        return down, up

    def kerr(self, k: Array, pump: Array, harmonic: Array) -> tuple[Array, Array]:
        """The Kerr forces alone, which absorb if their coefficients are lossy."""
        down = self._strength(k, 1) * self._kerr(pump, harmonic)
        return down, self._upward(k, 1) * self._kerr(harmonic, pump)

    def _kerr(self, own: Array, other: Array) -> Array:
        bar, other_bar = own.conj(), other.conj()
        alone = 2 * _dot(own, bar) * own + _dot(own, own) * bar
        crossed = _dot(other, other_bar) * own + _dot(own, other) * other_bar
        crossed += _dot(own, other_bar) * other
        return self.material.self_kerr / 4 * alone + self.material.cross_kerr / 2 * crossed
