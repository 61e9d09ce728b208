"""One quantity of a material against frequency, from a table's column or from a formula."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

import numpy as np
import scipy

from qnm_fenicsx.errors import InputError
from qnm_fenicsx.materials.data import spelt
from qnm_fenicsx.materials.formulas import formula_index
from qnm_fenicsx.materials.readers.columns import HEADINGS, PULSE_VALUES, Heading, axis_units
from qnm_fenicsx.materials.readers.table import Block
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.reading import quantities as q
from qnm_fenicsx.reading.text import located, shown
from qnm_fenicsx.units import from_wavelength, um


@dataclass(frozen=True, eq=False)
class Curve:
    """`role` is that of a heading. A formula has no `frequencies` and `values`."""

    role: str
    band: tuple[float, float]
    law: Callable[[Array], Array]
    frequencies: Array = field(default_factory=lambda: np.empty(0))
    values: Array = field(default_factory=lambda: np.empty(0))


def table_curves(
    blocks: list[Block], unit: str | None = None, is_pulse: bool = False
) -> list[Curve]:
    """`unit` is that of the wavelength or frequency, where its heading gives none."""
    pieces: dict[str, list[Array]] = {}
    for block in blocks:
        axes = [i for i, heading in enumerate(block.headings) if heading.is_axis]
        if not axes:
            raise InputError(f"no column is a wavelength or the like. The columns are {HEADINGS}")
        for i, heading in enumerate(block.headings):
            if heading.role and not heading.is_axis and is_pulse == (heading.role in PULSE_VALUES):
                axis = max((a for a in axes if a < i), default=axes[0])
                pieces.setdefault(heading.role, []).append(_samples(block, axis, i, unit))
    strangers = [
        h.text for b in blocks for h in b.headings if h.text and h.role in ("", *PULSE_VALUES)
    ]
    if strangers and len(pieces) < 2 and not is_pulse:
        raise InputError(f"unknown column {shown(strangers[0])}. The columns are {HEADINGS}")
    return [curve_of(role, parts) for role, parts in pieces.items()]


def _samples(block: Block, axis: int, column: int, unit: str | None) -> Array:
    """Rows of frequency, value and line number."""
    heading = block.headings[column]
    positions, values, lines = block.column(axis), block.column(column), np.array(list(block.rows))
    kept = ~np.isnan(values)
    is_bad = kept & ~((positions > 1e-30) & (positions < 1e30) & (np.abs(values) < 1e30))
    if is_bad.any():
        raise InputError(
            f"line {lines[is_bad][0]}: '{block.headings[axis].text}' must be a positive number, "
            f"and '{heading.text}' a finite one"
        )
    if heading.role == "n" and (values < 0).any():
        raise InputError(f"line {lines[values < 0][0]}: n must not be negative")
    with located(f"column '{block.headings[axis].text}'"):
        frequencies = _axis_unit(block.headings[axis], positions[kept], unit).all_to_si(
            positions[kept]
        )
    with located(f"column '{heading.text}'"):
        return np.column_stack([frequencies, values[kept] * _scale(heading), lines[kept]])


def _axis_unit(heading: Heading, positions: Array, unit: str | None) -> q.Unit:
    kind = axis_units(heading.role)
    spellings = [spelling for spelling in (heading.unit, unit) if spelling]
    if len({kind.unit(spelling) for spelling in spellings}) > 1:
        raise InputError(f"its own unit is {heading.unit}, but the option unit says {unit}")
    if spellings:
        return kind.unit(spellings[0])
    # refractiveindex.info's heading is in µm; but wavelengths of hundreds may well be in nm.
    if heading.role == "wl" and positions.size and 1e-5 < positions.min() < 100:
        return kind.unit("um")
    raise InputError(
        f"its unit is not given. Add it to the heading in brackets, or set the option unit, to "
        f"one of {', '.join(kind.units)}"
    )


def _scale(heading: Heading) -> float:
    if heading.role == "intensity" and "db" in heading.unit.lower():
        raise InputError("give the intensity on a linear scale, not in dB")
    if heading.role in ("n2", "intensity"):
        return 1.0
    if heading.role == "phase":
        return q.ANGLE.unit(heading.unit or "rad").to_si("1")
    if not heading.role.startswith("sigma"):
        return q.NUMBER.unit(heading.unit).to_si("1") if heading.unit else 1.0
    if not heading.unit:
        raise InputError(f'its unit is not given. Write it as in "{heading.text} (mS)"')
    return q.CONDUCTIVITY.unit(heading.unit).to_si("1")


def curve_of(role: str, parts: list[Array], refuse_conflicts: bool = True) -> Curve:
    """From rows of frequency, value and line number."""
    parts = sorted((part for part in parts if part.size), key=lambda part: part[:, 0].min())
    for lower, upper in pairwise(parts):
        if upper[:, 0].min() < lower[:, 0].max() and not np.array_equal(lower[:, :2], upper[:, :2]):
            raise InputError(
                f"{role} is given twice over the same range, from lines {lower[0, 2]:.0f} and "
                f"{upper[0, 2]:.0f} on. Keep one set of data in a file"
            )
    rows = np.concatenate([np.empty((0, 3)), *parts])
    frequencies, group, counts = np.unique(rows[:, 0], return_inverse=True, return_counts=True)
    if len(frequencies) < 2:
        raise InputError(f"{role} needs two different rows or more. For one value, give a constant")
    values = np.bincount(group, rows[:, 1]) / counts
    # Repeated rows come from rounded wavelengths, and then differ only a little.
    allowed = 0.1 * np.maximum(np.abs(values), 0.1 * np.abs(values).max())
    if refuse_conflicts and (is_far := np.abs(rows[:, 1] - values[group]) > allowed[group]).any():
        twins = rows[group == group[is_far][0]]
        raise InputError(
            f"lines {twins[0, 2]:.0f} and {twins[-1, 2]:.0f} give {role} = {twins[0, 1]:g} and "
            f"{twins[-1, 1]:g} at the same {spelt(twins[0, 0])}. Remove the wrong one"
        )
    band = float(frequencies[0]), float(frequencies[-1])
    # It never overshoots, so a loss that is not negative stays so.
    return Curve(
        role, band, scipy.interpolate.PchipInterpolator(frequencies, values), frequencies, values
    )


def formula_curve(number: int, coefficients: list[float], ends: Sequence[float]) -> Curve:
    """A formula of refractiveindex.info, between two wavelengths in µm."""
    band = from_wavelength(max(ends) * um), from_wavelength(min(ends) * um)
    return Curve("n", band, partial(_index, number, coefficients))


def _index(number: int, coefficients: list[float], frequency: Array) -> Array:
    return formula_index(number, coefficients, from_wavelength(frequency) / um)
