"""The light that drives a structure."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from qnm_fenicsx.bands import LOWEST
from qnm_fenicsx.errors import InputError, finite, positive, real, reals
from qnm_fenicsx.geometry.pulses import Envelope, Gaussian, MeasuredPulse
from qnm_fenicsx.materials.tensors import Array

# Amplitudes along the TM and TE unit vectors, which make a right-handed set with the direction
# of travel. Right-handed light turns as a right-handed screw in time (the IEEE convention).
JONES_VECTORS = {"TM": (1, 0), "TE": (0, 1), "RCP": (1, -1j), "LCP": (1, 1j)}
JONES_VECTORS |= {"P": JONES_VECTORS["TM"], "S": JONES_VECTORS["TE"]}
BASES = {"linear": ("TM", "TE"), "circular": ("RCP", "LCP")}
SIDES = ("above", "below")


@dataclass(frozen=True, eq=False)
class PlaneWave:
    """A plane wave that comes from a half-space. Give at most one measure of its strength.

    Args:
        polarization: "TM" (or "p"), "TE" (or "s"), "RCP", "LCP", or the amplitudes (TM, TE).
        angle: From the stack's normal towards +x, in radians.
        azimuth: Turns the plane of incidence towards +y in 3D and −z in 2D, in radians.
        amplitude: The peak of E in V/m; by default 1.
        intensity: In W/m².
        power: Through one periodic cell, in W/m (2D) or W (3D).
        side: "above" or "below": the half-space from which it comes, and in which `angle` holds.
        duration: Makes it a Gaussian pulse, with this full width at half of its intensity, in
            seconds. Its strength is then that at its peak.
        chirp: Of that pulse. It widens the spectrum √(1 + chirp²) times, and a positive one lets
            the frequency rise in time.
        spectrum: Makes it a measured pulse: (frequencies in Hz, energies per hertz in any unit),
            or with phases in radians as a third.
        frequency: In Hz, of a model's `second_light`.
    """

    polarization: str | Sequence[complex] = "TM"
    _: KW_ONLY
    angle: float = 0.0
    azimuth: float = 0.0
    amplitude: float | None = None
    intensity: float | None = None
    power: float | None = None
    side: str = "above"
    duration: float | None = None
    chirp: float = 0.0
    spectrum: Any = field(default=None, repr=False)
    frequency: float | None = None

    def __post_init__(self) -> None:
        _jones(self.polarization)
        real("azimuth", self.azimuth)
        is_below(self.side)
        if abs(real("angle", self.angle)) >= np.pi / 2 - 1e-9:
            raise InputError(
                f"angle must lie between -90° and 90°, not {np.degrees(self.angle):g}° "
                f"({self.angle:g} rad)"
            )
        strengths = {"amplitude": self.amplitude, "intensity": self.intensity, "power": self.power}
        given = [positive(key, value) for key, value in strengths.items() if value is not None]
        if len(given) > 1:
            raise InputError("give only one of amplitude, intensity and power")
        if self.duration is not None and self.spectrum is not None:
            raise InputError("give either duration or spectrum, not both")
        if self.chirp and self.duration is None:
            raise InputError("chirp needs a duration")
        if self.frequency is not None and positive("frequency", self.frequency) < LOWEST:
            raise InputError(f"frequency is in hertz: write {self.frequency:g} * THz, say")
        if self.envelope is not None and self.frequency is not None:
            raise InputError(
                "a second light, which has a frequency, is steady: it cannot be a pulse"
            )

    @cached_property
    def envelope(self) -> Envelope | None:
        """Of a pulse. That of a measured one has its centroid in Hz as `.carrier`."""
        if self.spectrum is not None:
            return MeasuredPulse(self.spectrum)
        return None if self.duration is None else Gaussian(self.duration, self.chirp)

    @property
    def jones(self) -> Array:
        """The amplitudes (TM, TE), of unit length."""
        return _jones(self.polarization)


def is_below(side: str) -> bool:
    if side not in SIDES:
        raise InputError(f'side must be "above" or "below", not {side!r}')
    return side == "below"


def side_of(light: object) -> str:
    """The half-space that light comes from, if it comes from any."""
    return light.side if isinstance(light, PlaneWave) else "above"


def _jones(polarization: str | Sequence[complex]) -> Array:
    pair = (
        JONES_VECTORS.get(polarization.upper()) if isinstance(polarization, str) else polarization
    )
    if pair is None or np.shape(pair) != (2,) or not np.any(pair):
        raise InputError(
            f"polarization must be one of {', '.join(JONES_VECTORS)} or two amplitudes (TM, TE), "
            f"not {polarization!r}"
        )
    vector = np.array([finite("polarization", amplitude) for amplitude in pair])
    return vector / np.linalg.norm(vector)


@dataclass(frozen=True, eq=False)
class Dipole:
    """An electric dipole; in 2D, a line of them.

    Args:
        position: Two or three coordinates, in metres.
        moment: Complex (x, y, z), in C m, or in C in 2D.
    """

    position: Sequence[float]
    moment: Sequence[complex]

    def __post_init__(self) -> None:
        reals("position", self.position, 2, 3)
        if np.shape(self.moment) != (3,) or not any([finite("moment", m) for m in self.moment]):
            raise InputError(f"moment must be three numbers, not all zero, but is {self.moment!r}")
