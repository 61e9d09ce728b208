"""Graphene's local conductivity, with interband transitions and temperature."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from qnm_fenicsx.errors import InputError
from qnm_fenicsx.materials.coefficients import INTRABAND
from qnm_fenicsx.materials.data import MaterialData
from qnm_fenicsx.materials.measured import MeasuredSheet, measured
from qnm_fenicsx.materials.sheets import Graphene
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.units import BOLTZMANN, ELEMENTARY_CHARGE, PLANCK, eV

UNIVERSAL_CONDUCTIVITY = np.pi * ELEMENTARY_CHARGE**2 / (2 * PLANCK)
# Above this photon energy the bands are no longer cones.
_HIGHEST = 3 * eV / PLANCK


def kubo_graphene(
    fermi_level: float | None = None,
    relaxation_time: float | None = None,
    temperature: float | None = None,
    *,
    carrier_density: float | None = None,
    mobility: float | None = None,
    **options: Any,
) -> MeasuredSheet:
    """Graphene with the Kubo conductivity, intraband and interband, both of them broadened.

    Args:
        fermi_level: In joules, as `0.3 * eV`. It may be negative.
        relaxation_time: In seconds.
        temperature: In kelvin.
        carrier_density: Per m², in place of `fermi_level`.
        mobility: In m²/(V s), in place of `relaxation_time`.
        **options: Go to the sheet, as `sigma3`.

    Returns:
        A sheet material.
    """
    if temperature is None:
        raise InputError("the Kubo law needs a temperature")
    intraband = graphene(
        fermi_level, relaxation_time, carrier_density, mobility, temperature=temperature
    )
    data = MaterialData(
        source="the Kubo law",
        is_sheet=True,
        band=(1.0, _HIGHEST),
        values=_Remembered(intraband),
        aim=1e-4,
    )
    if options.get("sigma3") == INTRABAND:
        options["sigma3"] = replace(intraband, sigma3=INTRABAND).sigma3
    sheet = measured(data, **options)
    assert isinstance(sheet, MeasuredSheet)
    return sheet


def graphene(
    fermi_level: float | None = None,
    relaxation_time: float | None = None,
    carrier_density: float | None = None,
    mobility: float | None = None,
    **options: Any,
) -> Graphene:
    """From whichever of the two pairs is given."""
    match fermi_level, relaxation_time, carrier_density, mobility:
        case (level, time, None, None) if level is not None and time is not None:
            return Graphene(fermi_level=level, relaxation_time=time, **options)
        case (None, None, density, drift) if density is not None and drift is not None:
            return Graphene.from_carriers(density, drift, **options)
    raise InputError("give fermi_level and relaxation_time, or else carrier_density and mobility")


class _Remembered:
    """Each value takes a quadrature, and a spectrum asks for the same ones many times."""

    MOST = 1_000_000

    def __init__(self, graphene: Graphene) -> None:
        self.graphene = graphene
        self.known: dict[float, complex] = {}

    def __call__(self, frequency: Array) -> Array:
        wanted = frequency.ravel().tolist()
        if len(self.known) > self.MOST:
            self.known.clear()
        for start in range(0, len(new := [f for f in wanted if f not in self.known]), 1000):
            part = new[start : start + 1000]
            self.known.update(zip(part, _conductivity(self.graphene, np.array(part)), strict=True))
        return np.array([self.known[f] for f in wanted]).reshape(frequency.shape)[()]


def _conductivity(graphene: Graphene, frequency: Array) -> Array:
    photon = PLANCK * frequency[..., None]
    # The least broadening keeps the logarithms on their branch.
    broadening = np.maximum(PLANCK / (2 * np.pi * graphene.relaxation_time), 1e-14 * photon)
    fermi, thermal = abs(graphene.fermi_level), BOLTZMANN * graphene.temperature

    def cold(level: Array | float) -> Array:
        """The interband part at temperature 0, over the universal conductivity."""
        energy = photon - 1j * broadening
        return -1j / np.pi * (np.log(2 * level - energy) - np.log(2 * level + energy))

    if thermal < 1e-9 * fermi:
        return graphene.conductivity(frequency) + UNIVERSAL_CONDUCTIVITY * cold(fermi)[..., 0]

    # Temperature averages the cold law over Fermi levels, with the slope of the Fermi function.
    # Panels end at the slope's peak and at the logarithm's, where tanh-sinh nodes crowd.
    low, high = max(0.0, fermi - 32 * thermal), fermi + 32 * thermal
    edge = np.clip(photon / 2, low, high)
    ends: tuple[Any, ...] = (low, np.minimum(edge, fermi), np.maximum(edge, fermi), high)
    steps, step = np.linspace(-3, 3, 145, retstep=True)
    nodes = (1 + np.tanh(np.pi / 2 * np.sinh(steps))) / 2
    weights = step * np.pi / 4 * np.cosh(steps) / np.cosh(np.pi / 2 * np.sinh(steps)) ** 2
    interband = np.zeros(frequency.shape, dtype=complex)
    for start, stop in pairwise(ends):
        level = start + (stop - start) * nodes
        slope = _fermi_slope((level - fermi) / thermal) + _fermi_slope((level + fermi) / thermal)
        interband += ((stop - start) / thermal * slope * cold(level)) @ weights
    return graphene.conductivity(frequency) + UNIVERSAL_CONDUCTIVITY * interband


def _fermi_slope(energy: Array) -> Array:
    decay = np.exp(-np.abs(energy))
    return decay / (1 + decay) ** 2
