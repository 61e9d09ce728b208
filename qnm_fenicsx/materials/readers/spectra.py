"""A pulse's measured spectrum, from a spectrometer's table."""

from pathlib import Path

import numpy as np

from qnm_fenicsx.errors import InputError
from qnm_fenicsx.materials.readers.columns import HEADINGS
from qnm_fenicsx.materials.readers.curves import table_curves
from qnm_fenicsx.materials.readers.table import read_blocks
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.reading.text import located, read_text

PULSE_HEADINGS = (
    'such as "wavelength (nm)" or "frequency (THz)", then "intensity", and any "phase (rad)"'
)


def read_spectrum(path: Path) -> tuple[Array, ...]:
    """The `spectrum` of a `PlaneWave`. Against wavelength, intensities are per wavelength."""
    with located(path):
        try:
            blocks = read_blocks(read_text(path))
            curves = {curve.role: curve for curve in table_curves(blocks, is_pulse=True)}
        except InputError as error:
            cause = str(error).replace(", or with the option columns", "")
            raise InputError(cause.replace(HEADINGS, PULSE_HEADINGS)) from None
        axes = [h.role for block in blocks for h in block.headings if h.is_axis]
        if "intensity" not in curves or len(set(axes)) > 1:
            raise InputError(
                f"must have one axis and an intensity. The columns are {PULSE_HEADINGS}"
            )
    frequencies, densities = curves["intensity"].frequencies, curves["intensity"].values
    if axes[0] in ("wl", "wavelength"):
        densities = densities * (frequencies[0] / frequencies) ** 2
    if (phase := curves.get("phase")) is None:
        return frequencies, densities
    return (
        frequencies,
        densities,
        np.interp(frequencies, phase.frequencies, np.unwrap(phase.values)),
    )
