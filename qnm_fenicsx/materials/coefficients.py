"""Nonlinear coefficients that depend on frequency."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np
import scipy

from qnm_fenicsx.bands import LOWEST, in_terahertz, is_within
from qnm_fenicsx.errors import InputError, finite, positive
from qnm_fenicsx.materials.tensors import Array, as_rank_three
from qnm_fenicsx.units import ELEMENTARY_CHARGE, PLANCK

FERMI_VELOCITY = 1e6  # of graphene, in m/s
INTRABAND = "intraband"


class Coefficient(ABC):
    @abstractmethod
    def at(self, *inputs: Array) -> Array:
        """For the waves that mix, in Hz. That of a conjugate field counts as negative."""

    def weight(self, frequency: Array) -> Array:
        """The factor that each input brings. The rest depends on the sum of the inputs alone."""
        return np.ones(len(frequency))


@dataclass(frozen=True, eq=False)
class _Function(Coefficient):
    name: str
    law: Callable[[float], Any]

    def at(self, *inputs: Array) -> Array:
        generated, places = np.unique(np.sum(inputs, axis=0), return_inverse=True)
        values = [_checked(self.name, self.law(f), f) for f in generated.tolist()]
        return np.array(values)[places]


class _Table(Coefficient):
    def __init__(self, name: str, table: Mapping[float, Any]) -> None:
        frequencies = sorted(positive(f"a frequency in the table of {name}", f) for f in table)
        if len(frequencies) < 2 or frequencies[0] < LOWEST:
            raise InputError(f"a table of {name} needs two frequencies or more, in hertz")
        values = np.array([_checked(name, table[f], f) for f in frequencies])
        self.name, self.band = name, (frequencies[0], frequencies[-1])
        self._parts = [
            scipy.interpolate.PchipInterpolator(frequencies, part)
            for part in (values.real, values.imag)
        ]

    def at(self, *inputs: Array) -> Array:
        generated = np.sum(inputs, axis=0)
        if not is_within(needed := (generated.min(), generated.max()), [self.band]):
            raise InputError(
                f"the table of {self.name} covers {in_terahertz(self.band)}, but the generated "
                f"wave needs it from {in_terahertz(needed)}"
            )
        return self._parts[0](generated) + 1j * self._parts[1](generated)


@dataclass(frozen=True)
class Intraband(Coefficient):
    """Graphene's σ₃ from Boltzmann's equation with one relaxation time, at temperature 0.

    See S. A. Mikhailov, Phys. Rev. B 93, 085403 (2016), and J. L. Cheng, N. Vermeulen and
    J. E. Sipe, Phys. Rev. B 91, 235320 (2015).
    """

    fermi_level: float
    relaxation_time: float

    def __post_init__(self) -> None:
        if not self.fermi_level:
            raise InputError("the intraband sigma3 needs a fermi_level that is not 0")

    def weight(self, frequency: Array) -> Array:
        return 1 / (2 * np.pi * frequency - 1j / self.relaxation_time)

    def at(self, *inputs: Array) -> Array:
        scale = np.pi / 2 * (ELEMENTARY_CHARGE**2 * FERMI_VELOCITY / PLANCK) ** 2
        orders = sum(self.weight(a) * self.weight(a + b) for a, b in permutations(inputs, 2))
        return -1j * scale / abs(self.fermi_level) * orders * self.weight(np.sum(inputs, axis=0))


def _checked(name: str, value: Any, frequency: float | None = None) -> Any:
    """The name ends in the order."""
    label = name if frequency is None else f"{name} at {frequency / 1e12:.6g} THz"
    if name.endswith("3"):
        return finite(label, value)
    return as_rank_three(label, () if value is None else value)


def as_coefficient(name: str, value: Any) -> Any:
    """A number or a tensor, or the `Coefficient` of a function or a table."""
    if isinstance(value, Coefficient) or (value is None and name.endswith("2")):
        return value
    if isinstance(value, Mapping):
        return _Table(name, value)
    if callable(value):
        return _Function(name, value)
    if isinstance(value, str) and value == INTRABAND:
        raise InputError(f'only graphene has an "{INTRABAND}" {name}')
    checked = _checked(name, value)
    return value if name.endswith("3") else checked
