"""How a fit compares with its data."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qnm_fenicsx.materials.data import magnitude, percent, spelt
from qnm_fenicsx.materials.piecewise import PiecewiseFit
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.units import EPSILON_0

# A loss tangent below this is not told apart from none.
NO_LOSS = 1e-5


@dataclass(frozen=True, eq=False)
class Fit:
    """How a pole model compares with its `data`, at `frequencies` across its band."""

    data: Any
    pole_count: int
    frequencies: Array = field(repr=False)
    exact: Array = field(repr=False)
    fitted: Array = field(repr=False)
    gaps: tuple[int, ...] = field(repr=False, default=())  # the points that begin a further band

    @property
    def errors(self) -> Array:
        """|fitted − exact| / |exact| at each frequency."""
        return np.abs(self.fitted - self.exact) / magnitude(self.exact)

    @property
    def error(self) -> float:
        """The rms of `errors`."""
        return float(np.sqrt(np.mean(self.errors**2)))

    @property
    def losses(self) -> Array:
        """The lossy part of the exact and of the fitted values, over |exact|; shaped (2, n)."""
        both = np.array([self.exact, self.fitted])
        return (both.real if self.data.is_sheet else -both.imag) / magnitude(self.exact)

    @property
    def loss_errors(self) -> Array:
        """The difference of `losses` over the greater of the two, which is what Q feels."""
        return np.abs(self.losses[0] - self.losses[1]) / (self.losses.max(axis=0) + NO_LOSS)

    @property
    def loss_error(self) -> float:
        """The rms of `loss_errors`."""
        return float(np.sqrt(np.mean(self.loss_errors**2)))

    def __str__(self) -> str:
        summary = (
            f"{self.data.source} fitted with {self.pole_count} pole(s) over "
            f"{spelt(self.frequencies[0], self.frequencies[-1])}: error {percent(self.error)} rms, "
            f"{percent(self.errors.max())} at worst, {percent(self.loss_error)} rms in the loss"
        )
        return "; ".join([summary, *self.data.notes])

    def plot(self) -> Any:
        """A matplotlib figure of the data, the fit and the error."""
        from qnm_fenicsx.materials.fit_plot import plot_fit

        return plot_fit(self)


def local_fits(material: Any, bands: Sequence[tuple[float, float]]) -> Fit:
    """The fits that the modes of a measured material use, side by side."""
    data, law = material.data, material.poles[0].law
    fit, parts = PiecewiseFit(law, bands), [data.samples(band) for band in bands]
    frequencies = np.concatenate(parts)
    chi = np.array([fit.at(f).fit.law(f) for f in frequencies]) / frequencies**2
    fitted = 2j * np.pi * frequencies * EPSILON_0 * chi if data.is_sheet else 1 + chi
    count = sum(len(window.fit.law.poles) for window in fit.windows)
    gaps = tuple(np.cumsum(list(map(len, parts[:-1])), dtype=int))
    return Fit(material, count, frequencies, data(frequencies), fitted, gaps)
