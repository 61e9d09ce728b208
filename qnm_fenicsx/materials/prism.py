"""A dispersive upper half-space, in which the light's angle is fixed."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from qnm_fenicsx.materials.dispersion import RealAxisLaw
from qnm_fenicsx.materials.media import Medium
from qnm_fenicsx.materials.tensors import Array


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
