"""Materials and their fits as arrays, for files of modes."""

from collections.abc import Iterable, Sequence
from itertools import count, takewhile
from typing import Any

import numpy as np

from qnm_fenicsx.bands import Band
from qnm_fenicsx.geometry.structure import Structure
from qnm_fenicsx.materials.data import magnitude
from qnm_fenicsx.materials.dispersion import Pole, RealAxisLaw, SheetPole, line
from qnm_fenicsx.materials.local_fit import LocalFit
from qnm_fenicsx.materials.measured import Measured
from qnm_fenicsx.materials.piecewise import PiecewiseFit, Window
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.rational import Rational
from qnm_fenicsx.units import EPSILON_0

SAMPLES = 33  # of a law in each band, by which a file recognises it
# Version 1 let a case's fit miss its data by 3 % rms over all its bands, so by more in one of them.
FIRST_VERSION_MISFIT = 0.1


def _samples(bands: Sequence[Band]) -> Array:
    return np.concatenate([np.geomspace(*band, SAMPLES) for band in bands])


def material_numbers(material: Any, number: int, bands: Sequence[Band]) -> dict[str, Any]:
    numbers = {f"material {number}": material.tensors[: 1 if material.is_sheet else 2]}
    for j, (tensor, term) in enumerate(material.dispersions, start=1):
        place = f"pole {j} of material {number}"
        if not isinstance(term, Pole | SheetPole):
            numbers[f"tensor of {place}"] = tensor
            numbers[f"values of {place}"] = term.susceptibility(_samples(bands))
            continue
        # As conductivities and angular rates.
        scale = EPSILON_0 * (2 * np.pi * term.plasma) ** 2 if isinstance(term, Pole) else 1
        numbers[f"strength of {place}"] = scale * tensor
        numbers[f"resonance of {place}"] = [2 * np.pi * term.resonance]
        numbers[f"damping of {place}"] = [2 * np.pi * term.damping]
    return numbers


def fit_arrays(fits: Iterable[PiecewiseFit]) -> dict[str, Array]:
    arrays = {}
    for i, fit in enumerate(fits):
        for j, window in enumerate(fit.windows):
            arrays[f"window {j} of law {i}"] = np.array([window.low, window.high, window.fit.error])
            for name, law in (("fit", window.fit.law), ("rival", window.fit.rival)):
                arrays[f"{name} {j} of law {i}"] = np.r_[law.polynomial, np.ravel(law.fractions)]
    return arrays


def windows_from(arrays: dict[str, Array], law: int) -> list[Window]:
    def rational(row: Array) -> Rational:
        return Rational(tuple(row[:3]), tuple(map(tuple, row[3:].reshape(-1, 2))))

    windows = []
    for j in takewhile(lambda j: f"window {j} of law {law}" in arrays, count()):
        low, high, error = arrays[f"window {j} of law {law}"]
        own, rival = (rational(arrays[f"{name} {j} of law {law}"]) for name in ("fit", "rival"))
        windows.append(Window(low, high, LocalFit(own, rival, error)))
    return windows


def first_version_fits(
    structure: Structure, stored: dict[str, Array], own: dict[str, Array], bands: Sequence[Band]
) -> dict[RealAxisLaw, list[Window]]:
    """Version 1 holds a case's measured material as the Lorentz lines that were fitted to it.

    Where those follow the model's data, they become its fit, and leave `stored` and `own`.
    """
    fits, frequencies = {}, _samples(bands)
    for number, material in enumerate(structure.materials, start=1):
        if not isinstance(material, Measured) or f"material {number}" not in stored:
            continue
        law, fitted = material.poles[0].law, _lorentz_lines(stored, number, material.is_sheet)
        values = law.values(frequencies)
        misses = (fitted(frequencies) - values) / magnitude(values + law.vacuum * frequencies**2)
        if (error := float(np.sqrt(np.mean(np.abs(misses) ** 2)))) <= FIRST_VERSION_MISFIT:
            fits[law] = [Window(*band, LocalFit(fitted, fitted, error)) for band in bands]
            for numbers in (stored, own):
                for name in [name for name in numbers if name.endswith(f"material {number}")]:
                    del numbers[name]
    return fits


def _lorentz_lines(stored: dict[str, Array], number: int, is_sheet: bool) -> Rational:
    constant = stored[f"material {number}"][0]
    law = Rational(
        (0, constant / (2j * np.pi * EPSILON_0), 0) if is_sheet else (0, 0, constant - 1)
    )
    for j in takewhile(lambda j: f"damping of pole {j} of material {number}" in stored, count(1)):
        strength, resonance, damping = (
            stored[f"{name} of pole {j} of material {number}"][0].real / (2 * np.pi)
            for name in ("strength", "resonance", "damping")
        )
        law += strength / (2 * np.pi * EPSILON_0) * line(resonance, damping)
    return law
