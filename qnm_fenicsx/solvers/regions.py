"""Search regions: rectangles of the complex plane, each with one shift, clear of 0 and of poles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from qnm_fenicsx.solvers.blocks import Array

WIDEST = 2.2  # the ratio of a region's ends, beyond which it would come too near the static fields
CLEARANCE = 0.7  # the share of the way to the nearest cluster that a region may reach
OVERLAP = (
    1.08  # of the disc round a shift beyond its region's corners, where eigenvalues emerge slowest
)
BORDER_POINTS = 17  # on each side: the bound on unseen eigenvalues is smooth between them


@dataclass(frozen=True, order=True)
class SearchRegion:
    low: float
    high: float
    bottom: float
    top: float
    anchor: float = 0.0  # the real k round which its laws hold

    @property
    def shift(self) -> complex:
        """Low in the region, to serve real frequencies, yet off the axis and its lossless modes."""
        width, height = self.high - self.low, self.top - self.bottom
        lift = max(min(0.3 * height, 0.6 * width), 0.02 * height, 0.05 * width)
        lift = max(lift, min(1e-4 * self.high, height / 2))
        return complex(self.low + width / 2, self.bottom + lift)

    @property
    def radius(self) -> float:
        corners = np.add.outer([self.low, self.high], [1j * self.bottom, 1j * self.top])
        return float(OVERLAP * np.abs(corners - self.shift).max())

    @property
    def border(self) -> Array:
        across = np.linspace(self.low, self.high, BORDER_POINTS)[:, None] + [
            1j * self.bottom,
            1j * self.top,
        ]
        upwards = 1j * np.linspace(self.bottom, self.top, BORDER_POINTS)[:, None] + [
            self.low,
            self.high,
        ]
        return np.append(across, upwards)

    def holds(self, values: Array, slack: float = 0.0) -> Array:
        pad = slack * self.high
        across = (self.low - pad <= values.real) & (values.real <= self.high + pad)
        return across & (self.bottom - pad <= values.imag) & (values.imag <= self.top + pad)

    def halves(self) -> list["SearchRegion"]:
        if self.high - self.low > self.top - self.bottom:
            middle = (self.low + self.high) / 2
            return [replace(self, high=middle), replace(self, low=middle)]
        middle = (self.bottom + self.top) / 2
        return [replace(self, top=middle), replace(self, bottom=middle)]


def cover(
    low: float, high: float, slopes: tuple[float, float], avoid: Sequence[tuple[complex, float]]
) -> list[SearchRegion]:
    """Regions over low ≤ Re k ≤ high, with Im k / Re k between the `slopes`.

    They may leave out the discs in `avoid`, which are given by centre and radius.
    """
    count = max(int(np.ceil(np.log(high / low) / np.log(WIDEST))), 1)
    pending = [
        SearchRegion(a, b, slopes[0] * b, slopes[1] * b, (low + high) / 2)
        for a, b in pairwise(map(float, np.geomspace(low, high, count + 1)))
    ]
    regions = []
    while pending:
        region = pending.pop()
        if region.bottom > slopes[1] * region.high or region.top < slopes[0] * region.high:
            continue
        if any(np.abs(region.border - centre).max() <= radius for centre, radius in avoid):
            continue
        clearance = min(
            abs(point - region.shift) for point in (0, *(centre for centre, _ in avoid))
        )
        if region.radius > CLEARANCE * clearance:
            pending += region.halves()
        else:
            regions.append(region)
    return sorted(regions)
