"""The paper's amplitudes aₘ, and its pure sum over modes."""

from dataclasses import replace

import numpy as np

from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.modal.mode_set import ModeSet
from qnm_fenicsx.modal.norm import si_norm
from qnm_fenicsx.modal.waves import Drive, Wave
from qnm_fenicsx.solvers.eigenpairs import Eigenpairs
from qnm_fenicsx.solvers.reduced import Solution

TRUSTED = 1e-6  # a PML mode whose eigenvalue is less certain has a norm too small to divide by


def amplitudes(drive: Drive, pairs: Eigenpairs) -> Array:
    """aₘ at each k, shaped (k, modes): of the background wave, and of any impressed currents."""
    k, values, projector = drive.k[:, None], pairs.values, drive.projector
    loads = drive.known_loads
    forces = -loads.weights @ projector.overlaps(loads.vectors, pairs.left)
    result = np.zeros(forces.shape, dtype=complex)
    if drive.incident is not None and any(
        r.through_poles(k[0]).any() for r in drive.regions.sources
    ):
        left = projector.sample(pairs.left)
        currents = drive.through_poles(values, projector.split(left), transpose=True)
        for rows in projector.blocks(len(k)):
            fields = [drive.background(region, rows) for region in drive.regions.sources]
            forces[rows] -= projector.overlaps(drive.through_poles(drive.k[rows], fields), left)
            overlaps = projector.overlaps(projector.join(fields), currents)
            result[rows] = amplitude_by_poles(k[rows], values, overlaps)
    result += amplitude_by_current(k, values, forces)
    return result / si_norm(drive.regions.problem, values)


def amplitude_by_poles(k: Array, k_m: Array, current_dot_background: Array) -> Array:
    """aₘ(ω) = ∫ J₋ₘ · E_inc / (ωₘ − ω): Eq:alphaLinear and Eq:alphaLinearPeriodic.

    These are also the last two terms of Eq:alphaLinearFull.
    """
    return current_dot_background / (k_m - k)


def amplitude_by_current(k: Array, k_m: Array, force_dot_mode: Array) -> Array:
    """aₘ(3ω) = −j ∫ E₋ₘ · J / (ωₘ − 3ω): Eq:alphaNonlinear and Eq:alphaNonLinFull, at k = 3ω / c.

    The force is jk Z₀ J, and the norm holds a factor kₘ. With J = jωε₀ (ε∞ − ε_b) E_inc, this is
    the first term of Eq:alphaLinearFull. The residue of T⁻¹ lacks the term in η of
    Eq:alphaNonlinearPeriodic, so it is left out.
    """
    return k_m / k * force_dot_mode / (k_m - k)


def sum_of_modes(drive: Drive, modes: ModeSet) -> Solution:
    """Each mode comes with its twin at −k*, whose field is the conjugate."""
    pairs = modes.pairs[modes.pairs.error < TRUSTED]
    conjugates = {side: getattr(pairs, side).conj() for side in ("right", "left")}
    pairs = Eigenpairs.join([pairs, replace(pairs, values=-pairs.values.conj(), **conjugates)])
    unknown = np.full(len(drive.k), np.nan)
    return Solution(pairs.right, amplitudes(drive, pairs), unknown, unknown)


def distance(wave: Wave, basis: Array, coefficients: Array) -> Array:
    """How far another field is from the wave's scattered one, relatively, on the sources."""
    projector = wave.drive.projector
    samples = projector.sample(np.vstack([wave.solution.basis, basis]))
    # The triangular factor gives the norms without the digits that a Gram matrix would lose.
    factors = projector.comm.allgather(np.linalg.qr(samples.T, mode="r"))
    triangle, own = np.vstack(factors).T, wave.solution.coefficients
    difference = np.linalg.norm(np.hstack([own, -coefficients]) @ triangle, axis=1)
    return difference / np.maximum(np.linalg.norm(own @ triangle[: own.shape[1]], axis=1), 1e-300)


def shares(wave: Wave, modes: ModeSet) -> tuple[Array, Array, Array]:
    """Each mode's amplitude, its field's size against the whole, and the remainder's."""
    a, own = amplitudes(wave.drive, modes.pairs), wave.solution.coefficients
    gram = wave.drive.projector.gram(wave.solution.basis, modes.pairs.right)
    whole, remainder = (
        np.sqrt(np.abs(np.sum((c @ gram) * c.conj(), axis=1)))
        for c in (np.hstack([own, 0 * a]), np.hstack([own, -a]))
    )
    sizes = np.sqrt(gram.diagonal().real[own.shape[1] :])
    whole = np.maximum(whole, 1e-300)
    return a, np.abs(a) * sizes / whole[:, None], remainder / whole
