"""The paper's amplitudes aₘ, and its pure sum over modes."""

import numpy as np

from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.sites import Site
from qnm_fenicsx.modal.diagnosis import si_norm
from qnm_fenicsx.modal.modes import Modes
from qnm_fenicsx.modal.waves import Drive, Wave, transformed
from qnm_fenicsx.rational import Rational
from qnm_fenicsx.solvers.blocks import norms
from qnm_fenicsx.solvers.reduced import Solution


def _pole_matrix(site: Site, k: Array) -> Array:
    """The part of the force that goes through the material's own auxiliary currents.

    Those of a fit are arbitrary, so data act as a current at the driving frequency.
    """
    problem, material = site.problem, site.material
    own = [term for term in material.poles if isinstance(term.law, Rational)]
    chi = material.susceptibility(problem.frequency(k), only=own) * site.scatters
    scale = -(k**2) / (problem.unit if site.region.is_sheet else 1)
    return site.sampler.restrict(np.pad(scale[:, None, None] * chi, ((0, 0), (0, 3), (0, 3))))


def amplitudes(drive: Drive, values: Array, left: Array) -> Array:
    """aₘ at each k, shaped (k, modes).

    A source acts on a mode through its poles at the mode's own frequency, and otherwise as a
    current at the driving frequency.
    """
    projector, sources = drive.projector, drive.sites.sources
    tests = projector.sample(left)
    padding = [np.zeros_like(part) for part in projector.split(tests)[len(sources) :]]
    currents = projector.join(
        [
            transformed(_pole_matrix(site, values).mT, samples)
            for site, samples in zip(sources, projector.split(tests), strict=False)
        ]
        + padding
    )
    result = np.zeros((len(drive.k), len(values)), dtype=complex)
    for rows in projector.blocks(len(drive.k)):
        k, source = drive.k[rows], drive.source(rows)
        if drive.incident is not None:
            fields = [drive.background(site, rows) for site in sources]
            source -= projector.join(
                [transformed(_pole_matrix(s, k), f) for s, f in zip(sources, fields, strict=True)]
            )
            result[rows] = projector.overlaps(projector.join(fields), currents)
        result[rows] += values / k[:, None] * projector.overlaps(source, tests)
    return result / (si_norm(drive.sites.problem, values) * (values - drive.k[:, None]))


def sum_of_modes(drive: Drive, modes: Modes) -> Solution:
    """Each mode comes with its twin at −k*, whose field is the conjugate."""
    pairs = modes._pairs[modes._pairs.doubt < 1e-6]
    values = np.concatenate([pairs.values, -pairs.values.conj()])
    right, left = (np.vstack([side, side.conj()]) for side in (pairs.right, pairs.left))
    unknown = np.full(len(drive.k), np.nan)
    return Solution(right, amplitudes(drive, values, left), unknown, unknown)


def distance(wave: Wave, basis: Array, coefficients: Array) -> Array:
    """How far another field is from the wave's scattered one, relatively, on the sources."""
    projector = wave.drive.projector
    samples = projector.sample(np.vstack([wave.solution.basis, basis]))
    # The triangular factor gives the norms without the digits that a Gram matrix would lose.
    factors = projector.comm.allgather(np.linalg.qr(samples.T, mode="r"))
    triangle, own = np.vstack(factors).T, wave.solution.coefficients
    difference = np.linalg.norm(np.hstack([own, -coefficients]) @ triangle, axis=1)
    return difference / np.maximum(np.linalg.norm(own @ triangle[: own.shape[1]], axis=1), 1e-300)


def shares(wave: Wave, modes: Modes) -> tuple[Array, Array, Array]:
    """Each mode's amplitude, its field's size against the whole, and the remainder's."""
    pairs, projector = modes._pairs, wave.drive.projector
    a = amplitudes(wave.drive, pairs.values, pairs.left)
    sizes = norms(projector.comm, projector.sample(pairs.right))
    samples, own = projector.sample(wave.solution.basis), wave.solution.coefficients
    gram = projector.overlaps(samples, samples.conj())
    whole = np.sqrt(np.abs(np.sum((own @ gram) * own.conj(), axis=1)))
    return a, np.abs(a) * sizes / np.maximum(whole, 1e-300)[:, None], distance(wave, pairs.right, a)
