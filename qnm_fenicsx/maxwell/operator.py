"""The wave equation as a split operator, T(k) = Σ law(k) · matrix."""

from functools import partial
from typing import Any

import numpy as np

from qnm_fenicsx.fem.assembly import Assembler, Domain, Radial
from qnm_fenicsx.fem.pointwise import Integrand
from qnm_fenicsx.materials.tensors import Array, hermitian_part
from qnm_fenicsx.maxwell import currents, equation, pml
from qnm_fenicsx.maxwell.dispersion import DispersionTerms
from qnm_fenicsx.maxwell.regions import Region
from qnm_fenicsx.rational import Rational
from qnm_fenicsx.solvers.operator import Term

ONE, K_SQUARED = Rational((1, 0, 0)), Rational((0, 0, 1))


class Terms:
    """`terms` lists them, and `forms` keeps the UFL form of each by its name."""

    def __init__(
        self, assembler: Assembler, regions: list[Region], dispersion: DispersionTerms
    ) -> None:
        self.assembler, self.dispersion, space = assembler, dispersion, assembler.space
        self.terms: list[Term] = []
        self.forms: dict[str, Any] = {}
        self._stretch = space.grid.stretch ** pml.stretch_powers(space.cells.stretched)
        self._add_waves([region for region in regions if not region.is_sheet])
        for region in regions:
            for number, (law, tensor) in enumerate(dispersion.of(region.material), start=1):
                self._add_response(f"{region.name}, part {number}", region, law, tensor)

    def _add_waves(self, regions: list[Region]) -> None:
        """All but the materials' losses and poles. The Bloch vector is κ = k η + K."""
        dispersion, space = self.dispersion, self.assembler.space
        epsilon: Any
        nu: Any
        epsilon, nu = np.zeros((2, len(space.cells), 3, 3), dtype=complex)
        for region in regions:
            epsilon[region.where] = hermitian_part(region.material.epsilon_tensor)
            nu[region.where] = np.linalg.inv(region.material.mu_tensor)
        roots = np.sqrt(space.curl_weights)
        epsilon = self._stretched(pml.oriented(space, epsilon), 1)
        nu = self._stretched(pml.oriented(space, nu) * roots[:, None] * roots[..., None], -1)
        bloch = dispersion.bloch
        eta, fixed = (
            np.tile(v, (len(roots), 1)) for v in (bloch.eta, bloch.fixed * space.grid.unit)
        )

        self._add("stiffness", ONE, equation.stiffness, [nu], curls=2)
        # Under a prism η depends on the frequency, and its tilt is no longer a term in k².
        self._add("mass", K_SQUARED, equation.mass, [nu, eta * (bloch.prism is None), epsilon])
        if bloch.eta.any():
            self._add("drift", 1j * dispersion.incident(1), equation.drift, [nu, eta], curls=1)
        if bloch.prism:
            self._add("tilt", dispersion.incident(2), equation.tilt, [nu, eta])
        if bloch.fixed.any():
            self._add("Bloch drift", 1j * ONE, equation.drift, [nu, fixed], curls=1)
            self._add("Bloch mass", ONE, equation.tilt, [nu, fixed])
        if bloch.eta.any() and bloch.fixed.any():
            self._add("cross tilt", dispersion.incident(1), equation.cross_tilt, [nu, eta, fixed])
        if space.grid.axis is not None:
            around = np.tile((0.0, 0.0, 1.0), (len(roots), 1))
            self._add("winding", ONE, equation.winding, [nu, around], order_power=1)
            self._add("centrifugal", ONE, equation.tilt, [nu, around], order_power=2)

    def _stretched(self, tensors: Array, power: int) -> Any:
        """As ε is for the power 1, and as 1 / μ is for −1."""
        space, tensors = self.assembler.space, tensors * self._stretch**power
        if space.grid.axis is None:
            return tensors
        return Radial(2 * np.pi * tensors, power * pml.RADIAL_POWERS, *pml.complex_radius(space))

    def _add(
        self,
        name: str,
        law: Any,
        integrand: Integrand,
        coefficients: list[Any],
        curls: int = 0,
        order_power: int = 0,
    ) -> None:
        assembler, is_first = self.assembler, not self.terms
        domain = Domain(np.ones(len(assembler.space.cells), dtype=bool), curls)
        weak = integrand(assembler.trial, assembler.test, *map(assembler.coefficient, coefficients))
        self.forms[name] = form = weak * assembler.measure(domain)
        matrix = partial(assembler.matrix, form, fixes_walls=is_first)
        product = assembler.product(integrand, coefficients, domain, is_first)
        self.terms.append(Term(name, law, matrix, product, order_power=order_power))

    def _add_response(self, name: str, region: Region, law: Any, tensor: Array) -> None:
        """A term that acts on one region. Each pole of its law has a current there."""
        assembler, domain = self.assembler, Domain(region.where)
        weight = self._stretched(pml.oriented(assembler.space, tensor), 1)
        fields, measure, product = (
            (assembler.trial, assembler.test),
            assembler.measure(domain),
            None,
        )
        if region.is_sheet:
            j, v = (currents.tangential(field, assembler.normal) for field in fields)
        else:
            j, v = fields
            product = assembler.product(currents.current_force, [weight], domain, False)
        self.forms[name] = currents.current_force(j, v, assembler.coefficient(weight)) * measure
        own_equation, support = currents.current_equation(j, v) * measure, assembler.support(domain)
        term = Term(
            name,
            law,
            partial(assembler.matrix, self.forms[name], support),
            product,
            partial(assembler.matrix, own_equation, support),
            # The tally is then the power that leaves the shapes.
            is_tallied=not region.is_shape,
        )
        self.terms.append(term)
