"""The tables of a case file that say what to compute, with which light, and how finely."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np

from qnm_fenicsx.axes import AXES
from qnm_fenicsx.cases.table import (
    DEFAULT,
    Angle,
    Band,
    File,
    Flag,
    Length,
    Lengths,
    Real,
    Table,
    Unread,
    Whole,
    as_table,
    each,
    one_of,
    real,
    reals,
    tensor,
)
from qnm_fenicsx.errors import InputError, positive
from qnm_fenicsx.geometry.light import BASES, JONES_VECTORS, SIDES, Dipole, PlaneWave
from qnm_fenicsx.geometry.pulses import MeasuredPulse
from qnm_fenicsx.materials.readers.spectra import read_spectrum
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.reading import quantities as q
from qnm_fenicsx.reading.text import choose, located, shown
from qnm_fenicsx.response.request import Request, checked_request, mixed, pulsed

DEFAULT_POINTS = 201
Positive = Annotated[float, lambda raw: positive("it", q.quantity(raw))]


def _polarization(raw: object) -> Any:
    if isinstance(raw, list):
        return each(q.complex_quantity, raw, 1)
    return choose("polarization", raw, JONES_VECTORS)


class _WaveTable(Table):
    polarization: Annotated[Any, _polarization] = DEFAULT
    angle: Angle = DEFAULT
    azimuth: Angle = DEFAULT
    amplitude: Annotated[float, real(q.FIELD)] = DEFAULT
    intensity: Annotated[float, real(q.INTENSITY)] = DEFAULT
    power: Unread = DEFAULT
    side: Annotated[str, one_of(*SIDES)] = DEFAULT


class LightTable(_WaveTable):
    duration: Annotated[float, real(q.TIME)] = DEFAULT
    chirp: Real = DEFAULT
    spectrum: File = DEFAULT


class SecondLightTable(_WaveTable):
    frequency: Annotated[float, real(q.FREQUENCY)]


class DipoleTable(Table):
    position: Lengths
    moment: Annotated[Any, tensor(q.NUMBER)]


def read_light(
    tables: dict[str, Any], folder: Path, periods: int | None, place: str = "light"
) -> PlaneWave | Dipole | None:
    """While the number of periods is not known, the light's power is left out."""
    if "dipole" in tables and place == "light":
        if "light" in tables:
            raise InputError("give either light or dipole, not both")
        arguments = DipoleTable.read("dipole", tables["dipole"]).given()
        with located("dipole"):
            return Dipole(**arguments)
    if place not in tables:
        return None
    schema = LightTable if place == "light" else SecondLightTable
    arguments = schema.read(place, tables[place], folder=folder).given()
    if (power := arguments.pop("power", None)) is not None and periods is not None:
        with located(f"{place}.power"):
            if not periods:
                raise InputError("is per cell, so needs a period. Give amplitude or intensity")
            arguments["power"] = q.quantity(power, q.POWER_PER_LENGTH if periods == 1 else q.POWER)
    with located(place):
        if "spectrum" in arguments:
            arguments["spectrum"] = read_spectrum(arguments["spectrum"])
        return PlaneWave(**arguments)


def _bloch_vector(raw: object) -> list[float]:
    return reals(q.WAVE_VECTOR)(raw if isinstance(raw, list) else [raw])


def _axis(raw: object) -> str:
    unit = q.FREQUENCY.find_unit(raw) if isinstance(raw, str) else None
    named = (name for name in AXES if unit == q.FREQUENCY.unit(name))
    return next(named, None) or choose("axis", raw, AXES)


def axis_of(band: object) -> str:
    """The axis nearest to the unit in which a valid band is written."""
    unit = q.FREQUENCY.unit(q.spelt_unit(band[0] if isinstance(band, list) else band))
    if unit.reciprocal:
        return "nm" if unit.power <= -9 else "um"
    return next(
        (name for name in ("eV", "1/cm") if q.FREQUENCY.unit(name).factor == unit.factor), "THz"
    )


