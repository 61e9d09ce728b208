"""The columns of a spectrum, from its waves."""

import numpy as np

from qnm_fenicsx.geometry.light import Dipole, PlaneWave
from qnm_fenicsx.materials.media import Medium
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.modal.excitation import cell_aperture, intensity
from qnm_fenicsx.modal.waves import Wave
from qnm_fenicsx.response.emitters import free_power
from qnm_fenicsx.response.orders import order_powers
from qnm_fenicsx.response.powers import absorbed, outflow

Columns = dict[str, Array]


def suffix_of(harmonic: int) -> str:
    return "" if harmonic == 1 else f"_{harmonic}"


def power_columns(light: PlaneWave | Dipole, scale: Array, waves: dict[int, Wave]) -> Columns:
    """`waves` holds the pump as number 1, and its harmonic, if any, under its order."""
    pump = waves[1]
    problem = pump.drive.regions.problem
    if isinstance(light, Dipole):
        lost, radiated = absorbed(pump), outflow(pump)
        free = scale**2 * free_power(problem, light, pump.k)
        columns = {"p_emitted": lost + radiated, "p_absorbed": lost, "p_radiated": radiated}
        return columns | {"purcell": (lost + radiated) / free}
    arriving = scale**2 * intensity(problem, light, pump.k)
    if problem.structure.periods:
        return _periodic(waves, arriving * cell_aperture(problem, light))
    columns, sections = {}, {}
    for harmonic, wave in waves.items():
        suffix, leaving = suffix_of(harmonic), "scattered" if harmonic == 1 else "radiated"
        for name, power in (("absorbed", absorbed(wave)), (leaving, outflow(wave))):
            columns[f"p_{name}{suffix}"] = power
            sections[f"cross_section_{name}{suffix}"] = power / arriving
    return columns | sections


def _periodic(waves: dict[int, Wave], incident: Array) -> Columns:
    columns, by_order = {"p_incident": incident}, {}
    below = waves[1].drive.regions.problem.structure.stack.below
    for harmonic, wave in waves.items():
        suffix, lost = suffix_of(harmonic), absorbed(wave)
        columns[f"p_absorbed{suffix}"] = lost
        for name, from_below in (("reflected", False), ("transmitted", True)):
            orders, escaping = order_powers(wave, from_below)
            columns[f"p_{name}{suffix}"] = total = sum(orders.values(), np.zeros_like(lost))
            for order, power in orders.items():
                by_order[f"p_{name}{suffix}_order_{'_'.join(map(str, order))}"] = power
            # What a lossy half-space takes from the transmitted light has been counted as such.
            if from_below and isinstance(below, Medium) and below.is_lossy:
                lost += escaping - total
        if harmonic > 1:
            leaving = columns[f"p_reflected{suffix}"] + columns[f"p_transmitted{suffix}"]
            with np.errstate(divide="ignore"):
                columns["conversion_db"] = 10 * np.log10(leaving / incident)
    return columns | by_order


def converted_share(columns: Columns, harmonic: int) -> Array:
    """The harmonic's power over what arrives on a cell, or over what a scatterer takes."""
    made = sum(
        columns.get(f"p_{name}_{harmonic}", 0.0)
        for name in ("absorbed", "radiated", "reflected", "transmitted")
    )
    taken = columns["p_absorbed"] + columns.get("p_scattered", 0.0)
    return made / np.maximum(columns.get("p_incident", taken), 1e-300)
