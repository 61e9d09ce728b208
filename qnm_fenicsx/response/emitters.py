"""Dipoles: their power in a uniform medium, and the mode volume that they see."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qnm_fenicsx.errors import InputError
from qnm_fenicsx.fem.locating import sampler_at
from qnm_fenicsx.geometry.light import Dipole
from qnm_fenicsx.materials.media import UNFELT_LOSS, Medium
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.modal.field import MeshField
from qnm_fenicsx.units import EPSILON_0


def medium_at(problem: Problem, point: Sequence[float], frequencies: Any) -> Medium:
    position = np.array([point], dtype=float) / problem.unit
    for name in problem.grid.mirrors:
        position[:, "xyz".index(name)] = np.abs(position[:, "xyz".index(name)])
    sampler, _ = sampler_at(problem.space, position, False)
    number = problem.comm.allreduce(int(problem.space.cells.material[sampler.cells].sum()))
    medium = problem.materials[number]
    if not medium.is_isotropic or medium.loss_share(frequencies) > UNFELT_LOSS:
        raise InputError(
            f"the point lies in {medium.label}, but a dipole has a finite rate of emission, and "
            "a Purcell factor, only in a lossless isotropic medium"
        )
    return medium


def free_power(problem: Problem, dipole: Dipole, k: Array) -> Array:
    """What the dipole would emit if the medium round it filled all space."""
    frequency = problem.frequency(k)
    medium = medium_at(problem, dipole.position, frequency)
    mu, k0 = medium.mu_tensor[0, 0].real, k / problem.unit
    squares = np.abs(dipole.moment) ** 2
    rate = np.pi * frequency * mu * k0**2 / EPSILON_0
    if problem.dimension == 2:
        return rate * (squares[:2].sum() / 8 + squares[2] / 4)
    index = np.sqrt(medium.permittivity(frequency).real * mu)
    return rate * squares.sum() * index * k0 / (6 * np.pi)


def mode_volume(
    right: MeshField, left: MeshField, point: Sequence[float], direction: Sequence[complex]
) -> complex:
    axis = np.asarray(Dipole(point, direction).moment) / np.linalg.norm(direction)
    product = (axis.conj() @ right.at(point)[:3]) * (axis @ left.at(point)[:3])
    frequency = right.frequency.real
    epsilon = medium_at(right.problem, point, frequency).permittivity(frequency).real
    return complex(1 / (2 * EPSILON_0 * epsilon * product))
