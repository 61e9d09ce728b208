"""The envelope of a pulse: its spectrum round the carrier, for a peak of 1 in time."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import scipy

from qnm_fenicsx.bands import LOWEST, Band
from qnm_fenicsx.errors import InputError, positive, real
from qnm_fenicsx.materials.tensors import Array

# Of the peak amplitude: where a spectrum ends. What lies beyond changes a harmonic by 1e-6.
FAINT = 1e-5
LONGEST = 1e-3  # in seconds: a longer duration was given in another unit
# A pulse's length, in widths at half maximum: half a length apart, two overlap by 1e-5.
WIDTHS = 8.0
# The share of its energy that a Gaussian pulse has before and after the middle third of its length.
OUTER_ENERGY = 8e-4
CUT_OFF = 0.05  # of the peak: a table that ends above this intensity lacks part of its pulse
OVERSAMPLING = 4  # of a table's rows, and of its pulse in time


@dataclass(frozen=True)
class Gaussian:
    """A(t) = exp(−2 ln 2 (1 − j chirp) t² / duration²)"""

    duration: float
    chirp: float = 0.0

    def __post_init__(self) -> None:
        real("chirp", self.chirp)
        if positive("duration", self.duration) > LONGEST:
            raise InputError(f"duration is in seconds: write {self.duration:g} * ps, say")

    @property
    def length(self) -> float:
        return WIDTHS * self.duration

    @property
    def _rate(self) -> complex:
        return 2 * np.log(2) * (1 - 1j * self.chirp) / self.duration**2

    def spectrum(self, offsets: Array) -> Array:
        return np.sqrt(np.pi / self._rate) * np.exp(-((np.pi * offsets) ** 2) / self._rate)

    def reach(self, power: int) -> Band:
        """The offsets between which the spectrum of that power of the envelope lies."""
        width = np.sqrt(-power * np.log(FAINT) / (1 / self._rate).real) / np.pi
        return -width, width


class MeasuredPulse:
    """From rows of frequency, energy per hertz and phase. Its `carrier` is their centroid."""

    def __init__(self, table: Any) -> None:
        frequencies, densities, phases = _columns(table)
        self._density = scipy.interpolate.PchipInterpolator(frequencies, densities)
        self._phase = scipy.interpolate.CubicSpline(frequencies, np.unwrap(phases))
        lit = np.flatnonzero(densities > FAINT**2)
        low, high = frequencies[np.clip([lit[0] - 1, lit[-1] + 1], 0, len(frequencies) - 1)]
        dense, self._step = np.linspace(low, high, OVERSAMPLING * len(lit) + 64, retstep=True)
        self.carrier = float(np.average(dense, weights=self._density(dense)))
        self._offsets, self._peak, self._delay = dense - self.carrier, 1.0, 0.0
        amplitudes = self.spectrum(self._offsets) * self._step
        count = OVERSAMPLING * len(dense)
        times, tick = np.fft.fftfreq(count, self._step), 1 / (count * self._step)
        power = np.abs(np.fft.ifft(amplitudes, count)) ** 2
        top = scipy.optimize.minimize_scalar(
            lambda t: -abs(amplitudes @ np.exp(2j * np.pi * self._offsets * t * tick)),
            bounds=times[power.argmax()] / tick + np.array([-1, 1]),
        )
        self._peak, self._delay = -top.fun, top.x * tick
        energy = np.cumsum(np.roll(power, count // 2 - power.argmax())) / power.sum()
        middle = np.searchsorted(energy, [OUTER_ENERGY, 1 - OUTER_ENERGY]) - count // 2
        self.length = 6 * tick * max(np.abs(middle).max(), 1)
        self.duration = tick * np.sum(power >= power.max() / 2)
        self.reach = cache(self._reach)

    def spectrum(self, offsets: Array) -> Array:
        inside = np.clip(offsets, self._offsets[0], self._offsets[-1])
        size = np.sqrt(np.maximum(self._density(inside + self.carrier), 0)) * (inside == offsets)
        phase = self._phase(inside + self.carrier) + 2 * np.pi * offsets * self._delay
        return size * np.exp(1j * phase) / self._peak

    def _reach(self, power: int) -> Band:
        count = power * len(self._offsets)
        sizes = np.fft.rfft(np.abs(self.spectrum(self._offsets)), count)
        product, start = np.fft.irfft(sizes**power, count), power * self._offsets[0]
        first, last = np.flatnonzero(product >= FAINT * product.max())[[0, -1]]
        return start + first * self._step, start + last * self._step


def _columns(table: Any) -> Array:
    """In rising frequency, with a peak of 1. Negative noise counts as 0."""
    try:
        columns = np.array(table, dtype=float)
    except (TypeError, ValueError):
        columns = np.zeros(0)
    if columns.ndim != 2 or len(columns) not in (2, 3) or not np.isfinite(columns).all():
        raise InputError(
            "spectrum must be (frequencies, intensities) or (frequencies, intensities, phases): "
            "equally many finite real numbers"
        )
    columns = np.pad(columns, ((0, 3 - len(columns)), (0, 0)))[:, np.argsort(columns[0])]
    frequencies, densities, _ = columns
    if len(frequencies) < 3 or frequencies[0] < LOWEST or not np.diff(frequencies).all():
        raise InputError("spectrum needs three different frequencies or more, in hertz")
    if densities.max() <= 0 or densities.min() < -CUT_OFF * densities.max():
        raise InputError(
            "spectrum has negative intensities: give them on a linear scale, not in dB"
        )
    columns[1] = np.maximum(densities / densities.max(), 0)
    for frequency, density in columns[:2, [0, -1]].T:
        if density > CUT_OFF:
            raise InputError(
                f"spectrum ends at {frequency / 1e12:.6g} THz with {density:.0%} of its peak "
                "intensity. Extend it until it has fallen to 0"
            )
    return columns


Envelope = Gaussian | MeasuredPulse
