"""Materials that take their values from data, and the ways to combine them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qnm_fenicsx.errors import InputError, positive, reals
from qnm_fenicsx.materials.base import Material
from qnm_fenicsx.materials.data import MaterialData, Tabulated
from qnm_fenicsx.materials.fitting import FittedMedium, FittedSheet, fit_material
from qnm_fenicsx.materials.media import Medium
from qnm_fenicsx.materials.sheets import Sheet
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.units import EPSILON_0

_NONLINEAR = ("chi2", "chi3", "sigma2", "sigma3", "self_kerr", "cross_kerr")
# Far beyond any use, for a law that states no limits of its own.
_EVERYWHERE = (1.0, 1e20)


@dataclass(frozen=True, eq=False, kw_only=True)
class Measured(Material):
    """A material with the values of its `data`. Call it with frequencies in Hz for those.

    band: where it is known, in Hz.
    frequencies: of the table's rows; empty for a formula.
    notes: what was assumed in reading it.
    """

    data: MaterialData
    poles: Sequence[Any] = field(init=False, repr=False, default=())
    # What `.fit.error` and the like refer to, for a material of a case file.
    case_band: tuple[float, float] | None = field(repr=False, default=None)

    def __post_init__(self) -> None:
        self._set(poles=[Tabulated(self.data, keeps_gain=self.allow_gain)])
        self._set(name=self.name or self.data.source)
        super().__post_init__()

    def __call__(self, frequency: ArrayLike) -> Array:
        return self.data(frequency)

    source = property(lambda self: self.data.source)
    band = property(lambda self: self.data.band)
    frequencies = property(lambda self: self.data.frequencies)
    notes = property(lambda self: self.data.notes)

    @cached_property
    def fit(self) -> "PoleFitter":
        return PoleFitter(self)


class PoleFitter:
    """`material.fit`. That of a case's material also has the members of its `Fit`."""

    def __init__(self, material: Measured) -> None:
        self.material = material

    def __call__(
        self,
        band: Sequence[float],
        *,
        tolerance: float | None = None,
        max_poles: int = 8,
        **options: Any,
    ) -> FittedMedium | FittedSheet:
        """A stable material of passive Lorentz lines that follows the data over `band`, in Hz.

        It has the fewest poles whose rms relative error is within `tolerance`. With none given,
        poles are added while they help, and more than 3 % is an error. Other keywords, such as
        `chi3` or `sigma3`, go to the material. Its `.fit` tells how well it did.
        """
        material = self.material
        own = {
            key: getattr(material, key) for key in (*_NONLINEAR, "name") if key in vars(material)
        }
        return fit_material(material, band, tolerance, max_poles, own | options)

    @cached_property
    def _of_case(self) -> Any:
        return self(self.material.case_band or ()).fit

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "material" or self.material.case_band is None:
            raise AttributeError(f"call fit(band) for a material whose fit has {name}")
        return getattr(self._of_case, name)

    def __str__(self) -> str:
        return str(self._of_case) if self.material.case_band else repr(self)


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredMedium(Measured, Medium):
    index: complex | None = field(init=False, repr=False, default=None)
    epsilon: ArrayLike | None = field(init=False, repr=False, default=1.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredSheet(Measured, Sheet):
    sigma: ArrayLike = field(init=False, repr=False, default=0.0)


def measured(data: MaterialData, **options: Any) -> MeasuredMedium | MeasuredSheet:
    kind = MeasuredSheet if data.is_sheet else MeasuredMedium
    known = {item.name for item in fields(kind) if item.init} - {"data"}
    if unknown := sorted(set(options) - known):
        raise InputError(
            f"{data.source} is {'a sheet' if data.is_sheet else 'a bulk material'}, which takes "
            f"no {unknown[0]}. The choices are {', '.join(sorted(known - {'case_band'}))}"
        )
    return kind(data=data, **options)


def monolayer(medium: Medium, thickness: float, **options: Any) -> MeasuredSheet:
    """The sheet σ = jωε₀ (ε − 1) thickness, which stands for a very thin film.

    A nonlinear χ becomes a σ in that way at one frequency only, so give `sigma2` or `sigma3` here.

    Args:
        medium: The film's measured material.
        thickness: The nominal one of that measurement, in metres.
        **options: Go to the sheet.

    Returns:
        A `Sheet`.
    """
    _require_isotropic(medium=medium)
    if medium.chi3 or medium.chi2 is not None:
        raise InputError("a monolayer takes sigma2 or sigma3, not the chi2 or chi3 of its medium")
    if positive("thickness", thickness) > 1e-6:
        raise InputError(f"thickness is in metres: write {thickness:g} * nm")
    values = partial(_film_conductivity, medium, thickness)
    if isinstance(medium, Measured):
        data = replace(medium.data, is_sheet=True, values=values)
    else:
        band = medium.valid_band or _EVERYWHERE
        data = MaterialData(source=medium.label, is_sheet=True, band=band, values=values, aim=1e-5)
    sheet = measured(data, **{"allow_gain": medium.allow_gain, **options})
    assert isinstance(sheet, MeasuredSheet)
    return sheet


def _film_conductivity(medium: Medium, thickness: float, frequency: Array) -> Array:
    epsilon = medium(frequency) if isinstance(medium, Measured) else medium.permittivity(frequency)
    return 2j * np.pi * frequency * EPSILON_0 * (epsilon - 1) * thickness


def uniaxial(
    ordinary: Medium, extraordinary: Medium, axis: str | Sequence[float], **options: Any
) -> Medium:
    """A crystal from the materials of its two rays.

    Args:
        ordinary: A `Medium`, across the axis.
        extraordinary: A `Medium`, along it.
        axis: "x", "y", "z" or a vector. The stack's normal is y in 2D and z in 3D.
        **options: Go to the medium, as `chi3`.

    Returns:
        A `Medium`.
    """
    _require_isotropic(ordinary=ordinary, extraordinary=extraordinary)
    if isinstance(axis, str):
        if axis.lower() not in ("x", "y", "z"):
            raise InputError(f'axis must be "x", "y", "z" or three numbers, not {axis!r}')
        axis = np.eye(3)["xyz".index(axis.lower())].tolist()
    direction = np.array(reals("axis", axis, 3))
    if not direction.any():
        raise InputError("axis must not be zero")
    along = np.outer(direction, direction) / (direction @ direction)
    parts = (ordinary, np.eye(3) - along), (extraordinary, along)
    if any(m.chi3 or m.chi2 is not None or m.self_kerr or m.cross_kerr for m, _ in parts):
        raise InputError("give nonlinear coefficients to the uniaxial medium, not to its two parts")
    limits = [medium.valid_band for medium, _ in parts if medium.valid_band]
    band = (max(low for low, _ in limits), min(high for _, high in limits)) if limits else None
    if band and band[0] >= band[1]:
        raise InputError("the valid bands of ordinary and extraordinary do not overlap")
    settings: dict[str, Any] = {
        "epsilon": sum(medium.epsilon_tensor @ part for medium, part in parts),
        "mu": sum(medium.mu_tensor @ part for medium, part in parts),
        "poles": [
            replace(pole, weight=part * np.ravel(pole.weight)[0])
            for medium, part in parts
            for pole in medium.poles
        ],
        "valid_band": band,
        "allow_gain": ordinary.allow_gain or extraordinary.allow_gain,
    }
    return Medium(**settings | options)


def _require_isotropic(**media: Any) -> None:
    for key, medium in media.items():
        if not (isinstance(medium, Medium) and medium.is_isotropic):
            raise InputError(f"{key} must be an isotropic bulk material")
