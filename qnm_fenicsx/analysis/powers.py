"""Time-averaged powers of a wave, in W/m (2D) or W (3D)."""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.sites import Site
from qnm_fenicsx.modal.projector import Projector
from qnm_fenicsx.modal.waves import Wave, transformed
from qnm_fenicsx.solvers.blocks import summed
from qnm_fenicsx.units import IMPEDANCE

# Chebyshev's series of exp(jqy) falls to rounding within so many terms.
NODES_PER_RADIAN, SPARE_NODES = 0.7, 18


def _watts(wave: Wave, dissipation: Array) -> Array:
    """From Im(xᴴ T x)."""
    problem = wave.drive.sites.problem
    return dissipation * problem.unit ** (problem.dimension - 1) / (2 * wave.k * IMPEDANCE)


def blocks(wave: Wave, sites: list[Site]) -> Iterator[tuple[Site, slice]]:
    for site in sites:
        for rows in Projector([site.sampler]).blocks(len(wave.k)):
            yield site, rows


def _integral(site: Site, first: Array, second: Array) -> Array:
    """∫ first* · second."""
    return np.sum((first.conj() * second) @ site.sampler.weights, axis=1)


def _dissipation(wave: Wave, site: Site) -> Array:
    """∫ E* · loss · E of the total field. A long sweep takes it from the Gram matrix of a basis."""
    loss, count = site.loss(wave.k), len(wave.k)
    if (background := _background_by_height(wave, site)) is None or count <= len(
        wave.solution.basis
    ):
        local = np.zeros(count)
        for _, rows in blocks(wave, [site]):
            field = wave.total(site, rows)
            local[rows] = _integral(site, field, transformed(loss[rows], field)).real
        return local
    at_nodes, cardinals = background
    local, weights = np.zeros(count), site.sampler.weights
    samples = wave.samples(site)
    for i, j in np.argwhere(loss.any(axis=0)):
        first, second = (np.vstack([samples[:, c], cardinals]) for c in (i, j))
        a, b = (np.hstack([wave.solution.coefficients, at_nodes[:, c]]) for c in (i, j))
        gram = (first.conj() * weights) @ second.T
        local += (loss[:, i, j] * np.sum((a.conj() @ gram) * b, axis=1)).real
    return local


def _background_by_height(wave: Wave, site: Site) -> tuple[Array, Array] | None:
    """Its values at Chebyshev nodes, and the nodes' polynomials at the site, if that is short."""
    incident, problem, sampler = wave.drive.incident, site.problem, site.sampler
    if incident is None:
        nothing = np.zeros((len(wave.k), len(sampler.components), 0))
        return nothing, np.zeros((0, len(sampler.weights)))
    carrier, axis, level = problem.carrier(wave.k), problem.dimension - 1, site.region.level
    if site.region.is_sheet or not incident.is_level(carrier, slice(None)):
        return None
    # The same on every rank, since sampling a basis is collective.
    heights = sampler.points[:, axis]
    ends = problem.comm.allgather((heights.min(initial=np.inf), heights.max(initial=-np.inf)))
    low, high = np.min(ends, axis=0)[0], np.max(ends, axis=0)[1]
    if not low < high:
        return None
    count = int(incident.largest_wavenumber(level) * (high - low) * NODES_PER_RADIAN) + SPARE_NODES
    if count > len(wave.k) / 2:
        return None
    nodes = chebpts1(count)
    points = np.outer(low + (nodes + 1) / 2 * (high - low), np.eye(3)[axis])
    polynomials = chebvander(2 * (heights - low) / (high - low) - 1, count - 1)
    cardinals = np.linalg.solve(chebvander(nodes, count - 1).T, polynomials.T)
    return incident.envelope(points, level, carrier, slice(None), sampler.components), cardinals


def absorbed(wave: Wave) -> Array:
    """By the total field: in the shapes, and in a periodic cell's layers too."""
    local = np.zeros(len(wave.k))
    for site in wave.drive.sites.absorbers:
        local += _dissipation(wave, site)
    if (kerr := wave.drive.kerr) is not None:
        for site, rows in blocks(wave, list(wave.drive.sites.mixers)):
            local[rows] += _integral(site, wave.electric(site, rows), kerr(site, rows)).imag
    return _watts(wave, summed(wave.drive.sites.problem.comm, local))


def outflow(wave: Wave) -> Array:
    """What the scattered field carries out of the shapes: radiated, guided or lost in the stack.

    It is summed where it ends, in the absorbers and the layers, so nothing large cancels. A pure
    sum of modes is not valid out there: for it, take the work that the currents do.
    """
    problem, k = wave.drive.sites.problem, wave.k
    local = np.zeros(len(k))
    if np.isnan(wave.solution.tally).all():
        for site, rows in blocks(wave, wave.drive.sites.sources):
            field = wave.scattered(site, rows)
            force = wave.drive.force(site, rows, wave.drive.background(site, rows))
            force += 1j * transformed(site.loss(k[rows]), field)
            local[rows] -= _integral(site, field, force).imag
        return _watts(wave, summed(problem.comm, local))
    # A shape's magnetic loss shares the stiffness matrix with the absorbers.
    magnetic = [site for site in wave.drive.sites.absorbers if site.sampler.components.max() > 2]
    for site, rows in blocks(wave, magnetic):
        field, loss = wave.scattered(site, rows), site.loss(k[rows], electric=False)
        local[rows] += _integral(site, field, transformed(loss, field)).real
    return _watts(wave, wave.solution.tally - summed(problem.comm, local))
