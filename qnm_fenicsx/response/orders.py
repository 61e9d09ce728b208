"""The amplitude and the power of each diffraction order of a periodic structure.

By reciprocity, an order's amplitude is the overlap of all induced currents with the wave that
would come in along that order. Only the regions are needed, and no field near the PMLs.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qnm_fenicsx.errors import NEGLIGIBLE, VANISHING
from qnm_fenicsx.geometry.light import PlaneWave
from qnm_fenicsx.materials.media import Medium
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.background import LayeredWave, normal_wavenumber, stack_axes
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


@dataclass(frozen=True)
class Leaving:
    """Through one half-space. An opaque one transmits nothing: it absorbs.

    fields: each order's electric field at the face, and its wave vector.
    escaping: the power that reaches the PML, which in a lossy half-space is less than `powers`.
    """

    powers: dict[Order, Array]
    fields: dict[Order, tuple[Array, Array]]
    escaping: Array


def leaving(wave: Wave, from_below: bool, is_entrance: bool) -> Leaving:
    """`is_entrance` says whether the light comes from this half-space."""
    problem, k = wave.drive.regions.problem, wave.k
    stack, axis = problem.structure.stack, problem.dimension - 1
    medium = stack.below if from_below else stack.above
    found = Leaving({}, {}, escaping := np.zeros(len(k)))
    if not isinstance(medium, Medium):
        return found
    buried, depth, has_pml = _depths(wave, from_below)
    clear = ~is_opaque(medium, problem.frequency(k))
    is_dark = not (clear.any() or has_pml)
    if is_dark and buried > 0:
        return found
    depths, decay = (0, 0) if is_entrance else (max(buried, 0), depth), 0.0
    if not (is_entrance or is_dark) and medium.is_lossy and np.isfinite(buried):
        # In a lossy half-space, evanescent orders too carry power into the PML. None is finer
        # than the mesh there, and beside a deeply buried shape faster ones would overflow.
        finest = min(problem.periods) / (MOST_ORDERS ** (1 / len(problem.periods)))
        decay = FADED / max(depth - buried, depths[0] / DEEPEST, finest)
    for order, along, cosines in open_orders(problem, k, from_below, decay):
        is_specular = not any(order)
        if not ((travels := cosines.max() > 0 or is_specular) or decay):
            continue
        amplitude, reverse = _amplitude(wave, along, from_below)
        if is_specular and wave.drive.incident is not None:
            amplitude += wave.drive.incident.amplitudes[(0, 1) if is_entrance else (-1, 0)]
        vector = -reverse.vectors[0, 0]
        if travels:
            # Traced back from a shape in a metal to its face, a wave would grow without meaning.
            is_defined = ((cosines > 0) | is_specular) & (clear | (buried <= 0))
            found.fields[order] = amplitude * is_defined[:, None], vector
        if is_dark:
            continue
        flux = normal_flux(amplitude, vector, k * reverse.mu, axis)
        flux *= np.prod(problem.structure.periods) * ((cosines > 0) | bool(decay or is_specular))
        near, far = (flux * np.exp(2 * reverse.normal.imag * depth) for depth in depths)
        escaping += far
        if travels:
            found.powers[order] = near * clear * (cosines > 0)
    return found


def normal_flux(electric: Array, vector: Array, k_mu: Array, axis: int) -> Array:
    """Of a plane wave through the stack's plane, in W/m²."""
    magnetic = np.cross(vector, electric) / (k_mu * IMPEDANCE)[:, None]
    return np.abs(np.cross(electric, magnetic.conj())[:, axis].real) / 2


def polarized(problem: Problem, light: PlaneWave, k: Array, field: Array, vector: Array) -> Array:
    """A plane wave's TM and TE amplitudes. Its TE lies on the side of the incident wave's."""
    up, direction = stack_axes(problem.dimension, light.azimuth)
    along = (vector - np.outer(vector @ up, up)).real
    size = np.linalg.norm(along, axis=1, keepdims=True)
    is_upright = size < NEGLIGIBLE * k[:, None]
    tangent = np.where(is_upright, direction, along / np.where(is_upright, 1, size))
    tangent *= np.where(tangent @ direction < -NEGLIGIBLE, -1, 1)[:, None]
    te = np.cross(up if light.side == "below" else -up, tangent)
    tm = np.cross(te, vector) / normal_wavenumber(np.sum(vector**2, axis=1), k)[:, None]
    return np.sum(np.array([tm, te]) * field, axis=2)


def _depths(wave: Wave, from_below: bool) -> tuple[float, float, bool]:
    """Into a half-space: of the last point that scatters or mixes, and of any PML's start."""
    problem = wave.drive.regions.problem
    cells, axis, sign = problem.grid.cells, problem.dimension - 1, -1 if from_below else 1
    face = problem.structure.stack.heights[-1 if from_below else 0] / problem.unit
    sources = [sign * (r.sampler.points[:, axis] - face) for r in wave.drive.regions.sources]
    buried = max((depths.max(initial=-np.inf) for depths in sources), default=-np.inf)
    is_beyond = sign * (cells.corners[..., axis].mean(axis=1) - face) > 0
    depth = np.max(sign * (cells[~cells.stretched[:, axis]].bounds[:, axis] - face))
    return problem.comm.allreduce(buried, max), depth, bool(cells.stretched[is_beyond].any())


def _amplitude(wave: Wave, along: Array, from_below: bool) -> tuple[Array, LayeredWave]:
    """The electric field that the currents send into an order, at the half-space's face."""
    problem, k = wave.drive.regions.problem, wave.k
    area = np.prod(problem.periods)
    reverses = [
        LayeredWave(problem, k, -along, jones, from_below=from_below)
        for jones in POLARIZATIONS.get(problem.grid.kind, [(1, 0), (0, 1)])
    ]
    amplitude = np.zeros((len(k), 3), dtype=complex)
    for reverse, overlap in zip(reverses, force_overlaps(wave, reverses), strict=True):
        strength = 1j * reverse.mu * overlap / (2 * reverse.normal * area)
        amplitude += strength[:, None] * reverse.amplitudes[0, 0]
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
