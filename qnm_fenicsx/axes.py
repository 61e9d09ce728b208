"""The quantities against which spectra are shown."""

from dataclasses import dataclass
from typing import Any

from qnm_fenicsx.errors import InputError
from qnm_fenicsx.units import SPEED_OF_LIGHT, THz, cm, eV, from_energy, nm, um


@dataclass(frozen=True)
class Axis:
    quantity: str
    unit: str
    key: str  # in the names of columns
    hertz: float  # at the value 1
    is_reciprocal: bool = False

    def of(self, frequency: Any) -> Any:
        return self.hertz / frequency if self.is_reciprocal else frequency / self.hertz

    def frequency(self, value: Any) -> Any:
        return self.hertz / value if self.is_reciprocal else self.hertz * value

    @property
    def label(self) -> str:
        return f"{self.quantity} ({self.unit})"


AXES = {
    "THz": Axis("Frequency", "THz", "thz", THz),
    "nm": Axis("Wavelength", "nm", "nm", SPEED_OF_LIGHT / nm, True),
    "um": Axis("Wavelength", "µm", "um", SPEED_OF_LIGHT / um, True),
    "eV": Axis("Photon energy", "eV", "ev", from_energy(eV)),
    "1/cm": Axis("Wavenumber", "1/cm", "per_cm", SPEED_OF_LIGHT / cm),
}


def axis_named(name: str) -> Axis:
    if (plain := str(name).replace("µ", "u").replace("μ", "u")) not in AXES:
        raise InputError(f"axis must be one of {', '.join(AXES)}, not {name!r}")
    return AXES[plain]


def axis_column(prefix: str, axis: str, frequencies: Any) -> dict[str, Any]:
    """None for terahertz, which the column in hertz serves."""
    own = axis_named(axis)
    return {} if own is AXES["THz"] else {f"{prefix}_{own.key}": own.of(frequencies)}
