"""The columns of a spectrum, from its waves."""

import re
from typing import Any

import numpy as np

from qnm_fenicsx.errors import NEGLIGIBLE
from qnm_fenicsx.geometry.light import SIDES, Dipole, PlaneWave
from qnm_fenicsx.materials.base import Material
from qnm_fenicsx.materials.media import Medium
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.maxwell.sources import scatters
from qnm_fenicsx.meshing.resolution import is_opaque
from qnm_fenicsx.modal.excitation import cell_aperture, intensity, peak_field
from qnm_fenicsx.modal.waves import Wave
from qnm_fenicsx.response.emitters import free_power
from qnm_fenicsx.response.multipoles import multipole_powers
from qnm_fenicsx.response.orders import Order, leaving, normal_flux, polarized
from qnm_fenicsx.response.powers import absorbed_by, outflow
from qnm_fenicsx.response.request import Label

Columns = dict[str, Array]
# The columns that the first release lacked. They come last, so that its own keep their places.
NEWER = re.compile(
    r"_in_|(re|im)_[rt]_t[em]|_(electric|magnetic)_|^pump_(?!hz)"
    r"|^(reflectance|transmittance|absorptance|extinction|stable)"
)
FATES = ("absorbed", "scattered", "radiated", "reflected", "transmitted")
SHARES = {"reflectance": "reflected", "transmittance": "transmitted", "absorptance": "absorbed"}


def suffix_of(label: Label) -> str:
    return "" if label == 1 else f"_{label}"


def absent(name: str) -> float:
    """What a column holds where part of a sweep lacks it, as before an order opens."""
    return np.nan if name == "extinction" else 0.0


def order_suffix(order: Order) -> str:
    return f"_order_{'_'.join(map(str, order))}"


def power_columns(
    light: PlaneWave | Dipole, scale: Array, waves: dict[Label, Wave], multipoles: bool = False
) -> Columns:
    """Of the pump and of any wave that it makes, which has a row for each of the pump's."""
    pump, columns = waves[1], Columns()
    problem = pump.drive.regions.problem
    arriving = scale * peak_field(problem, light, pump.k) if isinstance(light, PlaneWave) else None
    for label, wave in waves.items():
        columns |= wave_columns(light, wave, label, multipoles, arriving)
    if isinstance(light, Dipole):
        emitted = columns["p_absorbed"] + columns["p_radiated"]
        free = scale**2 * free_power(problem, light, pump.k)
        return {"p_emitted": emitted, **columns, "purcell": emitted / free}
    columns = with_ratios(problem, light, columns, scale**2 * intensity(problem, light, pump.k))
    far_side = SIDES[light.side == "above"]
    if (
        problem.structure.periods
        and (bare := _bare_transmission(problem, pump, far_side)) is not None
    ):
        extinction = 1 - columns["p_transmitted"] / np.where(bare > 0, bare, np.nan)
        first = {name: columns[name] for name in ("p_incident", *SHARES)}
        return first | {"extinction": extinction} | columns
    return columns


def wave_columns(
    light: PlaneWave | Dipole,
    wave: Wave,
    label: Label,
    multipoles: bool,
    arriving: Array | None = None,
) -> Columns:
    """Its powers; and in a periodic cell its r and t, over the field `arriving`."""
    suffix = suffix_of(label)
    if wave.drive.regions.problem.structure.periods:
        assert isinstance(light, PlaneWave)
        return _periodic(light, wave, suffix, arriving)
    fate = "scattered" if label == 1 and isinstance(light, PlaneWave) else "radiated"
    columns = _absorption(wave, absorbed_by(wave), suffix) | {f"p_{fate}{suffix}": outflow(wave)}
    for name, power in multipole_powers(wave).items() if multipoles else ():
        columns[f"p_{name}{suffix}"] = power
    return columns