class ModesTable(Table):
    band: Band = DEFAULT
    min_q: Positive = DEFAULT
    bloch_vector: Annotated[Any, _bloch_vector] = DEFAULT
    axis: Annotated[str, _axis] = DEFAULT
    azimuthal_orders: Annotated[Any, lambda raw: each(q.quantity, raw, 1)] = DEFAULT


def _harmonic(raw: object) -> int:
    if q.quantity(raw) not in (2, 3):
        raise InputError(f"must be 2 or 3, not {shown(raw)}. Leave it out for a linear spectrum")
    return int(q.quantity(raw))


class SpectrumTable(Table):
    pump: Band = DEFAULT
    points: Whole = DEFAULT
    harmonic: Annotated[int, _harmonic] = DEFAULT
    depletion: Flag = DEFAULT
    direction: Annotated[str, one_of("up", "down")] = DEFAULT
    tolerance: Positive = DEFAULT
    axis: Annotated[str, _axis] = DEFAULT
    spacing: Annotated[str, one_of("frequency", "axis")] = DEFAULT
    multipoles: Flag = DEFAULT
    jones: Annotated[str, one_of(*BASES)] = DEFAULT
    mixing: Annotated[Any, reals(q.NUMBER)] = DEFAULT

    def request(self, light: Any, second: Any) -> Request:
        """For the ends of the pump's band. A measured pulse's is its own carrier, unless given."""
        if self.pump is None:
            if not isinstance(envelope := getattr(light, "envelope", None), MeasuredPulse):
                raise InputError("spectrum: the key 'pump' is missing")
            self.pump = envelope.carrier, envelope.carrier
        with located("spectrum"):
            if second is not None and self.mixing is None:
                raise InputError("a [second_light] needs mixing, as [2, -1] for 2 f₁ − f₂")
            ends = checked_request(self.pump, self.harmonic, "modal", None, bool(self.depletion))
            return pulsed(mixed(ends, second, self.mixing), light, None)

    def frequencies(self, max_points: int, axis: str) -> Array:
        low, high = self.pump
        is_single = low == high
        points = (1 if is_single else DEFAULT_POINTS) if self.points is None else self.points
        with located("spectrum.points"):
            if points < 1 or is_single != (points == 1):
                wanted = "1 for one pump frequency" if is_single else "2 or more for a pump band"
                raise InputError(f"must be {wanted}, not {points}")
            if points > max_points:
                raise InputError(
                    f"{points} is more than the limit of {max_points}. If that many are meant, "
                    "raise max_points in [solver]"
                )
        if self.spacing != "axis":
            return np.linspace(low, high, points)
        own = AXES[axis]
        return np.clip(own.frequency(np.linspace(own.of(low), own.of(high), points)), low, high)


def _mirrors(raw: object) -> dict[str, str]:
    return {
        choose("axis", axis, "xyz"): choose("wall", wall, ("pec", "pmc"))
        for axis, wall in as_table(raw).items()
    }


class MeshTable(Table):
    degree: Whole = DEFAULT
    accuracy: Real = DEFAULT
    refinement: Real = DEFAULT
    max_size: Length = DEFAULT
    margin: Length = DEFAULT
    mirrors: Annotated[Any, _mirrors] = DEFAULT
    use_symmetry: Flag = DEFAULT
    estimate_error: Flag = DEFAULT
    tolerance: Positive = DEFAULT


def _petsc(raw: object) -> dict[str, Any]:
    for key, value in as_table(raw).items():
        if not isinstance(value, str | int | float):
            raise InputError(f"{key} must be a word or a number, not {shown(value)}")
    return as_table(raw)


class SolverTable(Table):
    petsc: Annotated[Any, _petsc] = DEFAULT
    team_size: Whole = DEFAULT
    max_memory: Annotated[float, real(q.MEMORY)] = DEFAULT
    max_unknowns: Whole = DEFAULT
    max_points: Whole = DEFAULT
    max_poles: Whole = DEFAULT
    max_modes: Whole = DEFAULT
