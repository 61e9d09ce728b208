"""The forces that radiate a single scatterer's field, as weighted points of the whole structure."""

from collections.abc import Iterable, Iterator
from math import prod
from typing import Any, NamedTuple

import numpy as np

from qnm_fenicsx.errors import InputError
from qnm_fenicsx.geometry.mirrors import mirror_images
from qnm_fenicsx.materials.media import NEARLY_CLEAR, Medium
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.conductors import Cutoff
from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.modal.waves import Wave
from qnm_fenicsx.response.chebyshev import chebyshev_nodes, node_count
from qnm_fenicsx.units import IMPEDANCE


class Radiator(NamedTuple):
    """On this rank. A force on the curl of a test wave is a magnetic current."""

    points: Array
    level: int  # the stack's medium in which they lie
    components: Array  # of (E, ∇×E)
    forces: Array  # (k, components, points), times the weights


def require_scatterer(problem: Problem, what: str) -> None:
    if problem.structure.periods or problem.bloch.axes.any():
        raise InputError(f"{what} needs a single scatterer, in 2D lit within its plane")


def radiators(wave: Wave, rows: slice) -> Iterator[Radiator]:
    drive, problem = wave.drive, wave.drive.regions.problem
    found = [
        (r.sampler, r.level, wave.radiating(r, rows)) for r in drive.regions.sources if r.is_lit
    ]
    if drive.point:
        sampler, moment = drive.point
        six = np.zeros((len(moment[rows]), 6, len(sampler.weights)), dtype=complex)
        six[:, sampler.components] = moment[rows]
        height = sampler.points[:, problem.dimension - 1].sum() * problem.unit
        level = int(problem.structure.stack.level_of(height))
        if isinstance(problem.structure.stack.media[level], Medium):
            force = Cutoff(sampler, problem.shielded).tested(six)[:, sampler.components]
            found.append((sampler, level, force))
    for sampler, level, force in found:
        # Only the part of a force that lies along its sheet acts.
        normals = np.pad(sampler.normals, ((0, 0), (0, 3))).T[sampler.components]
        if normals.any():
            force = force - normals * np.sum(normals * force, axis=1, keepdims=True)
        force = force * (sampler.weights / problem.space.images)
        for flips, signs in mirror_images(problem.grid.mirrors):
            own = signs[sampler.components, None]
            yield Radiator(sampler.points * flips, level, sampler.components, own * force)


def on_grid(radiator: Radiator, wavenumber: float) -> Radiator:
    """The same to all waves up to that wavenumber, on Chebyshev nodes if those are fewer."""
    points, (rows, components, count) = radiator.points, radiator.forces.shape
    if not count or 2 * prod(map(node_count, wavenumber * np.ptp(points, axis=0))) > count:
        return radiator
    axes = [chebyshev_nodes(along, wavenumber) for along in points.T]
    x, y, z = (cardinals for _, cardinals in axes)
    forces = radiator.forces.reshape(-1, count)
    moments = [((forces * own)[:, None] * y).reshape(-1, count) @ z.T for own in x]
    moments_by_force = np.reshape(moments, (len(x), len(forces), -1)).swapaxes(0, 1)
    grid = np.stack(np.meshgrid(*(nodes for nodes, _ in axes), indexing="ij"), axis=-1)
    return radiator._replace(
        points=grid.reshape(-1, 3), forces=moments_by_force.reshape(rows, components, -1)
    )


def box_round(problem: Problem, found: Iterable[Radiator]) -> Array:
    """The lowest and the highest corner, over all ranks."""
    own = [end(r.points, axis=0) for r in found if len(r.points) for end in (np.min, np.max)]
    ends = [end for rank in problem.comm.allgather(own) for end in rank] or [np.zeros(3)]
    return np.array([np.min(ends, axis=0), np.max(ends, axis=0)])


def clear_index(problem: Problem, medium: Any, k: Array) -> Array | None:
    """The index of a half-space through which light reaches afar; None of any other."""
    frequencies = problem.frequency(k)
    if not isinstance(medium, Medium) or medium.loss_share(frequencies) > NEARLY_CLEAR:
        return None
    squared = (medium.permittivity(frequencies) * medium.mu_tensor[0, 0]).real
    return np.sqrt(squared) if (squared > 0).all() else None


def power_per_angle(problem: Problem, medium: Medium, index: Array, k: Array) -> Array:
    """Over |∫ force · E|², where E is the unit wave that would come in from that direction."""
    green = 1 / (8 * np.pi * index * k) if problem.dimension == 2 else 1 / (4 * np.pi) ** 2
    mu = medium.mu_tensor[0, 0].real
    return green * mu * index * problem.unit ** (problem.dimension - 1) / (2 * IMPEDANCE)
