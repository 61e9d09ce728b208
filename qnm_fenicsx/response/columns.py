"""The columns of a spectrum, from its waves."""

import re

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

Columns = dict[str, Array]
# The columns that the first release lacked. They come last, so that its own keep their places.
NEWER = re.compile(
    r"_in_|(re|im)_[rt]_t[em]|_(electric|magnetic)_|^pump_(?!hz)"
    r"|^(reflectance|transmittance|absorptance|extinction|stable)"
)


def suffix_of(harmonic: int) -> str:
    return "" if harmonic == 1 else f"_{harmonic}"


def absent(name: str) -> float:
    """What a column holds where part of a sweep lacks it, as before an order opens."""
    return np.nan if name == "extinction" else 0.0


def order_suffix(order: Order) -> str:
    return f"_order_{'_'.join(map(str, order))}"


def power_columns(
    light: PlaneWave | Dipole, scale: Array, waves: dict[int, Wave], multipoles: bool = False
) -> Columns:
    """`waves` holds the pump as number 1, and its harmonic, if any, under its order."""
    pump, columns = waves[1], Columns()
    problem = pump.drive.regions.problem
    if problem.structure.periods:
        assert isinstance(light, PlaneWave)
        return _periodic(light, scale, waves)
    for harmonic, wave in waves.items():
        suffix = suffix_of(harmonic)
        fate = "scattered" if harmonic == 1 and isinstance(light, PlaneWave) else "radiated"
        columns |= _absorption(wave, absorbed_by(wave), suffix)
        columns[f"p_{fate}{suffix}"] = outflow(wave)
        for name, power in multipole_powers(wave).items() if multipoles else ():
            columns[f"p_{name}{suffix}"] = power
    if isinstance(light, Dipole):
        emitted = columns["p_absorbed"] + columns["p_radiated"]
        free = scale**2 * free_power(problem, light, pump.k)
        return {"p_emitted": emitted, **columns, "purcell": emitted / free}
    arriving = scale**2 * intensity(problem, light, pump.k)
    return columns | {f"cross_section{name[1:]}": p / arriving for name, p in columns.items()}


def _absorption(wave: Wave, shares: dict[Material, Array], suffix: str) -> Columns:
    """The whole, and each material's part."""
    materials = wave.drive.regions.problem.materials
    columns = {f"p_absorbed{suffix}": sum(shares.values(), np.zeros(len(wave.k)))}
    for material, power in shares.items():
        label = re.sub(r"\W+", "_", material.name) or f"material_{materials.index(material) + 1}"
        name = f"p_absorbed{suffix}_in_{label}"
        columns[name] = columns.get(name, 0) + power
    return columns


def _periodic(light: PlaneWave, scale: Array, waves: dict[int, Wave]) -> Columns:
    problem, k = waves[1].drive.regions.problem, waves[1].k
    incident = scale**2 * intensity(problem, light, k) * cell_aperture(problem, light)
    arriving = scale * peak_field(problem, light, k)
    columns, by_order = {"p_incident": incident}, Columns()
    specular, coefficients = (0,) * len(problem.periods), Columns()
    sides = SIDES if light.side == "above" else SIDES[::-1]
    for harmonic, wave in waves.items():
        suffix, shares, totals = suffix_of(harmonic), absorbed_by(wave), Columns()
        for name, side in zip(("reflected", "transmitted"), sides, strict=True):
            found = leaving(wave, side == "below", side == light.side)
            totals[f"p_{name}{suffix}"] = total = sum(found.powers.values(), np.zeros(len(k)))
            for order, power in found.powers.items():
                by_order[f"p_{name}{suffix}{order_suffix(order)}"] = power
            # What a lossy half-space takes from the transmitted light has been counted as such.
            medium = getattr(problem.structure.stack, side)
            if side != light.side and isinstance(medium, Medium) and medium.is_lossy:
                shares[medium] = shares.get(medium, 0) + found.escaping - total
            amplitudes = {specular: np.zeros((2, len(k)), dtype=complex)} | {
                order: polarized(problem, light, wave.k, *field)
                for order, field in found.fields.items()
            }
            for order, pair in amplitudes.items():
                tail = suffix + order_suffix(order) * any(order)
                for kind, amplitude in zip(("te", "tm"), pair[::-1] / arriving, strict=True):
                    coefficients[f"re_{name[0]}_{kind}{tail}"] = amplitude.real
                    coefficients[f"im_{name[0]}_{kind}{tail}"] = amplitude.imag
        columns |= _absorption(wave, shares, suffix) | totals
        if harmonic > 1:
            with np.errstate(divide="ignore"):
                columns["conversion_db"] = 10 * np.log10(sum(totals.values()) / incident)
    ratios = {
        "reflectance": columns["p_reflected"] / incident,
        "transmittance": columns["p_transmitted"] / incident,
        "absorptance": columns["p_absorbed"] / incident,
    }
    if (bare := _bare_transmission(problem, waves[1], sides[1])) is not None:
        ratios["extinction"] = 1 - columns["p_transmitted"] / np.where(bare > 0, bare, np.nan)
    return {"p_incident": incident} | ratios | coefficients | columns | by_order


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


def converted_share(columns: Columns, harmonic: int) -> Array:
    """The harmonic's power over what arrives on a cell, or over what a scatterer takes."""
    made = sum(
        columns.get(f"p_{name}_{harmonic}", 0.0)
        for name in ("absorbed", "radiated", "reflected", "transmitted")
    )
    taken = columns["p_absorbed"] + columns.get("p_scattered", 0.0)
    return made / np.maximum(columns.get("p_incident", taken), 1e-300)
