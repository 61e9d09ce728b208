"""Each material's part in the wave equation, in the mesh's unit: a sum of law(k) · tensor.

A polarisation ε₀ χ E enters the equation as the force −k² χ E. In a sheet χ is a length.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qnm_fenicsx.materials.dispersion import RealAxisLaw
from qnm_fenicsx.materials.media import Medium
from qnm_fenicsx.materials.piecewise import PiecewiseFit
from qnm_fenicsx.materials.sheets import Sheet
from qnm_fenicsx.materials.tensors import Array, hermitian_part
from qnm_fenicsx.options import Band
from qnm_fenicsx.rational import Rational
from qnm_fenicsx.units import IMPEDANCE, SPEED_OF_LIGHT


@dataclass(frozen=True)
class FittedLaw:
    """A real-axis law as a function of k: its own values at a real k, a fit's at a complex one."""

    fit: PiecewiseFit
    per_hertz: float  # k / f
    factor: complex = 1.0

    def __rmul__(self, factor: complex) -> "FittedLaw":
        return replace(self, factor=factor * self.factor)

    def near(self, k: float, rival: bool = False) -> Rational:
        fit = self.fit.at(k / self.per_hertz).fit
        return self.factor * (fit.rival if rival else fit.law).of_multiple(self.per_hertz)

    def __call__(self, k: Any) -> Any:
        if not np.iscomplexobj(k):
            return self.factor * self.fit.law.values(np.asarray(k) / self.per_hertz)
        return self._by_window(lambda law, k, _: law(k), k, k)

    def slope(self, k: Any, q: Any) -> Any:
        return self._by_window(Rational.slope, k, q)

    def _by_window(self, measure: Callable[[Rational, Any, Any], Any], k: Any, q: Any) -> Any:
        k, q = np.broadcast_arrays(k, q)
        result = np.zeros(k.shape, dtype=complex)
        for real in np.unique(k.real):
            here = k.real == real
            result[here] = measure(self.near(real), k[here], q[here])
        return result[()]


class Laws:
    """Turns laws of the frequency into laws of k, and keeps the fits of those that need one."""

    def __init__(self, unit: float, bands: Sequence[Band]) -> None:
        self.unit, self.bands, self.per_hertz = unit, bands, 2 * np.pi * unit / SPEED_OF_LIGHT
        self.fits: dict[RealAxisLaw, PiecewiseFit] = {}

    def of_k(self, law: Rational | RealAxisLaw) -> Rational | FittedLaw:
        if isinstance(law, Rational):
            return law.of_multiple(self.per_hertz)
        return FittedLaw(self.fit_of(law), self.per_hertz)

    def fit_of(self, law: RealAxisLaw) -> PiecewiseFit:
        return self.fits.setdefault(law, PiecewiseFit(law, self.bands))

    def varied(self, pairs: Iterable[tuple[Any, Any]]) -> "Laws":
        """For (old, new) laws that differ slightly. Fits made anew might differ by more."""
        laws = Laws(self.unit, self.bands)
        for old, new in pairs:
            if old in self.fits and isinstance(new, RealAxisLaw):
                laws.fits[new] = self.fits[old].varied(new)
        return laws

    def responses(self, material: Medium | Sheet) -> list[tuple[Any, Array]]:
        """All but a medium's lossless ε∞ and its μ. Rational laws of one tensor are joined."""
        parts: list[tuple[Any, Array]]
        if isinstance(material, Sheet):
            scale = -(self.per_hertz**2) / self.unit
            parts = [(Rational((0, 1j, 0)), IMPEDANCE * material.sigma_tensor)]
        else:
            scale, epsilon = -(self.per_hertz**2), material.epsilon_tensor
            parts = [(Rational((0, 0, -1)), epsilon - hermitian_part(epsilon))]
        parts += [(scale * self.of_k(term.law), tensor) for tensor, term in material.dispersions]
        merged: list[tuple[Any, Array]] = []
        for law, tensor in parts:
            if not (size := complex(tensor.flat[np.abs(tensor).argmax()])):
                continue
            for i, (other, direction) in enumerate(merged):
                are_rational = isinstance(law, Rational) and isinstance(other, Rational)
                if are_rational and np.abs(tensor / size - direction).max() < 1e-14:
                    merged[i] = (other + size * law, direction)
                    break
            else:
                merged.append((size * law, tensor / size))
        # An explicit fit's error is measured with its matrix, so it has one even with no poles.
        return merged or [(Rational(), np.eye(3))] * (material.misfit is not None)

    def matrix(self, material: Medium | Sheet, k: Array) -> Array:
        """As `material_matrix`, but at complex k with the operator's own fits."""
        matrix = np.zeros((len(k), 6, 6), dtype=complex)
        if isinstance(material, Medium):
            matrix[:, :3, :3] = np.multiply.outer(-(k**2), hermitian_part(material.epsilon_tensor))
            matrix[:, 3:, 3:] = np.linalg.inv(material.mu_tensor)
        for law, tensor in self.responses(material):
            matrix[:, :3, :3] += np.multiply.outer(law(k), tensor)
        return matrix


def material_matrix(material: Medium | Sheet | None, k: Array, unit: float) -> Array:
    """The 6 × 6 matrix, at each k, that acts on (E, ∇×E) in the wave equation."""
    matrix = np.zeros((len(k), 6, 6), dtype=complex)
    if material is not None:
        frequency, column = k * SPEED_OF_LIGHT / (2 * np.pi * unit), k[:, None, None]
        if isinstance(material, Sheet):
            matrix[:, :3, :3] = 1j * column * IMPEDANCE * material.conductivity_tensor(frequency)
        else:
            matrix[:, :3, :3] = -(column**2) * material.permittivity_tensor(frequency)
            matrix[:, 3:, 3:] = np.linalg.inv(material.mu_tensor)
    return matrix


def cross_matrix(vector: Array) -> Array:
    """The matrix of vector ×, shaped (..., 3, 3)."""
    return np.cross(np.eye(3), np.asarray(vector)[..., None, :])


def carrier_matrix(carrier: Array) -> Array:
    """Takes (e, ∇×e) to the envelopes of (E, ∇×E), where E = e exp(−j carrier·r)."""
    matrix = np.tile(np.eye(6, dtype=complex), (len(carrier), 1, 1))
    matrix[:, 3:, :3] = -1j * cross_matrix(carrier)
    return matrix
