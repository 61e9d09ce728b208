"""Material data from a file, brought to SI and to exp(+jωt)."""

import os
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qnm_fenicsx.errors import InputError
from qnm_fenicsx.materials.data import MaterialData, spelt
from qnm_fenicsx.materials.measured import MeasuredMedium, MeasuredSheet, measured
from qnm_fenicsx.materials.readers.curves import Curve, table_curves
from qnm_fenicsx.materials.readers.table import read_blocks
from qnm_fenicsx.materials.readers.yaml_files import yaml_curves
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.reading.text import choose, located, read_text

CONVENTIONS = ("exp(+jwt)", "exp(-iwt)")
_IF_MEANT = "If gain is meant, set allow_gain"
_PAIRS = (("n", "k"), ("eps1", "eps2"), ("sigma1", "sigma2"))


def read_material(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    unit: str | None = None,
    convention: str | None = None,
    **options: Any,
) -> MeasuredMedium | MeasuredSheet:
    """Read a table of n and k, ε or sheet conductivity, or a file of refractiveindex.info.

    Args:
        path: The file.
        columns: Its headings if it has none, as ["wavelength (nm)", "n", "k"].
        unit: That of its wavelength, frequency or energy, if it does not say.
        convention: "exp(+jwt)" or "exp(-iwt)", for the sign of an imaginary part.
        **options: Go to the material, as `chi3`.

    Returns:
        A `Medium` or a `Sheet`.

    Raises:
        InputError: If the file is faulty or ambiguous. The message names the line.
    """
    path = Path(path)
    if columns is not None and (
        isinstance(columns, str) or not all(isinstance(column, str) for column in columns)
    ):
        raise InputError('columns must be a list of headings, as ["wavelength (nm)", "n", "k"]')
    if convention is not None:
        spelling = str(convention).replace(" ", "").replace("ω", "w")
        convention = choose("convention", spelling, CONVENTIONS)
    with located(path):
        text = read_text(path)
        if path.suffix.lower() in (".yml", ".yaml") or re.search(r"^DATA:\s*-", text, re.MULTILINE):
            if columns is not None or unit is not None:
                raise InputError("columns and unit are for plain tables: a YAML file needs neither")
            curves = yaml_curves(text)
        else:
            curves = table_curves(read_blocks(text, columns), unit)
        data = combined(path.name, curves, convention, bool(options.get("allow_gain")))
    return measured(data, **options)


def combined(
    source: str, curves: list[Curve], convention: str | None = None, allow_gain: bool = False
) -> MaterialData:
    first, second = _pair(curves)
    notes, sign = [], 0.0
    if second is None:
        notes.append("the file gives no k, so the material is taken to be lossless")
    else:
        sign = _imaginary_sign(first, second, convention, allow_gain)
        if second.role == "eps2" and convention is None and second.values.any():
            notes.append(f"{'positive' if sign < 0 else 'negative'} Im ε in the file is loss")
    used = [first, second] if second else [first]
    band = max(curve.band[0] for curve in used), min(curve.band[1] for curve in used)
    if band[0] >= band[1]:
        ranges = " and ".join(f"{curve.role} covers {spelt(*curve.band)}" for curve in used)
        raise InputError(f"{ranges}, which do not overlap")
    return MaterialData(
        source=source,
        is_sheet=first.role == "sigma1",
        band=band,
        frequencies=np.unique(np.concatenate([curve.frequencies for curve in used])),
        notes=tuple(notes),
        values=partial(_values, first, second, sign),
        is_lossy=second is not None and bool(second.values.any() or first.role == "sigma1"),
        aim=1e-3 if first.frequencies.size else 1e-5,
    )


def _pair(curves: list[Curve]) -> tuple[Curve, Curve | None]:
    """The real part, and the imaginary one if there is one."""
    roles = [curve.role for curve in curves]
    if repeated := [role for role in roles if roles.count(role) > 1]:
        raise InputError(f"gives {repeated[0]} twice. Keep one set of data in a file")
    by_role = dict(zip(roles, curves, strict=True))
    for real, imaginary in _PAIRS:
        if real in by_role and imaginary in by_role:
            return by_role[real], by_role[imaginary]
    if roles == ["n"]:
        return curves[0], None
    if "n2" in roles:
        raise InputError(
            "holds the nonlinear index n2, not a refractive index. Use a file of n and k, and "
            "give the nonlinearity as chi3 or self_kerr"
        )
    raise InputError(
        f"gives {' and '.join(roles) or 'no values'}, but a material needs n, n and k, "
        "eps1 and eps2, or sigma1 and sigma2"
    )


def _imaginary_sign(first: Curve, second: Curve, convention: str | None, allow_gain: bool) -> float:
    """What turns the second column into the imaginary part in exp(+jωt)."""
    stated = {None: 0.0, CONVENTIONS[0]: 1.0, CONVENTIONS[1]: -1.0}[convention]
    options = " or ".join(f'"{name}"' for name in CONVENTIONS)
    if first.role == "sigma1":
        if first.values.sum() < 0 and not allow_gain:
            raise InputError(f"Re σ is negative {_range(first, -1)}, which is gain. {_IF_MEANT}")
        if not stated:
            raise InputError(
                f"the sign of Im σ depends on the time convention: set convention to {options}. "
                f"A Drude sheet has Im σ < 0 in {CONVENTIONS[0]}"
            )
        return stated
    is_negative = second.values.sum() < 0
    if second.role == "k":
        # Noise may well make the k of a clear material negative, but not large.
        if second.values.max() <= 0 and is_negative and stated > 0:
            return 1.0
        is_gain = is_negative and (second.values.max() <= 0 or second.values.min() < -0.1)
        if is_gain and not allow_gain:
            raise InputError(
                f"k is negative {_range(second, -1)}, which is gain, as k ≥ 0 means loss. If the "
                f'column is Im n in {CONVENTIONS[0]}, set convention = "{CONVENTIONS[0]}". '
                f"{_IF_MEANT}"
            )
        return -1.0
    passive = 1.0 if is_negative else -1.0
    if stated == -passive and second.values.any() and not allow_gain:
        raise InputError(
            f"Im ε has the sign of gain in {convention} {_range(second, stated)}. Check the "
            f"convention. {_IF_MEANT}"
        )
    return stated or passive


def _range(curve: Curve, sign: float) -> str:
    """Where a column has this sign."""
    where = curve.frequencies[sign * curve.values > 0]
    return f"within {spelt(*sorted({where[0], where[-1]}))}"


def _values(first: Curve, second: Curve | None, sign: float, frequency: Array) -> Array:
    values = first.law(frequency) + (1j * sign * second.law(frequency) if second else 0j)
    return values**2 if first.role == "n" else values
