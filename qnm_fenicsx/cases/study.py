"""The tables of a case file that say what to compute, with which light, and how finely."""

from typing import Annotated, Any

import numpy as np

from qnm_fenicsx.axes import AXES
from qnm_fenicsx.cases.table import (
    DEFAULT,
    Angle,
    Band,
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
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.reading import quantities as q
from qnm_fenicsx.reading.text import choose, located, shown

DEFAULT_POINTS = 201
Positive = Annotated[float, lambda raw: positive("it", q.quantity(raw))]


def _polarization(raw: object) -> Any:
    if isinstance(raw, list):
        return each(q.complex_quantity, raw, 1)
    return choose("polarization", raw, JONES_VECTORS)


class LightTable(Table):
    polarization: Annotated[Any, _polarization] = DEFAULT
    angle: Angle = DEFAULT
    azimuth: Angle = DEFAULT
    amplitude: Annotated[float, real(q.FIELD)] = DEFAULT
    intensity: Annotated[float, real(q.INTENSITY)] = DEFAULT
    power: Unread = DEFAULT
    side: Annotated[str, one_of(*SIDES)] = DEFAULT


class DipoleTable(Table):
    position: Lengths
    moment: Annotated[Any, tensor(q.NUMBER)]


def read_light(tables: dict[str, Any], periods: int) -> PlaneWave | Dipole | None:
    if "dipole" in tables:
        if "light" in tables:
            raise InputError("give either light or dipole, not both")
        arguments = DipoleTable.read("dipole", tables["dipole"]).given()
        with located("dipole"):
            return Dipole(**arguments)
    if "light" not in tables:
        return None
    arguments = LightTable.read("light", tables["light"]).given()
    if "power" in arguments:
        with located("light.power"):
            if not periods:
                raise InputError("is per cell, so needs a period. Give amplitude or intensity")
            kind = q.POWER_PER_LENGTH if periods == 1 else q.POWER
            arguments["power"] = q.quantity(arguments["power"], kind)
    with located("light"):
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
    pump: Band
    points: Whole = DEFAULT
    harmonic: Annotated[int, _harmonic] = DEFAULT
    depletion: Flag = DEFAULT
    direction: Annotated[str, one_of("up", "down")] = DEFAULT
    tolerance: Positive = DEFAULT
    axis: Annotated[str, _axis] = DEFAULT
    spacing: Annotated[str, one_of("frequency", "axis")] = DEFAULT
    multipoles: Flag = DEFAULT
    jones: Annotated[str, one_of(*BASES)] = DEFAULT

    @property
    def bands(self) -> list[tuple[float, float]]:
        low, high = self.pump
        return [(n * low, n * high) for n in ([1, self.harmonic] if self.harmonic else [1])]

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
