"""The nonlinear polarisations, as forces in the wave equation (the paper's Eq:SincNonLin).

Each form is P · v / ε₀ for a unit coefficient, with e the pump and h its harmonic. A sheet's
current is the rate of change of a polarisation, so that with real χ, or imaginary σ, the exchange
conserves power. Arrays of fields are shaped (frequencies, components, points).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from ufl import conj, dot

from qnm_fenicsx.errors import NEGLIGIBLE
from qnm_fenicsx.fem.pointwise import Expression, Integrand, evaluate, unit_vectors
from qnm_fenicsx.materials.base import Material
from qnm_fenicsx.materials.coefficients import Coefficient
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.units import IMPEDANCE


def third_order(v: Expression, a: Expression, b: Expression, c: Expression) -> Expression:
    """(a·b) c / 4, averaged over the orders of the three fields."""
    return (dot(a, b) * dot(c, v) + dot(a, c) * dot(b, v) + dot(b, c) * dot(a, v)) / 12


def second_order(v: Expression, a: Expression, b: Expression, chi: Expression) -> Expression:
    """χ : ab / 2, averaged over the orders of the two fields."""
    return dot(dot(dot(chi, a), b) + dot(dot(chi, b), a), v) / 4


def third_harmonic(v: Expression, e: Expression) -> Expression:
    """`third_order` of one field, in a third of the products."""
    return dot(e, e) / 4 * dot(e, v)


def second_harmonic(v: Expression, e: Expression, chi: Expression) -> Expression:
    return second_order(v, e, e, chi)


def back_from_third(v: Expression, e: Expression, h: Expression) -> Expression:
    return 3 * third_order(v, conj(e), conj(e), h)


def back_from_second(v: Expression, e: Expression, h: Expression, chi: Expression) -> Expression:
    """h · χ* · e*"""
    return dot(dot(h, conj(dot(chi, e))), v)


def self_kerr(v: Expression, e: Expression) -> Expression:
    return 3 * third_order(v, e, e, conj(e))


def cross_kerr(v: Expression, e: Expression, h: Expression) -> Expression:
    return 6 * third_order(v, e, h, conj(h))


@dataclass(frozen=True)
class Mixing:
    """The forces that one material makes of `order` fields, on the axes given."""

    material: Material
    order: int
    axes: Array
    per_hertz: float  # k / f

    def generation(self, inputs: Sequence[Array], *fields: Array) -> Any:
        """The force at the sum of the wavenumbers `inputs`, of a field for each or one for all."""
        if self.material.coefficient(self.order) is None:
            return np.zeros_like(fields[0])
        factor, tensor = self._coefficient(inputs)
        strength = self.strength(np.sum(inputs, axis=0)) * factor
        return strength[:, None, None] * self.product(tensor, *fields)

    def product(self, tensor: Array | None, *fields: Array) -> Array:
        """The polarisation of these fields, for a unit third-order coefficient or for a tensor."""
        forms: Any = (
            (third_harmonic, third_order) if tensor is None else (second_harmonic, second_order)
        )
        return self._polarisation(forms[len(fields) > 1], tensor, *fields)

    def weight(self, k: Array) -> Array:
        """What each input's spectrum is multiplied by, before a pulse's fields are."""
        coefficient = self.material.coefficient(self.order)
        return (
            coefficient.weight(k / self.per_hertz) if isinstance(coefficient, Coefficient) else k**0
        )

    def separated(self, k: Array) -> list[tuple[Array, Array | None]]:
        """The coefficient at the generated k, over the inputs' weights, as Σ factor(k) · tensor."""
        factor, tensors = self._coefficient([k / self.order] * self.order)
        factor = factor / self.weight(k / self.order) ** self.order
        if tensors is None or len(tensors) == 1:
            return [(factor, tensors)]
        left, sizes, right = np.linalg.svd(tensors.reshape(len(k), -1), full_matrices=False)
        return [
            (factor * sizes[i] * left[:, i], right[i].reshape(tensors[:1].shape))
            for i in range(max(np.sum(sizes > NEGLIGIBLE * sizes[0]), 1))
        ]

    def forces(self, k: Array, pump: Array, harmonic: Array) -> tuple[Array, Array]:
        """The forces at both frequencies, with back-conversion and the Kerr terms."""
        down, inputs = (
            np.zeros(np.broadcast_shapes(pump.shape, harmonic.shape), complex),
            [k] * self.order,
        )
        up = self.generation(inputs, pump) + down
        if self.material.coefficient(self.order) is not None:
            # Where the coefficient carries a phase, its reverse carries the opposite one.
            factor, tensor = self._coefficient(inputs)
            form: Any = back_from_third if tensor is None else back_from_second
            strength = np.conj(self.strength(self.order * k) * factor) / self.order**2
            down += strength[:, None, None] * self._polarisation(form, tensor, pump, harmonic)
        if self.material.has_kerr:
            kerr = self.kerr(k, pump, harmonic)
            return down + kerr[0], up + kerr[1]
        return down, up

    def kerr(self, k: Array, pump: Array, harmonic: Array) -> tuple[Array, Array]:
        """The Kerr forces alone, which absorb if their coefficients are lossy."""
        down, up = np.zeros((2, *np.broadcast_shapes(pump.shape, harmonic.shape)), complex)
        for force, own, other in ((down, pump, harmonic), (up, harmonic, pump)):
            if self.material.self_kerr and own.any():
                force += self.material.self_kerr * self._polarisation(self_kerr, None, own)
            if self.material.cross_kerr and harmonic.any():
                force += self.material.cross_kerr * self._polarisation(cross_kerr, None, own, other)
        strength = self.strength(k)[:, None, None]
        return strength * down, self.order**2 * strength * up

    def strength(self, k: Array) -> Array:
        """The force at k of a unit current on a sheet, or of a unit polarisation."""
        return 1j * k * IMPEDANCE if self.material.is_sheet else -(k**2)

    def _coefficient(self, inputs: Sequence[Array]) -> tuple[Any, Array | None]:
        """A number, or else a tensor, for each k or for all."""
        value = self.material.coefficient(self.order)
        if isinstance(value, Coefficient):
            value = value.at(*(k / self.per_hertz for k in inputs))
        if self.order == 3:
            return value, None
        return 1.0, value.reshape(-1, 3, 3, 3)[:, *np.ix_(self.axes, self.axes, self.axes)]

    def _polarisation(self, form: Integrand, tensor: Array | None, *fields: Array) -> Array:
        """The form for each unit vector v."""
        arrays = [field.transpose(1, 0, 2)[:, :, None] for field in fields]
        if tensor is not None:
            arrays.append(np.moveaxis(tensor, 0, -1)[..., None, None])
        return evaluate(form, 3, unit_vectors(len(self.axes)), *arrays)
