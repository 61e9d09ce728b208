"""The Bloch vector of a problem: fixed, or set by the angle of incidence."""

from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from qnm_fenicsx.materials.dispersion import RealAxisLaw
from qnm_fenicsx.materials.media import Medium
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.units import SPEED_OF_LIGHT


@dataclass(frozen=True)
class Prism:
    """The wave vector along the stack is k · index · sin(angle).

    A harmonic keeps a multiple of its pump's, so above the frequency `seam` the index is that at
    the pump's frequency.
    """

    medium: Medium
    harmonic: int = 1
    seam: float = np.inf

    def index(self, frequency: Array) -> Array:
        pump = np.where(frequency > self.seam, frequency / self.harmonic, frequency)
        return np.sqrt((self.medium.permittivity(pump) * self.medium.mu_tensor[0, 0]).real)

    def _power(self, power: int, frequency: Array) -> Array:
        return (frequency * self.index(frequency)) ** power + 0j

    @cached_property
    def laws(self) -> list[RealAxisLaw]:
        """Of f · index, and of its square."""
        own = [term.law for term in self.medium.poles if isinstance(term.law, RealAxisLaw)]
        low, high = own[0].band if own else (0.0, np.inf)
        rows, aim = (own[0].rows, own[0].aim) if own else (np.empty(0), 1e-7)
        source = f"the index of {self.medium.label}"
        return [
            RealAxisLaw(partial(self._power, n), (low, high), source, rows, aim) for n in (1, 2)
        ]


@dataclass(frozen=True)
class BlochVector:
    """κ = k₀ η + fixed, in rad/m. Under a prism, η is still to be multiplied by its index."""

    eta: Array = field(default_factory=lambda: np.zeros(3))
    fixed: Array = field(default_factory=lambda: np.zeros(3))
    prism: Prism | None = None

    @property
    def axes(self) -> Array:
        """Whether it has a part along x, y and z."""
        return (self.eta != 0) | (self.fixed != 0)

    def at(self, frequencies: Array) -> Array:
        index = self.prism.index(frequencies) if self.prism else 1
        return np.outer(2 * np.pi * frequencies / SPEED_OF_LIGHT * index, self.eta) + self.fixed
