"""Time-averaged powers of a wave, in W/m (2D) or W (3D)."""

from collections.abc import Iterator

import numpy as np

from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.sites import Site
from qnm_fenicsx.modal.projector import Projector
from qnm_fenicsx.modal.waves import Wave, transformed
from qnm_fenicsx.solvers.blocks import summed
from qnm_fenicsx.units import IMPEDANCE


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


def absorbed(wave: Wave) -> Array:
    """By the total field: in the shapes, and in a periodic cell's layers too."""
    local = np.zeros(len(wave.k))
    for site, rows in blocks(wave, wave.drive.sites.absorbers):
        field = wave.total(site, rows)
        local[rows] += _integral(site, field, transformed(site.loss(wave.k[rows]), field)).real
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
