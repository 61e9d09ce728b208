"""Estimates of the mesh's and the PMLs' error, from a second, better model."""

from dataclasses import replace

import numpy as np

from qnm_fenicsx.errors import NEGLIGIBLE
from qnm_fenicsx.geometry.structure import GmshGeometry
from qnm_fenicsx.meshing.domain import margin_of
from qnm_fenicsx.meshing.resolution import Resolution
from qnm_fenicsx.options import TIGHTEST, MeshOptions
from qnm_fenicsx.response.columns import NEWER
from qnm_fenicsx.results.modes import Modes
from qnm_fenicsx.results.spectrum import Spectrum
from qnm_fenicsx.solvers.eigenpairs import SAME_MODE, match

SAFETY = 2.0  # on a difference, for the better model's own error
# The better model's gain in accuracy: that of one more degree in 2D, of twice the unknowns in 3D.
GAIN = {2: 30, 3: 6}
FARTHER = 1.2  # for its PMLs, so that their echo returns with another phase


def improved(resolution: Resolution) -> MeshOptions:
    """A higher degree (in 3D, smaller cells), deeper grading, and farther, thicker PMLs."""
    options = resolution.options
    is_imported = isinstance(resolution.structure.shapes, GmshGeometry)
    raises_degree = resolution.dimension == 2 or is_imported or resolution.degree < 3
    return replace(
        options,
        degree=min(resolution.degree + raises_degree, 8),
        accuracy=max(resolution.accuracy / GAIN[resolution.dimension], TIGHTEST),
        margin=None if is_imported else FARTHER * margin_of(resolution),
    )


def checked_modes(modes: Modes, better: Modes, unmended: float = 0.0) -> tuple[Modes, float]:
    """A mode that is not physical in both models has an infinite error.

    `unmended` is the error that the model's own checks found, which the better one may share.
    """
    f, physical, others = (
        modes.frequencies,
        modes.mode_set.kinds == "qnm",
        better.physical.frequencies,
    )
    partners = match(f[physical], others, SAME_MODE * np.abs(f[physical]))
    twins = np.full(len(f), complex("nan+nanj"))
    twins[np.flatnonzero(physical)[partners >= 0]] = others[partners[partners >= 0]]
    # Both may err alike by chance, but hardly by more than the better one aims at.
    floor = better.mode_set.problem.grid.accuracy + unmended
    shift = np.nan_to_num(SAFETY * np.abs(f - twins) / np.abs(f) + floor, nan=np.inf)
    with np.errstate(divide="ignore", invalid="ignore"):
        widths = SAFETY * np.abs((f - twins).imag)
        q_error = np.nan_to_num(widths / np.abs(f.imag) + shift, nan=np.inf, posinf=np.inf)
    checked = modes.mode_set.with_columns(frequency_error=shift, q_error=q_error)
    return Modes(checked, modes.axis), float(shift[physical].max(initial=0))


def checked_spectrum(
    spectrum: Spectrum, better: Spectrum, unmended: float
) -> tuple[Spectrum, float]:
    errors, worst = {}, 0.0
    truncation = sum(c for name, c in spectrum.columns.items() if name.startswith("truncation"))
    for name, power in spectrum.columns.items():
        if name.startswith(("p_", "energy_", "purcell")) and not name.endswith("_incident"):
            size = np.abs(power) + NEGLIGIBLE * np.nanmax(np.abs(power), initial=0) + 1e-300
            difference = np.abs(power - better.columns.get(name, 0.0)) / size
            # A difference passes through zero along a spectrum, where the error need not.
            error = (
                SAFETY * difference
                + 0.5 * np.nanmedian(difference)
                + (truncation + unmended) * power.astype(bool)
            )
            errors[f"{name}_error"] = error
            if "_order_" not in name and not NEWER.search(name):
                worst = max(worst, float(np.nanmax(error, initial=0)))
    modes = spectrum.modes and better.modes and checked_modes(spectrum.modes, better.modes)[0]
    return replace(
        spectrum, columns=spectrum.columns | errors, modes=modes or spectrum.modes
    ), worst
