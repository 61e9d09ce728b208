"""Each material's part in the wave equation, in the mesh's unit: a sum of law(k) · tensor.

A polarisation ε₀ χ E enters the equation as the force −k² χ E. In a sheet χ is a length.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from mpi4py import MPI

from qnm_fenicsx.bands import SLACK, Band
from qnm_fenicsx.geometry.bloch import BlochVector
from qnm_fenicsx.materials.base import Material
from qnm_fenicsx.materials.dispersion import RealAxisLaw
from qnm_fenicsx.materials.media import Medium
from qnm_fenicsx.materials.piecewise import PiecewiseFit
from qnm_fenicsx.materials.sheets import Sheet
from qnm_fenicsx.materials.tensors import ROUNDING, Array, hermitian_part
from qnm_fenicsx.parallel import on_root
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


class DispersionTerms:
    """Turns the laws of a structure into laws of k, and keeps the fits of those that need one."""

    def __init__(
        self, materials: Sequence[Material], bloch: BlochVector, unit: float, bands: Sequence[Band]
    ) -> None:
        self.bloch, self.unit, self.per_hertz = bloch, unit, 2 * np.pi * unit / SPEED_OF_LIGHT
        laws = [term.law for material in materials for term in material.poles]
        laws += bloch.prism.laws if bloch.prism else []
        # Stored modes number their fits in this order.
        self.fits = {law: PiecewiseFit(law, bands) for law in laws if isinstance(law, RealAxisLaw)}
        self._terms: dict[Material, list[tuple[Any, Array]]] = {}

    def of(self, material: Medium | Sheet) -> list[tuple[Any, Array]]:
        """All but a medium's lossless ε∞ and its μ. Rational laws of one tensor are joined."""
        if material not in self._terms:
            if isinstance(material, Sheet):
                parts = [(Rational((0, 1j, 0)), IMPEDANCE * material.sigma_tensor)]
            else:
                epsilon = material.epsilon_tensor
                parts = [(Rational((0, 0, -1)), epsilon - hermitian_part(epsilon))]
            parts += [(self.force(material, t.law), tensor) for tensor, t in material.dispersions]
            # An explicit fit's error is measured with its matrix, so it has one even with no poles.
            spare = [(Rational(), np.eye(3))] * (material.misfit is not None)
            self._terms[material] = _joined(parts) or spare
        return self._terms[material]

    def force(self, material: Material, law: Rational | RealAxisLaw) -> Any:
        """−k² χ, from f² χ."""
        return -(self.per_hertz**2) / (self.unit if material.is_sheet else 1) * self._of_k(law)

    def tensors(self, material: Medium | Sheet | None, k: Array) -> tuple[Array, Array]:
        """`nu` and `response` of the wave equation, at each k."""
        nu, response = np.zeros((2, len(k), 3, 3), dtype=complex)
        if isinstance(material, Medium):
            nu += np.linalg.inv(material.mu_tensor)
            response -= np.multiply.outer(k**2, hermitian_part(material.epsilon_tensor))
        for law, tensor in self.of(material) if material else ():
            response += np.multiply.outer(law(k), tensor)
        return nu, response

    def incident(self, power: int) -> Any:
        """The law of kᵖ; with a prism, whose index η leaves out, of (n k)ᵖ."""
        if self.bloch.prism is None:
            return Rational((0, power == 1, power == 2))
        return self.per_hertz**power * self._of_k(self.bloch.prism.laws[power - 1])

    def windows(self, comm: MPI.Comm, low: float, high: float) -> list[Band]:
        """A band, in Hz, cut where any fit gives way to the next. All ranks take rank 0's fits."""
        ends = {low, high}
        for fit in self.fits.values():
            fit.windows = on_root(comm, partial(fit.known_with, low, high))
            ends |= {w.low for w in fit.windows if low * (1 + SLACK) < w.low < high * (1 - SLACK)}
        return list(pairwise(sorted(ends))) or [(low, high)]

    def follow(self, other: "DispersionTerms") -> None:
        """Take the fits of a structure that differs slightly. New ones might differ by more."""
        for law, fit in zip(self.fits, other.fits.values(), strict=False):
            self.fits[law].windows = fit.varied(law)

    def _of_k(self, law: Rational | RealAxisLaw) -> Rational | FittedLaw:
        if isinstance(law, Rational):
            return law.of_multiple(self.per_hertz)
        return FittedLaw(self.fits[law], self.per_hertz)


def _joined(parts: list[tuple[Any, Array]]) -> list[tuple[Any, Array]]:
    joined: list[tuple[Any, Array]] = []
    for law, tensor in parts:
        if not (size := complex(tensor.flat[np.abs(tensor).argmax()])):
            continue
        for i, (other, direction) in enumerate(joined):
            are_rational = isinstance(law, Rational) and isinstance(other, Rational)
            if are_rational and np.abs(tensor / size - direction).max() < ROUNDING:
                joined[i] = (other + size * law, direction)
                break
        else:
            joined.append((size * law, tensor / size))
    return joined
