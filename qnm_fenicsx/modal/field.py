"""A field on the mesh: a mode, or the response at one frequency."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qnm_fenicsx.errors import InputError
from qnm_fenicsx.fem.locating import into_cell, sampler_at
from qnm_fenicsx.fem.sampling import Sampler
from qnm_fenicsx.geometry.mirrors import mirror_images
from qnm_fenicsx.materials.media import Medium
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.conductors import Cutoff
from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.modal.waves import Wave
from qnm_fenicsx.solvers.blocks import summed
from qnm_fenicsx.units import IMPEDANCE


@dataclass(frozen=True, eq=False, repr=False)
class MeshField:
    frequency: complex
    problem: Problem
    vector: Array
    is_normalised: bool = False
    # −1 for a left mode, which has the opposite Bloch vector and the transposed materials.
    side: int = 1
    # (points, level) → the background wave's (e, ∇×e), if the vector is a scattered field.
    background: Callable[[Array, int], Array] | None = None

    @property
    def _k(self) -> Array:
        return np.array([self.problem.wavenumber(self.frequency)])

    @property
    def carrier(self) -> Array:
        return self.side * self.problem.carrier(self._k)

    def sampled(self, sampler: Sampler) -> Array:
        """The envelopes of (E, H) at a sampler's points, shaped (points, 6)."""
        problem, cells = self.problem, self.problem.space.cells
        six = np.zeros((6, len(sampler.points)), dtype=complex)
        six[sampler.components] = sampler.values(self.vector[None])[0]
        if self.background is not None:
            heights = cells.corners[sampler.cells, :, -1].mean(axis=1) * problem.unit
            levels = problem.structure.stack.level_of(heights)
            wave = np.zeros_like(six)
            for level in np.unique(levels):
                if isinstance(problem.structure.stack.media[level], Medium):
                    wave[:, levels == level] = self.background(
                        sampler.points[levels == level], level
                    )
            if problem.shielded.any():
                wave = Cutoff(sampler, problem.shielded).times(wave[None])[0]
            six += wave
        six = six.T
        six[:, 3:] -= 1j * np.cross(self.carrier, six[:, :3])
        for number in np.unique(cells.material[sampler.cells]):
            medium: Medium = problem.materials[number]
            inverse = np.linalg.inv(medium.mu_tensor if self.side < 0 else medium.mu_tensor.T)
            rows = cells.material[sampler.cells] == number
            six[rows, 3:] = 1j / (self._k * IMPEDANCE) * six[rows, 3:] @ inverse
        return six

    def at(self, points: ArrayLike) -> Array:
        """(E, H) in SI, with the Bloch phase, at points in metres."""
        return reader_at(self.problem, points)(self)

    @classmethod
    def of(cls, wave: Wave, row: int) -> "MeshField":
        """The total field at one of a wave's frequencies."""
        problem, incident, rows = (
            wave.drive.regions.problem,
            wave.drive.incident,
            slice(row, row + 1),
        )

        def background(points: Array, level: int) -> Array:
            assert incident is not None
            return incident.envelope(
                points, level, problem.carrier(wave.k[rows]), rows, np.arange(6)
            )[0]

        vector = wave.solution.coefficients[row] @ wave.solution.basis
        frequency = float(problem.frequency(wave.k[row]))
        return cls(frequency, problem, vector, background=background if incident else None)


def reader_at(problem: Problem, points: ArrayLike) -> Callable[[MeshField], Array]:
    """`MeshField.at` for any field of the problem, with the points located once."""
    given, dimension = np.asarray(points, dtype=float), problem.dimension
    if given.shape[-1:] != (dimension,) or not np.isfinite(given).all():
        raise InputError(f"points must each have {dimension} finite coordinates")
    true = given.reshape(-1, dimension) / problem.unit
    folded, signs = into_cell(problem.grid, problem.lattice, true), np.ones((len(true), 6))
    for name, wall in problem.grid.mirrors.items():
        behind = folded[:, "xyz".index(name)] < 0
        flips, image = mirror_images({name: wall})[1]
        folded[behind] *= flips[:dimension]
        signs[behind] *= image
    sampler, own = sampler_at(problem.space, folded, with_curl=True)

    def read(field: MeshField) -> Array:
        values = np.zeros((len(true), 6), dtype=complex)
        values[own] = field.sampled(sampler)
        phase = np.exp(-1j * true @ field.carrier[0, :dimension])[:, None]
        return (summed(problem.comm, values) * signs * phase).reshape(*given.shape[:-1], 6)

    return read
