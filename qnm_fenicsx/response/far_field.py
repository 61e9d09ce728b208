"""The radiation pattern of the induced currents, in a uniform medium."""

import numpy as np
from numpy.typing import ArrayLike

from qnm_fenicsx.errors import InputError
from qnm_fenicsx.geometry.mirrors import mirror_images
from qnm_fenicsx.materials.media import UNFELT_LOSS, Medium
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.conductors import Cutoff
from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.modal.waves import Wave
from qnm_fenicsx.solvers.blocks import summed
from qnm_fenicsx.units import IMPEDANCE


class FarField:
    def __init__(self, problem: Problem, directions: ArrayLike, frequencies: Array) -> None:
        stack, medium = problem.structure.stack, problem.structure.stack.above
        if problem.structure.periods or problem.bloch.eta.any():
            raise InputError("a far field needs a single scatterer, in 2D lit within its plane")
        is_clear = isinstance(medium, Medium) and medium.loss_share(frequencies) <= UNFELT_LOSS
        if not (isinstance(medium, Medium) and is_clear) or stack.sheets:
            raise InputError("a far field needs one lossless medium all round the shapes")
        if any(other is not medium for other in stack.media):
            raise InputError("a far field needs one and the same medium above and below")
        self.problem, self.medium = problem, medium
        given = np.asarray(directions, dtype=float)
        if problem.dimension == 2:
            given = np.stack([np.cos(given), np.sin(given), 0 * given], axis=-1)
        if given.shape[-1:] != (3,) or not (np.linalg.norm(given, axis=-1) > 0).all():
            raise InputError("directions must be finite angles in 2D, and vectors (x, y, z) in 3D")
        self.shape = given.shape[:-1]
        self.directions = (given / np.linalg.norm(given, axis=-1, keepdims=True)).reshape(-1, 3)

    def of(self, wave: Wave) -> Array:
        """At the wave's one frequency."""
        problem, drive, k, rows = self.problem, wave.drive, wave.k[0], slice(1)
        mu = self.medium.mu_tensor[0, 0].real
        index = np.sqrt(self.medium.permittivity(problem.frequency(k)).real * mu)
        vectors = index * k * self.directions
        forces = [
            (region.sampler, wave.radiating(region, rows)) for region in drive.regions.sources
        ]
        if drive.point:
            sampler, moment = drive.point
            six = np.zeros((1, 6, len(sampler.weights)), dtype=complex)
            six[:, sampler.components] = moment
            forces.append(
                (sampler, Cutoff(sampler, problem.shielded).tested(six)[:, sampler.components])
            )
        transform = np.zeros((len(vectors), 6), dtype=complex)
        for sampler, force in forces:
            weighted = (force[0] * sampler.weights / problem.space.images).T
            for flips, signs in mirror_images(problem.grid.mirrors):
                for row, vector in zip(transform, vectors, strict=True):
                    phases = np.exp(1j * sampler.points @ (flips * vector))
                    row[sampler.components] += signs[sampler.components] * (phases @ weighted)
        transform = summed(problem.comm, transform)
        # A force on the curl of the test wave is a magnetic current.
        current = transform[:, :3] - 1j * np.cross(vectors, transform[:, 3:])
        strength = np.sum(np.abs(np.cross(self.directions, current)) ** 2, axis=1)
        green = 1 / (8 * np.pi * index * k) if problem.dimension == 2 else 1 / (4 * np.pi) ** 2
        power = strength * green * mu * index * problem.unit ** (problem.dimension - 1)
        return (power / (2 * IMPEDANCE)).reshape(self.shape)
