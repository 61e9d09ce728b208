"""The power in each diffraction order of a periodic structure.

By reciprocity, an order's amplitude is the overlap of all induced currents with the wave that
would come in along that order. Only the regions are needed, and no field near the PMLs.
"""

from collections.abc import Iterator

import numpy as np

from qnm_fenicsx.errors import VANISHING
from qnm_fenicsx.materials.media import Medium
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.background import LayeredWave
from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.meshing.resolution import is_opaque
from qnm_fenicsx.modal.waves import Wave
from qnm_fenicsx.response.powers import blocks
from qnm_fenicsx.solvers.blocks import summed
from qnm_fenicsx.units import IMPEDANCE

Order = tuple[int, ...]
POLARIZATIONS = {"TM": [(1, 0)], "TE": [(0, 1)]}
FADED = 6.0  # decay lengths, after which an order has 1e-5 of its power left
MOST_ORDERS = 40  # evanescent ones that are followed on either side of the specular one
DEEPEST = 25  # a buried source lies within this many clearances, lest an exponential overflow


def open_orders(
    problem: Problem, k: Array, from_below: bool, decay: float = 0.0
) -> Iterator[tuple[Order, Array, Array]]:
    """Each order that travels in a half-space: its in-plane vector and cos² angle.

    Evanescent ones are included up to the rate `decay`.
    """
    stack = problem.structure.stack
    medium = stack.below if from_below else stack.above
    if not isinstance(medium, Medium):
        return
    frequencies = problem.frequency(k)
    squared = k**2 * (medium.permittivity(frequencies) * medium.mu_tensor[0, 0]).real
    squared = np.where(is_opaque(medium, frequencies), VANISHING * k**2, squared)
    reach = np.sqrt(squared.max() + decay**2) + np.abs(problem.carrier(k)).max()
    for order, step in zip(*problem.lattice.orders(reach), strict=True):
        along = problem.carrier(k) + step
        cosines = 1 - np.sum(along**2, axis=1) / squared
        if (cosines + decay**2 / squared).max() > 0 or not any(order):
            yield tuple(order.tolist()), along, cosines


def order_powers(wave: Wave, from_below: bool) -> tuple[dict[Order, Array], Array]:
    """The power of each order that leaves through a half-space, and what remains at the PML.

    The two differ in a lossy half-space. An opaque one transmits nothing: it absorbs.
    """
    problem, k = wave.drive.regions.problem, wave.k
    stack, axis = problem.structure.stack, problem.dimension - 1
    medium = stack.below if from_below else stack.above
    powers: dict[Order, Array] = {}
    escaping = np.zeros(len(k))
    if not isinstance(medium, Medium):
        return powers, escaping
    cells = problem.grid.cells
    inner = cells[~cells.stretched[:, axis]].bounds[:, axis]
    interface = stack.heights[-1 if from_below else 0] / problem.unit
    clear = ~is_opaque(medium, problem.frequency(k))
    if not clear.any() and not cells.stretched[cells.corners[..., axis].mean(1) < interface].any():
        return powers, escaping
    lowest = _lowest_source(wave)
    depths = (interface - min(interface, lowest), interface - inner[0]) if from_below else (0, 0)
    decay = 0.0
    if from_below and medium.is_lossy and np.isfinite(lowest):
        # In a lossy half-space, evanescent orders too carry power into the PML. None is finer
        # than the mesh there, and beside a deeply buried shape faster ones would overflow.
        finest = min(problem.periods) / (MOST_ORDERS ** (1 / len(problem.periods)))
        decay = FADED / max(lowest - inner[0], depths[0] / DEEPEST, finest)
    for order, along, cosines in open_orders(problem, k, from_below, decay):
        travels = cosines.max() > 0 or not any(order)
        if not (travels or decay):
            continue
        amplitude, reverse = _amplitude(wave, along, from_below, is_specular=not any(order))
        vector = -reverse.vectors[0, 0]
        magnetic = np.cross(vector, amplitude) / (k * reverse.mu * IMPEDANCE)[:, None]
        flux = np.abs(np.cross(amplitude, magnetic.conj())[:, axis].real) / 2
        flux *= np.prod(problem.structure.periods) * ((cosines > 0) | bool(decay or not any(order)))
        near, far = (flux * np.exp(2 * reverse.normal.imag * depth) for depth in depths)
        escaping += far
        if travels:
            powers[order] = near * clear * (cosines > 0)
    return powers, escaping


def _lowest_source(wave: Wave) -> float:
    """The height of the lowest point that scatters or mixes light; infinite if there is none."""
    problem = wave.drive.regions.problem
    heights = [
        region.sampler.points[:, problem.dimension - 1] for region in wave.drive.regions.sources
    ]
    return problem.comm.allreduce(
        min((h.min(initial=np.inf) for h in heights), default=np.inf), min
    )


def _amplitude(
    wave: Wave, along: Array, from_below: bool, is_specular: bool
) -> tuple[Array, LayeredWave]:
    """The order's electric field at the half-space's face."""
    drive, k = wave.drive, wave.k
    problem = drive.regions.problem
    area = np.prod(problem.periods)
    reverses = [
        LayeredWave(problem, k, -along, jones, from_below=from_below)
        for jones in POLARIZATIONS.get(problem.grid.kind, [(1, 0), (0, 1)])
    ]
    amplitude = np.zeros((len(k), 3), dtype=complex)
    for reverse, overlap in zip(reverses, force_overlaps(wave, reverses), strict=True):
        strength = 1j * reverse.mu * overlap / (2 * reverse.normal * area)
        amplitude += strength[:, None] * reverse.amplitudes[0, 0]
    if is_specular and drive.incident is not None:
        amplitude += drive.incident.amplitudes[(-1, 0) if from_below else (0, 1)]
    return amplitude, reverses[0]


def force_overlaps(wave: Wave, reverses: list[LayeredWave]) -> Array:
    """∫ force · E of each reverse wave, shaped (waves, k)."""
    problem = wave.drive.regions.problem
    local = np.zeros((len(reverses), len(wave.k)), dtype=complex)
    for region, rows in blocks(wave, wave.drive.regions.sources):
        force = wave.radiating(region, rows) * region.sampler.weights
        for overlap, reverse in zip(local, reverses, strict=True):
            test = region.incident(reverse, -problem.carrier(wave.k[rows]), rows)
            overlap[rows] += np.einsum("kcp,kcp->k", force, test)
    return summed(problem.comm, local)
