"""A real-axis law continued to complex frequencies, by a fit for each window of a model's bands."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from qnm_fenicsx.bands import Band
from qnm_fenicsx.materials.dispersion import RealAxisLaw
from qnm_fenicsx.materials.local_fit import LocalFit, fit_window
from qnm_fenicsx.materials.tensors import Array

# The ratio of a window's ends: at most what one shift of the eigensolver covers, and no less than
# the width of the broadest modes, which a narrower fit could not reach.
WIDEST, NARROWEST = 2.2, 1.1
# Each fit reaches this far into the next window, so that no mode falls between the two.
OVERLAP = 1.02
WORTH_HALVING = 0.3  # the share of the error that the better half may keep
# A fit within this many times its aim is not worth a second eigensolve.
TOLERABLE = 10.0


@dataclass(frozen=True)
class Window:
    low: float
    high: float
    fit: LocalFit


class PiecewiseFit:
    """Windows are fitted when first needed. `windows` holds those that are, by rising frequency."""

    def __init__(self, law: RealAxisLaw, bands: Sequence[Band]) -> None:
        self.law, self.bands = law, bands
        self.windows: list[Window] = []

    def known_with(self, low: float, high: float) -> list[Window]:
        """All windows that are fitted, once those that meet a band are."""
        for start, end in self.bands:
            count = max(int(np.ceil(np.log(end / start) / np.log(WIDEST))), 1)
            for a, b in pairwise(map(float, np.geomspace(start, end, count + 1))):
                is_known = any(w.low <= np.sqrt(a * b) <= w.high for w in self.windows)
                if a <= high and low <= b and not is_known:
                    self.windows += self._halved(_window(self.law, a, b))
        self.windows.sort(key=lambda window: window.low)
        return self.windows

    def at(self, frequency: float) -> Window:
        """The window that holds a frequency, or else the nearest."""
        nearest = min(
            (np.clip(frequency, *b) for b in self.bands), key=lambda f: abs(f - frequency)
        )
        windows = [window for window in self.windows if window.low <= nearest <= window.high]
        return min(
            windows or self.known_with(nearest, nearest),
            key=lambda window: max(window.low - nearest, nearest - window.high),
        )

    def varied(self, law: RealAxisLaw) -> list[Window]:
        """For a law near this one: the same windows and fits, plus fits of the difference."""
        varied, old = [], self.law
        difference = replace(law, values=lambda f: law.values(f) - old.values(f), vacuum=0.0)
        for window in self.windows:
            fit = window.fit
            if difference.values(np.linspace(window.low, window.high, 5)).any():
                change = _window(difference, window.low, window.high)
                fit = replace(fit, law=fit.law + change.fit.law)
            varied.append(replace(window, fit=fit))
        return varied

    def _halved(self, whole: Window) -> list[Window]:
        if whole.fit.error <= TOLERABLE * self.law.aim or whole.high < NARROWEST**2 * whole.low:
            return [whole]
        middle = float(np.sqrt(whole.low * whole.high))
        halves = _window(self.law, whole.low, middle), _window(self.law, middle, whole.high)
        if min(half.fit.error for half in halves) > WORTH_HALVING * whole.fit.error:
            return [whole]
        return [window for half in halves for window in self._halved(half)]


def _window(law: RealAxisLaw, low: float, high: float) -> Window:
    fit = fit_window(law, max(low / OVERLAP, law.band[0]), min(high * OVERLAP, law.band[1]))
    return Window(low, high, fit)


def continued(law: RealAxisLaw, frequency: Array) -> Array:
    """The law at complex frequencies, by a fit round them."""
    low, high = frequency.real.min() / NARROWEST, frequency.real.max() * NARROWEST
    fit = PiecewiseFit(law, [(max(low, law.band[0]), min(high, law.band[1]))])
    return np.vectorize(lambda f: fit.at(f.real).fit.law(f), otypes=[complex])(frequency)
