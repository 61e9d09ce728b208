"""What a solved field shows of its own error, in each cell and at the far end of each absorber.

Errors are those of the form xᴴ T x. A Galerkin method's powers and frequencies err by as much,
which is the square of the field's own error.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qnm_fenicsx.fem.pointwise import local_matrix
from qnm_fenicsx.fem.sampling import Sampler, cell_patches
from qnm_fenicsx.fem.smoothness import Smoothness
from qnm_fenicsx.materials.media import pec
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell import pml
from qnm_fenicsx.maxwell.equation import wave_equation
from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.solvers.blocks import summed

# At a singular point the degrees hardly fall off. Together they then hold about this many times the
# highest one's energy, as measured at the edges of sheets.
LONGEST_TAIL = 3.0
# In a ray of a hyperbolic medium, the energies along the two axes cancel. What counts is the power
# that it loses, and less than all of that, since an unresolved ray is absorbed somewhere too.
RAY_SHARE, LEAST_RAY_LOSS = 0.3, 0.02


@dataclass(frozen=True)
class Faults:
    """Relative errors of some results, at worst.

    cells: each cell's part of `unresolved`, over the whole mesh.
    echo: what the absorbers send back, and `echo_place` says where.
    breach: of passivity or of the balance of power, and `breach_cause` says which.
    """

    cells: Array | float = 0.0
    unresolved: float = 0.0
    echo: float = 0.0
    echo_place: str = ""
    breach: float = 0.0
    breach_cause: str = ""

    def __or__(self, other: "Faults") -> "Faults":
        return Faults(
            np.maximum(self.cells, other.cells),
            max(self.unresolved, other.unresolved),
            *max((self.echo, self.echo_place), (other.echo, other.echo_place)),
            *max((self.breach, self.breach_cause), (other.breach, other.breach_cause)),
        )

    @property
    def worst(self) -> float:
        return max(self.unresolved, self.echo, self.breach)


class Indicators:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.space = problem, problem.space.section
        self.smoothness = Smoothness(self.space)
        self._numbers = np.unique(problem.grid.cells.material)
        self._which = np.searchsorted(self._numbers, self.space.cells.material)

    def _tensors(self, k: complex | float) -> Array:
        """`nu` and `response` of each material, shaped (2, materials, 3, 3)."""
        problem = self.problem
        both = [
            problem.dispersion.tensors(problem.materials[n], np.array([k])) for n in self._numbers
        ]
        return pml.oriented(self.space, np.array(both)[:, :, 0].swapaxes(0, 1))

    def _missing(self, coefficients: Array, weights: Array) -> Array:
        """In each cell, the energy of the degrees beyond the elements', if they fall off alike."""
        before, top = np.sum(self.smoothness.by_degree(coefficients)[-2:] * weights, axis=2)
        return top**2 / np.maximum(before - top, top / LONGEST_TAIL + np.finfo(float).tiny)

    def unresolved(self, vector: Array, k: complex | float, counted: Array | None = None) -> Array:
        """For this rank's cells.

        For a point source, the error is that of the imaginary part alone, to which its large,
        singular and real near field adds nothing. Only `counted` cells add more than loss.
        """
        nu, response = np.diagonal(self._tensors(k), axis1=2, axis2=3)
        is_hyperbolic = response.real.min(axis=1) * response.real.max(axis=1) < 0
        ray = 1j * RAY_SHARE * np.maximum(np.abs(response.imag), LEAST_RAY_LOSS * np.abs(response))
        weights = (
            np.hstack([np.where(is_hyperbolic[:, None], ray, response), nu])[self._which]
            * self.space.images
        )
        parts = self.problem.space.by_order(vector)
        expanded = (self.smoothness.coefficients(part, order) for order, part in parts)
        return sum((self._errors(c, weights, counted) for c in expanded), np.zeros(len(weights)))

    def _errors(self, coefficients: Array, weights: Array, counted: Array | None) -> Array:
        if counted is None:
            return self._missing(coefficients, np.abs(weights))
        real, imaginary = (
            self._missing(part, np.abs(weights)) for part in (coefficients.real, coefficients.imag)
        )
        is_absorbing = self.space.cells.stretched.any(axis=1, keepdims=True)
        lost = self._missing(coefficients, np.abs(np.where(is_absorbing, weights, weights.imag)))
        return 2 * np.sqrt(real * imaginary) * counted + lost

    def faults(self, errors: Array) -> Faults:
        """From the relative errors of this rank's cells, with a row for each result."""
        cells = np.zeros(len(self.problem.grid.cells))
        cells[self.space.partition.numbers] = errors.max(axis=0, initial=0)
        totals = summed(self.space.comm, errors.sum(axis=1))
        return Faults(summed(self.space.comm, cells), float(totals.max(initial=0)))

    def echo(self, vector: Array, k: float) -> tuple[float, str]:
        """At the worst of the walls behind the absorbers, with its name.

        Moving a wall changes the form by the Lagrangian density on it (Hadamard's formula). Here it
        moves by the thickness of the last cells.
        """
        sampler, sides, names = self._walls
        parts = self.problem.space.by_order(vector)
        values = np.array([sampler.values(part[None], order)[0] for order, part in parts])
        nu, response = self._tensors(k)
        carrier = np.repeat(self.problem.carrier(np.array([k])), len(nu), axis=0)
        matrices = sampler.restrict(local_matrix(wave_equation, nu, carrier, response))
        density = np.einsum(
            "mip,pij,mjp->p", values.conj(), matrices[self._which[sampler.cells]], values
        )
        totals = summed(self.space.comm, sides @ (density * sampler.weights)) * self.space.images
        return max(zip(np.abs(totals).tolist(), names, strict=True), default=(0.0, ""))

    @cached_property
    def _walls(self) -> tuple[Sampler, Array, list[str]]:
        """Their points, which of those each wall has, and their names."""
        problem, space, planes = self.problem, self.space, {}
        stack, height = problem.structure.stack, space.cells.dimension - 1
        for axis in range(len(problem.periods), height + 1):
            for side, end in enumerate(problem.grid.cells.bounds[:, axis]):
                if axis == height and (stack.below, stack.above)[side] is pec:
                    continue
                is_axis = axis == 0 and problem.grid.axis is not None
                if side or not (is_axis or "xyz"[axis] in problem.grid.mirrors):
                    name = ("below", "above")[side] if axis == height else "beside"
                    planes[axis, end] = f"{name} the structure"
        facets = np.zeros(space.cells.facet_tags.shape, dtype=bool)
        for plane in planes:
            facets |= space.cells.facets_on(*plane)
        # With no normal, a patch keeps the whole field, and is weighted by its cell's volume.
        patches = [replace(p, normal=None) for p in cell_patches(space, facets, 2 * space.degree)]
        sampler = Sampler(space, patches, with_curl=True)
        sides = [np.isclose(sampler.points[:, axis], end) for axis, end in planes]
        return sampler, np.reshape(sides, (len(planes), len(sampler.points))), [*planes.values()]
