"""What a spectrum is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qnm_fenicsx.bands import SLACK, Band, in_terahertz, is_within, parse_bands
from qnm_fenicsx.errors import InputError, positive
from qnm_fenicsx.geometry.light import PlaneWave
from qnm_fenicsx.geometry.pulses import Envelope, Gaussian
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.options import LOOSEST, TIGHTEST
from qnm_fenicsx.validation import whole_numbers

NARROW = 1.45  # the ratio of a band's ends, up to which all its modes are of use to a spectrum
FEW = 3  # a part of a sweep is worth solving alone if the whole has this many times its points
BEYOND = 0.01  # a mode this share outside the sweep still shapes its ends
DEFAULT_TOLERANCE = 1e-6  # of the expansion: what the default mesh reaches in 2D

Label = int | str  # of a wave: 1 for the pump, the order of its harmonic, "second" or "mixed"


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
    envelopes: Sequence[Envelope] = ()  # of a pulse at each frequency, which is then its carrier
    mixing: tuple[int, int] | None = None  # of the two frequencies, with a positive sum
    second: float = 0.0  # the second light's frequency

    @property
    def order(self) -> int | None:
        """How many fields mix."""
        return sum(map(abs, self.mixing)) if self.mixing else self.harmonic

    @property
    def mixed(self) -> Array:
        assert self.mixing is not None
        return self.mixing[0] * self.frequencies + self.mixing[1] * self.second

    @cached_property
    def ranges(self) -> dict[Label, Band]:
        """Of each wave's frequencies."""
        waves: dict[Label, Any] = {1: self.frequencies}
        if self.harmonic:
            waves[self.harmonic] = self.harmonic * self.frequencies
        for n in waves if self.envelopes else ():
            waves[n] = waves[n][:, None] + [envelope.reach(int(n)) for envelope in self.envelopes]
        if self.mixing:
            waves |= {"second": self.second, "mixed": self.mixed}
        return {label: (float(np.min(f)), float(np.max(f))) for label, f in waves.items()}

    @property
    def needs(self) -> str:
        """For a message."""
        waves = "the pulse's spectrum" + " and its harmonic's" * bool(self.harmonic)
        spans = " and ".join(map(in_terahertz, self.ranges.values()))
        return f"for {waves if self.envelopes else 'the two pumps and their product'}, from {spans}"

    def cut_to(self, frequencies: Sequence[float]) -> "Request | None":
        """Some of its pumps by the full-wave method, if that is much less work."""
        if (
            self.depletion
            or self.envelopes
            or not 0 < FEW * len(frequencies) < len(self.frequencies)
        ):
            return None
        ones = np.ones(len(frequencies))
        few = replace(self, frequencies=np.array(frequencies), scale=ones, method="full-wave")
        return replace(few, multipoles=False, jones=None)

    def bands(self, meshed: Sequence[Band], *but: Label) -> list[Band]:
        """Where to look for modes: round the pump and what it makes, within the model's bands."""
        wanted = []
        for label in self.ranges.keys() - {"second", *but}:
            low, high = self.ranges[label]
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


def pulsed(request: Request, light: Any, duration: ArrayLike | None) -> Request:
    """With the light's pulse at each carrier, if it is one; or with pulses of these durations."""
    if not isinstance(light, PlaneWave) or light.spectrum is not None:
        if duration is not None:
            raise InputError("duration needs a plane wave that has no measured spectrum")
        if not isinstance(light, PlaneWave):
            return request
    if duration is None and light.envelope is None:
        return request
    if request.depletion or request.mixing or request.method == "modes-only":
        raise InputError(
            'a pulse needs an undepleted pump, no mixing, and the method "modal" or "full-wave"'
        )
    durations = [] if duration is None else np.atleast_1d(duration).tolist()
    own: list[Any] = [Gaussian(each, light.chirp) for each in durations] or [light.envelope]
    count = max(len(own), len(request.frequencies))
    if {len(own), len(request.frequencies)} - {1, count} or own[0] is None:
        raise InputError("duration must be one number, or one for each frequency")
    frequencies, scale = (np.resize(a, count) for a in (request.frequencies, request.scale))
    request = replace(
        request, frequencies=frequencies, scale=scale, envelopes=own * (count // len(own))
    )
    for carrier, envelope in zip(frequencies, request.envelopes, strict=True):
        if (below := -envelope.reach(1)[0]) >= carrier:
            raise InputError(
                f"the spectrum of the pulse of {envelope.duration / 1e-15:.4g} fs reaches "
                f"{below / 1e12:.4g} THz below its carrier of {carrier / 1e12:.6g} THz, and so "
                "zero frequency. Make the pulse longer"
            )
    return request


def mixed(request: Request, second: PlaneWave | None, mixing: Sequence[int] | None) -> Request:
    """For the wave at mixing[0] f₁ + mixing[1] f₂, or at minus that if it is negative."""
    if mixing is None:
        return request
    if second is None or second.frequency is None:
        raise InputError("mixing needs a second_light, with its frequency")
    numbers = whole_numbers("mixing", mixing)
    if len(numbers) != 2 or not all(numbers) or sum(map(abs, numbers)) > 3:
        raise InputError(
            "mixing must be the multiples of the two frequencies in a process of the second or "
            f"third order, such as [1, 1], [1, -1] or [2, -1], not {list(numbers)}"
        )
    if request.harmonic or request.depletion or request.method == "modes-only":
        raise InputError(
            'mixing needs undepleted pumps, no harmonic, and the method "modal" or "full-wave"'
        )
    first, other = numbers
    sums = first * request.frequencies + other * second.frequency
    sign = 1 if sums[0] > 0 else -1
    if (sign * sums <= SLACK * second.frequency).any():
        raise InputError(
            f"the mixed frequency {first} f₁ {'−' if other < 0 else '+'} {abs(other)} f₂ is 0 "
            f"at f₁ = {-other * second.frequency / first / 1e12:.7g} THz, for f₂ = "
            f"{second.frequency / 1e12:.7g} THz. The pump, from {in_terahertz(request.ranges[1])}, "
            "must keep to one side of that"
        )
    return replace(request, mixing=(sign * first, sign * other), second=second.frequency)
