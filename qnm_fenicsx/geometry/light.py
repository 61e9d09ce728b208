"""The light that drives a structure."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from qnm_fenicsx.errors import InputError, finite, positive, real, reals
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
    """

    polarization: str | Sequence[complex] = "TM"
    _: KW_ONLY
    angle: float = 0.0
    azimuth: float = 0.0
    amplitude: float | None = None
    intensity: float | None = None
    power: float | None = None
    side: str = "above"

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