def with_ratios(problem: Problem, light: PlaneWave, columns: Columns, flux: Array) -> Columns:
    """With cross-sections, or a cell's shares. `flux` is an intensity, or a pulse's fluence."""
    if not problem.structure.periods:
        return columns | {f"cross_section{name[1:]}": p / flux for name, p in columns.items()}
    incident = flux * cell_aperture(problem, light)
    ratios = {name: columns[f"p_{fate}"] / incident for name, fate in SHARES.items()}
    powers = {name: c for name, c in columns.items() if name.startswith("p_")}
    totals = {name: power for name, power in powers.items() if "_order_" not in name}
    if made := [c for n, c in totals.items() if re.match("p_(reflected|transmitted)_", n)]:
        with np.errstate(divide="ignore"):
            totals["conversion_db"] = 10 * np.log10(sum(made) / incident)
    coefficients = {name: c for name, c in columns.items() if name not in powers}
    return {"p_incident": incident} | ratios | coefficients | totals | powers


def _absorption(wave: Wave, shares: dict[Material, Array], suffix: str) -> Columns:
    """The whole, and each material's part."""
    materials = wave.drive.regions.problem.materials
    columns = {f"p_absorbed{suffix}": sum(shares.values(), np.zeros(len(wave.k)))}
    for material, power in shares.items():
        label = re.sub(r"\W+", "_", material.name) or f"material_{materials.index(material) + 1}"
        name = f"p_absorbed{suffix}_in_{label}"
        columns[name] = columns.get(name, 0) + power
    return columns


def _periodic(light: PlaneWave, wave: Wave, suffix: str, arriving: Array | None) -> Columns:
    problem, count = wave.drive.regions.problem, len(wave.k)
    specular, shares, columns = (0,) * len(problem.periods), absorbed_by(wave), Columns()
    sides = SIDES if light.side == "above" else SIDES[::-1]
    for name, side in zip(("reflected", "transmitted"), sides, strict=True):
        found = leaving(wave, side == "below", side == light.side)
        columns[f"p_{name}{suffix}"] = total = sum(found.powers.values(), np.zeros(count))
        for order, power in found.powers.items():
            columns[f"p_{name}{suffix}{order_suffix(order)}"] = power
        # What a lossy half-space takes from the transmitted light has been counted as such.
        medium = getattr(problem.structure.stack, side)
        if side != light.side and isinstance(medium, Medium) and medium.is_lossy:
            shares[medium] = shares.get(medium, 0) + found.escaping - total
        if arriving is None:
            continue
        amplitudes = {specular: np.zeros((2, count), dtype=complex)} | {
            order: polarized(problem, light, wave.k, *field)
            for order, field in found.fields.items()
        }
        for order, pair in amplitudes.items():
            tail = suffix + order_suffix(order) * any(order)
            for kind, amplitude in zip(("te", "tm"), pair[::-1] / arriving, strict=True):
                columns[f"re_{name[0]}_{kind}{tail}"] = amplitude.real
                columns[f"im_{name[0]}_{kind}{tail}"] = amplitude.imag
    return _absorption(wave, shares, suffix) | columns


def _bare_transmission(problem: Problem, pump: Wave, side: str) -> Array | None:
    """The power that the stack passes without its shapes; None if none, or if it is not known."""
    medium, wave = getattr(problem.structure.stack, side), pump.drive.incident
    is_known = not any(scatters(problem, r) and not r.is_shape for r in problem.regions)
    if wave is None or not (is_known and isinstance(medium, Medium)):
        return None
    field, vector = wave.amplitudes[-1, 0], wave.vectors[-1, 0]
    is_open = np.abs(vector.real[:, wave.axis]) > np.abs(vector.imag[:, wave.axis]) + NEGLIGIBLE
    if not (is_open := is_open & ~is_opaque(medium, problem.frequency(pump.k))).any():
        return None
    flux = normal_flux(field, vector, pump.k * medium.mu_tensor[0, 0], wave.axis)
    return flux * np.prod(problem.structure.periods) * is_open


def total_power(columns: Columns, label: Label) -> Any:
    """All that a generated wave has. Of a pump, what arrives on a cell, or a scatterer takes."""
    if label == 1 and "p_incident" in columns:
        return columns["p_incident"]
    return sum(columns.get(f"p_{fate}{suffix_of(label)}", 0.0) for fate in FATES)
