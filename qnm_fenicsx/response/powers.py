"""Time-averaged powers of a wave, in W/m (2D) or W (3D)."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from qnm_fenicsx.materials.base import Material
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.sources import QuadratureRegion
from qnm_fenicsx.modal.projector import Projector
from qnm_fenicsx.modal.waves import Wave, transformed
from qnm_fenicsx.response.chebyshev import chebyshev_nodes, node_count
from qnm_fenicsx.solvers.blocks import summed
from qnm_fenicsx.units import IMPEDANCE


def watts(wave: Wave, dissipation: Array) -> Array:
    """From Im(xᴴ T x)."""
    problem = wave.drive.regions.problem
    return dissipation * problem.unit ** (problem.dimension - 1) / (2 * wave.k * IMPEDANCE)


def blocks(wave: Wave, regions: list[QuadratureRegion]) -> Iterator[tuple[QuadratureRegion, slice]]:
    for region in regions:
        for rows in Projector([region.sampler]).blocks(len(wave.k)):
            yield region, rows


def _integral(region: QuadratureRegion, first: Array, second: Array) -> Array:
    """∫ first* · second."""
    return np.sum((first.conj() * second) @ region.sampler.weights, axis=1)


def _dissipation(wave: Wave, region: QuadratureRegion) -> Array:
    """∫ E* · loss · E of the total field. A long sweep takes it from the Gram matrix of a basis."""
    loss, count = region.loss(wave.k), len(wave.k)
    if (background := _background_by_height(wave, region)) is None or count <= len(
        wave.solution.basis
    ):
        local = np.zeros(count)
        for _, rows in blocks(wave, [region]):
            field = wave.total(region, rows)
            local[rows] = _integral(region, field, transformed(loss[rows], field)).real
        return local
    at_nodes, cardinals = background
    local, weights = np.zeros(count), region.sampler.weights
    samples = wave.samples(region)
    for i, j in np.argwhere(loss.any(axis=0)):
        first, second = (np.vstack([samples[:, c], cardinals]) for c in (i, j))
        a, b = (np.hstack([wave.solution.coefficients, at_nodes[:, c]]) for c in (i, j))
        gram = (first.conj() * weights) @ second.T
        local += (loss[:, i, j] * np.sum((a.conj() @ gram) * b, axis=1)).real
    return local


def _background_by_height(wave: Wave, region: QuadratureRegion) -> tuple[Array, Array] | None:
    """Its values at Chebyshev nodes, and the nodes' polynomials at the region, if that is short."""
    incident, problem, sampler = wave.drive.incident, region.problem, region.sampler
    if incident is None:
        nothing = np.zeros((len(wave.k), len(sampler.components), 0))
        return nothing, np.zeros((0, len(sampler.weights)))
    carrier, axis, level = problem.carrier(wave.k), problem.dimension - 1, region.level
    if region.is_sheet or region.cutoff or not incident.is_level(carrier, slice(None)):
        return None
    # The same on every rank, since sampling a basis is collective.
    heights = sampler.points[:, axis]
    ends = problem.comm.allgather((heights.min(initial=np.inf), heights.max(initial=-np.inf)))
    low, high = np.min(ends, axis=0)[0], np.max(ends, axis=0)[1]
    if not low < high:
        return None
    if (
        node_count((wavenumber := incident.largest_wavenumber(level)) * (high - low))
        > len(wave.k) / 2
    ):
        return None
    nodes, cardinals = chebyshev_nodes(heights, wavenumber, (low, high))
    points = np.outer(nodes, np.eye(3)[axis])
    return incident.envelope(points, level, carrier, slice(None), sampler.components), cardinals


def absorbed_by(wave: Wave) -> dict[Material, Array]:
    """From the total field: in the shapes, and in a periodic cell's layers too."""
    local: dict[Material, Array] = defaultdict(lambda: np.zeros(len(wave.k)))
    for region in wave.drive.regions.lossy:
        local[region.material] += _dissipation(wave, region)
    if (kerr := wave.drive.kerr) is not None:
        for region, rows in blocks(wave, list(wave.drive.regions.mixers)):
            work = _integral(region, wave.electric(region, rows), kerr(region, rows))
            local[region.material][rows] += work.imag
    comm = wave.drive.regions.problem.comm
    return {material: watts(wave, summed(comm, part)) for material, part in local.items()}


def absorbed(wave: Wave) -> Array:
    return sum(absorbed_by(wave).values(), np.zeros(len(wave.k)))


def outflow(wave: Wave) -> Array:
    """What the scattered field carries out of the shapes: radiated, guided or lost in the stack.

    It is summed where it ends, in the PMLs and the layers, so nothing large cancels. A pure
    sum of modes is not valid out there: for it, take the work that the currents do.
    """
    problem, k = wave.drive.regions.problem, wave.k
    local = np.zeros(len(k))
    if np.isnan(wave.solution.tally).all():
        for region, rows in blocks(wave, wave.drive.regions.sources):
            field = wave.scattered(region, rows)
            force = wave.drive.force(region, rows, wave.drive.background(region, rows))
            force += 1j * transformed(region.loss(k[rows]), field)
            local[rows] -= _integral(region, field, force).imag
        return watts(wave, summed(problem.comm, local))
    # A shape's magnetic loss shares the stiffness matrix with the PMLs.
    magnetic = [
        region for region in wave.drive.regions.lossy if region.sampler.components.max() > 2
    ]
    for region, rows in blocks(wave, magnetic):
        field, loss = wave.scattered(region, rows), region.loss(k[rows], electric=False)
        local[rows] += _integral(region, field, transformed(loss, field)).real
    # In a collar, the elements' field exceeds the scattered one by the shadow of the stack's wave.
    collars = [region for region in wave.drive.regions.sources if region.is_collar]
    for region, rows in blocks(wave, [region for region in collars if not region.is_shape]):
        field, loss = wave.scattered(region, rows), region.loss(k[rows])
        for sign, part in ((1, field), (-1, field - wave.drive.shadow(region, rows))):
            local[rows] += sign * _integral(region, part, transformed(loss, part)).real
    return watts(wave, wave.solution.tally - summed(problem.comm, local))
