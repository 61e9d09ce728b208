"""Q split into its radiative and resistive parts, and the coupled-mode theory built on them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qnm_fenicsx.bands import parse_bands
from qnm_fenicsx.errors import InputError
from qnm_fenicsx.geometry.light import PlaneWave
from qnm_fenicsx.materials.media import pec
from qnm_fenicsx.modal.amplitudes import amplitudes
from qnm_fenicsx.modal.excitation import cell_aperture, intensity, pump_drive
from qnm_fenicsx.modal.mode_set import quality_factor
from qnm_fenicsx.modal.search import ModeSearch
from qnm_fenicsx.modal.waves import Drive, QuadratureRegions, Wave
from qnm_fenicsx.model import Model
from qnm_fenicsx.parallel import warn
from qnm_fenicsx.process import one_thread
from qnm_fenicsx.response.powers import absorbed
from qnm_fenicsx.results.modes import Modes
from qnm_fenicsx.results.spectrum import Spectrum
from qnm_fenicsx.solvers.reduced import Solution
from qnm_fenicsx.studies.sweeps import Probe, partners_of
from qnm_fenicsx.studies.variants import first_order_shift, lossless_problem

REACH = 1e-3  # of the frequency: the least distance within which a lossless twin is sought
LOWER_Q = 0.8  # without loss, Q rises; this leaves room for a shift in frequency


@one_thread()
def split_q(modes: Modes) -> Modes:
    """Split each Q into its radiative and its resistive part.

    As in the paper, q_radiative is the Q of the same mode with all material loss removed, here on
    the same mesh; 1 / q_resistive is what remains of 1 / Q.

    Args:
        modes: From `Model.modes`.

    Returns:
        The physical `Modes`, with the columns q_radiative and q_resistive.
    """
    modes, problem = modes.physical, modes.mode_set.problem
    radiative = np.full(len(modes), np.nan)
    if len(modes):
        lossless = lossless_problem(problem)
        shifts = first_order_shift(modes.mode_set, lossless)
        centres, reach = (modes.frequencies + shifts).real, np.abs(shifts) / 2
        reach = np.minimum(reach + REACH * centres, centres / 2)
        bands = parse_bands(np.column_stack([centres - reach, centres + reach]))
        if len(bands) > 4:
            bands = ((bands[0][0], bands[-1][1]),)
        min_q = max(LOWER_Q * float(np.abs(modes.q).min()), 0.5)
        search = ModeSearch(lossless, modes.mode_set.solver, min_q)
        twins = search.modes(bands).physical
        probe = Probe(problem.structure, problem.grid)
        partners, _ = partners_of(
            probe.fingerprints(modes.mode_set), probe.fingerprints(twins), twins.frequencies
        )
        # A mode that does not radiate keeps an imaginary part of rounding, of either sign.
        found = twins.frequencies[partners[partners >= 0]]
        radiative[partners >= 0] = np.abs(quality_factor(found))
        if (partners < 0).any():
            warn(problem.comm, "some modes have no twin without loss: their parts of Q are NaN")
    with np.errstate(divide="ignore"):
        resistive = 1 / np.maximum(1 / modes.q - 1 / radiative, 0)
    return Modes(
        modes.mode_set.with_columns(q_radiative=radiative, q_resistive=resistive), modes.axis
    )


def coupled_mode_spectrum(model: Model, frequencies: ArrayLike, near: float) -> Spectrum:
    """The Lorentzian of the one mode nearest to `near`, for comparison with `Model.spectrum`.

    The mode's energy is |a|² / 4. It decays at the rates that `split_q` gives, and its coupling to
    the light is its overlap with the background wave at resonance. Of a degenerate group, it is the
    combination that the light drives.

    Args:
        model: Lit by a plane wave.
        frequencies: Of the pump, in Hz.
        near: In Hz: the mode nearest to it is taken.

    Returns:
        A `Spectrum`.
    """
    model.validate(frequencies)
    if not isinstance(light := model.light, PlaneWave) or model.bloch_vector is not None:
        raise InputError("coupled-mode theory needs a plane wave, and modes at its angle")
    if model.structure.is_bare:
        raise InputError("coupled-mode theory needs a scatterer or a cell: give the stack a period")
    modes = model.modes().physical
    problem = modes.mode_set.problem
    pole = modes.nearest(near).frequency
    group = split_q(modes[np.abs(modes.frequencies / pole - 1) < problem.grid.splitting])
    pumps = np.atleast_1d(np.asarray(frequencies, dtype=float))
    k = problem.wavenumber(np.array([pole.real]))
    drive = pump_drive(QuadratureRegions(problem, None, False, light.side), light, k, np.ones(1))
    peak, unknown = amplitudes(drive, group.mode_set.pairs), np.full(1, np.nan)
    ringing = Wave(
        Drive(drive.regions, k), Solution(group.mode_set.pairs.right, peak, unknown, unknown)
    )
    turnover = 2 * np.pi * pole.real * _squared_amplitude(ringing) / 4
    lost, radiated = (turnover / group.columns[name][0] for name in ("q_resistive", "q_radiative"))
    stack: list[Any] = [
        *problem.structure.stack.media,
        *dict(problem.structure.stack.sheets).values(),
    ]
    if not problem.structure.periods and any(m is not pec and m.is_lossy for m in stack):
        # What the stack takes from a single scatterer counts as scattered.
        lost = absorbed(ringing)[0]
        radiated = turnover / group.q[0] - lost
    line = np.abs(pole.imag / (pumps - pole)) ** 2
    arriving = intensity(problem, light, problem.wavenumber(pumps))
    powers, columns = {"absorbed": lost * line}, {"pump_hz": pumps}
    if problem.structure.periods:
        columns["p_incident"] = arriving * cell_aperture(problem, light)
    else:
        powers["scattered"] = radiated * line
    columns |= {f"p_{name}": power for name, power in powers.items()}
    if not problem.structure.periods:
        columns |= {f"cross_section_{name}": power / arriving for name, power in powers.items()}
    return Spectrum(
        columns, "coupled-mode", None, group, problem.dimension, problem.comm, {}, model.axis
    )


def _squared_amplitude(wave: Wave) -> float:
    """|a|² of a combination of degenerate modes, whose fields need not be orthogonal."""
    projector, (a,) = wave.drive.projector, wave.solution.coefficients
    samples = projector.sample(wave.solution.basis)
    gram = projector.overlaps(samples, samples.conj())
    # No mixing that keeps the modes' norm changes the determinant.
    return float(abs(a @ gram @ a.conj()) / np.exp(np.linalg.slogdet(gram).logabsdet / len(a)))
