"""Materials of no thickness, described by a surface conductivity."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import scipy
from numpy.typing import ArrayLike

from qnm_fenicsx.errors import InputError, not_negative, positive, real
from qnm_fenicsx.materials.base import Material
from qnm_fenicsx.materials.coefficients import FERMI_VELOCITY, INTRABAND, Intraband, as_coefficient
from qnm_fenicsx.materials.dispersion import Dispersion, SheetPole
from qnm_fenicsx.materials.tensors import (
    Array,
    as_tensor,
    has_negative_part,
    hermitian_part,
)
from qnm_fenicsx.units import BOLTZMANN, ELEMENTARY_CHARGE, EPSILON_0, PLANCK, eV


@dataclass(frozen=True, eq=False, kw_only=True)
class Sheet(Material):
    """A 2D material with the conductivity sigma + Σ poles.

    Tensors are given along x, y and z, and only their part in the sheet's plane acts. The harmonics
    are driven by J(3ω) = (sigma3 / 4) (E·E) E and J(2ω) = (sigma2 / 2) : EE, with the tangential E.
    It also takes `self_kerr`, `cross_kerr`, `valid_band`, `allow_gain` and `name`, as every
    `Material` does.

    Args:
        sigma: In siemens: a number, a diagonal or a 3 × 3 tensor.
        poles: `SheetPole` objects.
        sigma3: In S m²/V²: a number, a function of the generated frequency in Hz, or a table as
            {frequency: value}.
        sigma2: Shaped 3 × 3 × 3, in S m/V; or a function or a table of such.

    Raises:
        InputError: If a value has the sign of gain.
    """

    is_sheet = True
    sigma: ArrayLike = 0.0
    sigma3: Any = 0.0
    sigma2: Any = None
    sigma_tensor: Array = field(init=False, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not all(isinstance(pole, Dispersion) and pole.is_sheet for pole in self.poles):
            raise InputError("the poles of a Sheet must be SheetPole objects")
        self._set(**{key: as_coefficient(key, getattr(self, key)) for key in ("sigma2", "sigma3")})
        self._set(sigma_tensor=as_tensor("sigma", self.sigma))
        self._refuse_gain(sigma=has_negative_part(self.sigma_tensor))

    def conductivity_tensor(self, frequency: ArrayLike) -> Array:
        """In siemens, shaped (..., 3, 3).

        Args:
            frequency: Real or complex, in Hz; a number or an array.
        """
        omega = 2 * np.pi * np.asarray(frequency)[..., None, None]
        return self.sigma_tensor + 1j * omega * EPSILON_0 * self.susceptibility(frequency)

    def conductivity(self, frequency: ArrayLike) -> Array:
        """In siemens; of a tensor, the xx entry.

        Args:
            frequency: Real or complex, in Hz; a number or an array.
        """
        return self.conductivity_tensor(frequency)[..., 0, 0]

    @property
    def dispersions(self) -> list[tuple[Array, Dispersion]]:
        return [(as_tensor("", pole.weight), pole) for pole in self.poles]

    @property
    def tensors(self) -> list[Array]:
        return [self.sigma_tensor, *(tensor for tensor, _ in self.dispersions)]

    def without_loss(self) -> "Sheet":
        return Sheet(
            sigma=self.sigma_tensor - hermitian_part(self.sigma_tensor),
            poles=[pole.without_loss() for pole in self.poles],
            allow_gain=self.allow_gain,
            name=self.name,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Graphene(Sheet):
    """Graphene's intraband (Drude) conductivity, for photon energies well below 2 |E_F|.

    It also takes `self_kerr`, `cross_kerr`, `valid_band`, `allow_gain` and `name`, as every
    `Material` does.

    Args:
        fermi_level: In joules, as `0.3 * eV`. It may be negative.
        relaxation_time: In seconds. It may be infinite.
        temperature: In kelvin.
        sigma3: As for a `Sheet`, or "intraband" for that of its free carriers.
        sigma2: As for a `Sheet`.
    """

    fermi_level: float
    relaxation_time: float
    temperature: float = 0.0
    sigma: ArrayLike = field(init=False, repr=False, default=0.0)
    poles: Sequence[Any] = field(init=False, repr=False, default=())

    def __post_init__(self) -> None:
        energy = abs(real("fermi_level", self.fermi_level))
        if energy > 10 * eV:
            raise InputError(f"fermi_level is in joules: write {self.fermi_level:g} * eV")
        energy = _drude_energy(energy, not_negative("temperature", self.temperature))
        if energy == 0:
            raise InputError("fermi_level is 0 at temperature 0, which leaves no free carriers")
        lossless = self.relaxation_time == np.inf
        rate = 0.0 if lossless else 1 / positive("relaxation_time", self.relaxation_time)
        weight = 4 * np.pi * energy * (ELEMENTARY_CHARGE / PLANCK) ** 2
        self._set(poles=(SheetPole(weight, damping=rate / (2 * np.pi)),))
        if isinstance(self.sigma3, Intraband) or self.sigma3 == INTRABAND:
            self._set(sigma3=Intraband(self.fermi_level, self.relaxation_time))
        super().__post_init__()

    @classmethod
    def from_carriers(
        cls, carrier_density: float, mobility: float, temperature: float = 0.0, **options: Any
    ) -> Self:
        """From a gate's data, with the DC conductivity e · mobility · (electrons + holes).

        Args:
            carrier_density: Electrons minus holes, per m².
            mobility: In m²/(V s).
            temperature: In kelvin.
            **options: Go to `Graphene`.
        """
        if 0 < abs(real("carrier_density", carrier_density)) < 1e14:
            raise InputError(
                f"carrier_density is per square metre: write {carrier_density:g} / cm**2"
            )
        if positive("mobility", mobility) >= 200:
            raise InputError(f"mobility is in m²/(V s): write {mobility:g} * cm**2")
        level, carriers = _doped(abs(carrier_density), not_negative("temperature", temperature))
        if not carriers:
            raise InputError("carrier_density is 0 at temperature 0, which leaves no free carriers")
        weight = 4 * np.pi * _drude_energy(level, temperature) * (ELEMENTARY_CHARGE / PLANCK) ** 2
        return cls(
            fermi_level=float(np.copysign(level, carrier_density)),
            relaxation_time=ELEMENTARY_CHARGE * mobility * carriers / weight,
            temperature=temperature,
            **options,
        )

    @property
    def interband_edge(self) -> float:
        """The frequency, in Hz, at which the neglected interband absorption sets in."""
        return float(2 * abs(self.fermi_level) / PLANCK)


def _drude_energy(level: float, temperature: float) -> float:
    """2kT ln(2 cosh(E_F / 2kT)), in a form that cannot overflow."""
    thermal = BOLTZMANN * temperature
    return float(level + (2 * thermal * np.log1p(np.exp(-level / thermal)) if thermal else 0.0))


def _doped(density: float, temperature: float) -> tuple[float, float]:
    """The Fermi level for a net density of electrons, and the density of electrons and holes."""
    scale, thermal = PLANCK * FERMI_VELOCITY / (2 * np.sqrt(np.pi)), BOLTZMANN * temperature
    cold = scale * np.sqrt(density)
    if thermal <= 1e-9 * cold:
        return float(cold), density

    def holes(level: float) -> float:
        return -2 * (thermal / scale) ** 2 * scipy.special.spence(1 + np.exp(-level / thermal))

    def carriers(level: float) -> float:
        return (level**2 + (np.pi * thermal) ** 2 / 3) / scale**2

    def excess(share: float) -> float:
        return (carriers(share * cold) - 2 * holes(share * cold)) / density - 1

    level = cold * scipy.optimize.brentq(excess, 0, 1.001, xtol=1e-14) if density else 0.0
    return float(level), float(carriers(level))


# The material of a flat shape that cuts a hole into the sheet beneath it.
hole = Sheet(name="hole")
