"""From the user's light to the drive at the pump frequencies."""

import numpy as np

from qnm_fenicsx.errors import NEGLIGIBLE, InputError
from qnm_fenicsx.fem.locating import sampler_at
from qnm_fenicsx.geometry.light import Dipole, PlaneWave
from qnm_fenicsx.geometry.mirrors import mirror_images
from qnm_fenicsx.materials.media import Medium
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.background import LayeredWave, stack_axes
from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.modal.waves import Drive, QuadratureRegions
from qnm_fenicsx.units import EPSILON_0, IMPEDANCE


def _incident_medium(problem: Problem, light: PlaneWave, k: Array) -> tuple[Array, Array]:
    """Its index and its admittance, in siemens."""
    medium: Medium = getattr(problem.structure.stack, light.side)
    mu = medium.mu_tensor[0, 0].real
    index = np.sqrt(medium.permittivity(problem.frequency(k)).real * mu)
    return index, index / (mu * IMPEDANCE)


def cell_aperture(problem: Problem, light: PlaneWave) -> float:
    """The width (2D) or area of one cell, as the light sees it."""
    return float(np.prod(problem.structure.periods) * np.cos(light.angle))


def intensity(problem: Problem, light: PlaneWave, k: Array) -> Array:
    if light.power is not None:
        return np.full(len(k), light.power / cell_aperture(problem, light))
    if light.intensity is not None:
        return np.full(len(k), float(light.intensity))
    return (light.amplitude or 1.0) ** 2 * _incident_medium(problem, light, k)[1] / 2


def peak_field(problem: Problem, light: PlaneWave, k: Array) -> Array:
    return np.sqrt(2 * intensity(problem, light, k) / _incident_medium(problem, light, k)[1])


def pump_drive(
    regions: QuadratureRegions,
    light: PlaneWave | Dipole,
    k: Array,
    scale: Array,
    jones: Array | None = None,
) -> Drive:
    """`scale` multiplies the light's amplitude at each k, and `jones` replaces its polarisation."""
    problem = regions.problem
    if isinstance(light, Dipole):
        sampler, own = sampler_at(problem.space, np.array([light.position]) / problem.unit, False)
        moment = np.asarray(light.moment, dtype=complex)[sampler.components, None] * np.ones(
            len(own)
        )
        strength = -(k**2) * scale / (EPSILON_0 * problem.unit**problem.dimension)
        return Drive(regions, k, point=(sampler, strength[:, None, None] * moment))
    index = _incident_medium(problem, light, k)[0]
    direction = stack_axes(problem.dimension, light.azimuth)[1]
    along = np.outer(k * index * np.sin(light.angle), direction)
    # The wave takes its TM direction from `along`, which a negative angle turns round.
    sign = -1 if light.angle < 0 else 1
    jones = light.jones if jones is None else jones.T
    wave = LayeredWave(problem, k, along, sign * jones, light.azimuth, light.side == "below")
    wave.amplitudes *= (scale * peak_field(problem, light, k))[:, None]
    arriving, vector = wave.amplitudes[0, 0, 0], wave.vectors[0, 0, 0]
    for flips, signs in mirror_images(problem.grid.mirrors):
        misfit = np.abs(signs[:3] * arriving - arriving).max() / np.abs(arriving).max()
        if max(misfit, np.abs(flips * vector - vector).max() / k[0]) > NEGLIGIBLE:
            raise InputError(
                "the light lacks the symmetry of the mirrors: it must travel along each plane, "
                'with E across a "pec" one and along a "pmc" one'
            )
    return Drive(regions, k, incident=wave)
