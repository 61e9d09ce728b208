"""A field on the mesh: a mode, or the response at one frequency."""

from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qnm_fenicsx.errors import InputError
from qnm_fenicsx.materials.media import Medium
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.laws import carrier_matrix
from qnm_fenicsx.maxwell.locating import into_cell, sampler_at
from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.maxwell.sampling import Sampler
from qnm_fenicsx.maxwell.sites import mirror_images
from qnm_fenicsx.solvers.blocks import summed
from qnm_fenicsx.units import IMPEDANCE


@dataclass(frozen=True, eq=False, repr=False)
class Field:
    """E and H in SI, with their Bloch phase. Every method is collective."""

    frequency: complex
    _problem: Problem
    _vector: Array
    # −1 for a left mode, which has the opposite Bloch vector and the transposed materials.
    _side: int = 1
    # (points, level) → the background wave's (e, ∇×e), if the vector is a scattered field.
    _background: Callable[[Array, int], Array] | None = None

    @property
    def function(self) -> Any:
        """The envelope as a `dolfinx.fem.Function`, without any background wave."""
        return self._problem.space.function(self._vector)

    def electric(self, points: ArrayLike) -> Array:
        """(Ex, Ey, Ez) at points in metres, shaped (..., dimension)."""
        return self._at(points)[..., :3]

    def magnetic(self, points: ArrayLike) -> Array:
        """(Hx, Hy, Hz) at points in metres, shaped (..., dimension)."""
        return self._at(points)[..., 3:]

    def plot(self, component: str = "|E|", **options: Any) -> Any:
        """A picture of "Ex" … "Hz", "|E|" or "|H|"; see `io.field_plots.plot_field`."""
        from qnm_fenicsx.io.field_plots import plot_field

        return plot_field(self, component, **options)

    def export(self, path: str | PathLike[str]) -> None:
        """Write E and H, real and imaginary parts, as a .pvd file for ParaView."""
        from qnm_fenicsx.io.paraview import export_field

        export_field(self, path)

    @property
    def _k(self) -> Array:
        return np.array([self._problem.wavenumber(self.frequency)], dtype=complex)

    @property
    def _carrier(self) -> Array:
        return self._side * self._problem.carrier(self._k)

    def _sampled(self, sampler: Sampler) -> Array:
        """The envelopes of (E, H) at a sampler's points, shaped (points, 6)."""
        problem, cells = self._problem, self._problem.space.cells
        six = np.zeros((6, len(sampler.points)), dtype=complex)
        six[sampler.components] = sampler.values(self._vector[None])[0]
        if self._background is not None:
            heights = cells.corners[sampler.cells, :, -1].mean(axis=1) * problem.unit
            levels = problem.structure.stack.level_of(heights)
            for level in np.unique(levels):
                six[:, levels == level] += self._background(sampler.points[levels == level], level)
        six = (carrier_matrix(self._carrier)[0] @ six).T
        for number in np.unique(cells.material[sampler.cells]):
            medium: Medium = problem.materials[number]
            inverse = np.linalg.inv(medium.mu_tensor if self._side < 0 else medium.mu_tensor.T)
            rows = cells.material[sampler.cells] == number
            six[rows, 3:] = 1j / (self._k * IMPEDANCE) * six[rows, 3:] @ inverse
        return six

    def _at(self, points: ArrayLike) -> Array:
        problem, given = self._problem, np.asarray(points, dtype=float)
        dimension = problem.dimension
        if given.shape[-1:] != (dimension,) or not np.isfinite(given).all():
            raise InputError(f"points must each have {dimension} finite coordinates")
        true = given.reshape(-1, dimension) / problem.unit
        folded, signs = into_cell(problem, true), np.ones((len(true), 6))
        for name, wall in problem.grid.mirrors.items():
            behind = folded[:, "xyz".index(name)] < 0
            flips, image = mirror_images({name: wall})[1]
            folded[behind] *= flips[:dimension]
            signs[behind] *= image
        sampler, own = sampler_at(problem, folded, with_curl=True)
        values = np.zeros((len(true), 6), dtype=complex)
        values[own] = self._sampled(sampler)
        phase = np.exp(-1j * true @ self._carrier[0, :dimension])[:, None]
        return (summed(problem.comm, values) * signs * phase).reshape(*given.shape[:-1], 6)
