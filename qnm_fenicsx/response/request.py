"""What a spectrum is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from qnm_fenicsx.bands import Band, is_within, parse_bands
from qnm_fenicsx.errors import InputError, positive
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.options import LOOSEST, TIGHTEST

NARROW = 1.45  # the ratio of a band's ends, up to which all its modes are of use to a spectrum
FEW = 3  # a part of a sweep is worth solving alone if the whole has this many times its points
BEYOND = 0.01  # a mode this share outside the sweep still shapes its ends
DEFAULT_TOLERANCE = 1e-6  # of the expansion: what the default mesh reaches in 2D


@dataclass(frozen=True)
class Request:
    frequencies: Array
    scale: Array  # of the light's amplitude, at each frequency
    harmonic: int | None
    method: str
    depletion: bool
    direction: str
    tolerance: float
    multipoles: bool = False
    radiates: bool = False  # whether its far field is wanted
    jones: Array | None = None  # the polarisation (TM, TE) at each frequency, if not the light's

    def cut_to(self, frequencies: Sequence[float]) -> "Request | None":
        """Some of its pumps by the full-wave method, if that is much less work."""
        if self.depletion or not 0 < FEW * len(frequencies) < len(self.frequencies):
            return None
        ones = np.ones(len(frequencies))
        few = replace(self, frequencies=np.array(frequencies), scale=ones, method="full-wave")
        return replace(few, multipoles=False, jones=None)

    def bands(self, meshed: Sequence[Band]) -> list[Band]:
        """Where to look for modes: round the pump and the harmonic, within the model's bands."""
        wanted = []
        for n in filter(None, (1, self.harmonic)):
            low, high = n * self.frequencies.min(), n * self.frequencies.max()
            start, end = next(band for band in meshed if is_within((low, high), [band]))
            if end > NARROW * start:
                start, end = max(start, (1 - BEYOND) * low), min(end, (1 + BEYOND) * high)
            wanted.append((start, end))
        return list(parse_bands(wanted))

    def seam(self, meshed: Sequence[Band]) -> float:
        """A frequency between the pumps and their harmonics: if possible, between two bands."""
        top, bottom = self.frequencies.max(), (self.harmonic or 1) * self.frequencies.min()
        if top >= bottom:
            raise InputError(
                "under a dispersive medium and at an oblique angle, the pump's range must not "
                "reach the harmonic's. Take the spectrum in two parts"
            )
        gaps = [np.sqrt(first[1] * second[0]) for first, second in pairwise(meshed)]
        return float(next((gap for gap in gaps if top < gap < bottom), np.sqrt(top * bottom)))


def checked_request(
    frequencies: ArrayLike,
    harmonic: int | None,
    method: str,
    tolerance: float | None = None,
    depletion: bool = False,
    direction: str = "up",
    scale: ArrayLike = 1.0,
    multipoles: bool = False,
) -> Request:
    """From the arguments of `Model.spectrum`, whose frequencies are known to be valid."""
    tolerance = DEFAULT_TOLERANCE if tolerance is None else positive("tolerance", tolerance)
    if not TIGHTEST <= tolerance <= LOOSEST:
        raise InputError(f"tolerance must lie between 1e-10 and 0.1, not {tolerance:g}")
    if direction not in ("up", "down"):
        raise InputError(f'direction must be "up" or "down", not {direction!r}')
    pumps, scales = (np.atleast_1d(np.asarray(a, dtype=float)) for a in (frequencies, scale))
    is_matched = scales.ndim == 1 and (len(pumps) == len(scales) or 1 in (len(pumps), len(scales)))
    if not (is_matched and len(scales) and np.isfinite(scales).all() and (scales > 0).all()):
        raise InputError("scale must be positive: one number, or one for each frequency")
    pumps, scales = (array.copy() for array in np.broadcast_arrays(pumps, scales))
    return Request(
        pumps,
        scales,
        harmonic and int(harmonic),
        method,
        depletion,
        direction,
        tolerance,
        bool(multipoles),
    )
