"""Measured data or an exact law, known at real frequencies."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from qnm_fenicsx.errors import InputError
from qnm_fenicsx.materials.dispersion import Dispersion, RealAxisLaw
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.units import EPSILON_0, from_wavelength

# A band's end that was converted between units may pass the data's by a rounding error.
_ROUNDING = 1e-9
# Gain of up to this share of |ε| or |σ| is what an ellipsometer's noise gives a clear material.
NOISY_GAIN = 0.02
# Below this share, leaving the gain out changes no result by more than a fit would.
UNSEEN_GAIN = 1e-6


def spelt(*frequencies: float) -> str:
    """A frequency or a band, in THz and as a wavelength."""
    wavelengths = [from_wavelength(f) for f in frequencies]
    unit, scale = ("nm", 1e9) if max(wavelengths) < 2e-6 else ("um", 1e6)
    unit, scale = ("mm", 1e3) if min(wavelengths) > 1e-3 else (unit, scale)
    terahertz = " to ".join(f"{f / 1e12:.5g}" for f in frequencies)
    return f"{terahertz} THz ({' to '.join(f'{w * scale:.5g}' for w in wavelengths)} {unit})"


def percent(fraction: float) -> str:
    return f"{float(f'{100 * fraction:.2g}'):g} %" if fraction >= 1e-6 else "under 0.0001 %"


def magnitude(values: Array) -> Array:
    """What errors are relative to: the modulus, kept off zero."""
    return np.maximum(np.abs(values), 1e-3 * np.median(np.abs(values)))


@dataclass(frozen=True, eq=False, kw_only=True)
class MaterialData:
    """A permittivity, or a sheet's conductivity in siemens, in exp(+jωt).

    band: where it is known, in Hz.
    frequencies: of the table's rows; empty for a formula.
    notes: what was assumed in reading it.
    aim: the relative error at which a fit is good enough.
    """

    source: str
    is_sheet: bool
    band: tuple[float, float]
    values: Callable[[Array], Array] = field(repr=False)
    frequencies: Array = field(repr=False, default_factory=lambda: np.empty(0))
    notes: tuple[str, ...] = ()
    is_lossy: bool = field(repr=False, default=True)
    aim: float = field(repr=False, default=1e-3)

    def __call__(self, frequency: ArrayLike) -> Array:
        frequency = np.asarray(frequency)
        if np.iscomplexobj(frequency):
            raise InputError(f"{self.source} is known at real frequencies only: use its fit")
        if not frequency.size:
            return frequency + 0j
        low, high = frequency.min(), frequency.max()
        if not low > 0:
            raise InputError(f"frequencies must be positive, not {low:g}")
        if low < self.band[0] * (1 - _ROUNDING) or high > self.band[1] * (1 + _ROUNDING):
            raise InputError(
                f"the data of {self.source} cover {spelt(*self.band)}, but "
                f"{spelt(*sorted({low, high}))} is needed. Nothing is extrapolated: narrow the "
                "band, or use data that cover it"
            )
        values = self.values(np.clip(frequency, *self.band))
        if not np.isfinite(values).all():
            where = frequency[~np.isfinite(values)].flat[0]
            raise InputError(
                f"{self.source} gives no finite value at {spelt(where)}. Use other data there"
            )
        return values

    def __str__(self) -> str:
        reach = spelt(*self.band) if self.band[0] > 1 else f"all up to {spelt(self.band[1])}"
        return "; ".join([f"{self.source}, which covers {reach}", *self.notes])

    def gain(self, values: Array) -> Array:
        """The part of the values that amplifies."""
        return np.minimum(values.real, 0) if self.is_sheet else 1j * np.maximum(values.imag, 0)

    def samples(self, band: Sequence[float], count: int = 65) -> Array:
        """Frequencies across the band, among them the table's rows."""
        rows = self.frequencies[(band[0] < self.frequencies) & (self.frequencies < band[1])]
        return np.union1d(rows, np.geomspace(band[0], band[1], count))

    def check(self, band: Sequence[float], allow_gain: bool) -> str | None:
        """Refuse a band that the data do not serve. Returns a warning, if one is due."""
        frequencies = self.samples(band)
        values = self(frequencies)
        if not np.abs(values).max() < 1e30 or (not self.is_sheet and not values.all()):
            raise InputError(f"the values of {self.source} are zero or absurdly large in this band")
        gain = np.abs(self.gain(values)) / np.maximum(magnitude(values), 1e-300)
        if allow_gain or gain.max() <= UNSEEN_GAIN:
            return None
        where = frequencies[gain > UNSEEN_GAIN]
        finding = (
            f"the data of {self.source} have the sign of gain, by up to {percent(gain.max())} of "
            f"their value, within {spelt(*sorted({where[0], where[-1]}))}"
        )
        cure = "Check the sign of those rows, keep the band clear of them, or set allow_gain"
        if gain.max() > NOISY_GAIN:
            raise InputError(f"{finding}. {cure}")
        return f"{finding}. That was taken for noise, and the loss there for zero. {cure}"


@dataclass(frozen=True, eq=False)
class Tabulated(Dispersion):
    """All of a material's response beyond the vacuum's, taken from its data."""

    data: MaterialData
    weight: ArrayLike = 1.0
    keeps_gain: bool = False
    keeps_loss: bool = True

    @property
    def is_sheet(self) -> bool:  # type: ignore[override]
        return self.data.is_sheet

    @property
    def is_lossy(self) -> bool:
        return self.keeps_loss and self.data.is_lossy

    def susceptibility(self, frequency: Array) -> Array:
        values = self.data(frequency)
        if not self.keeps_gain:
            values = values - self.data.gain(values)
        chi = values / (2j * np.pi * frequency * EPSILON_0) if self.is_sheet else values - 1
        return chi if self.keeps_loss else chi.real + 0j

    def _values(self, frequency: Array) -> Array:
        return frequency**2 * self.susceptibility(frequency)

    @cached_property
    def law(self) -> RealAxisLaw:
        data = self.data
        vacuum = 0.0 if self.is_sheet else 1.0
        # Modes are wanted to more digits than a fit that stands for a whole material.
        return RealAxisLaw(
            self._values, data.band, data.source, data.frequencies, data.aim / 10, vacuum
        )

    def without_loss(self) -> Self:
        return replace(self, keeps_loss=False)
