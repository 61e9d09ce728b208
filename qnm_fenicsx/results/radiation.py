"""What a scatterer, a dipole or a mode sends afar, as the user sees it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.modal.waves import Wave
from qnm_fenicsx.response.far_field import FarField, unit_vectors
from qnm_fenicsx.response.multipoles import multipole_powers

PLOTTED = np.radians(np.arange(0, 360.5, 0.5))


@dataclass(frozen=True, eq=False, repr=False)
class Radiation:
    """Of the scattered field, at one frequency. Every method is collective.

    Powers are in W/m in 2D and W in 3D; those of a mode are for the amplitude 1.
    """

    _wave: Wave

    @cached_property
    def _far_field(self) -> FarField:
        return FarField(self._wave)

    def pattern(self, directions: ArrayLike) -> Array:
        """The power per radian (2D) or steradian (3D). It is 0 in a half-space that absorbs.

        Args:
            directions: In 2D, angles from x towards y, in radians. In 3D, vectors shaped (..., 3).
        """
        far = self._far_field
        return far.pattern(unit_vectors(far.problem.dimension, directions))

    def power(self, numerical_aperture: float | None = None, side: str = "above") -> float:
        """What a lens on the stack's normal collects.

        Args:
            numerical_aperture: n sin θ, in the lens's medium; by default the whole half-space.
            side: "above" or "below".
        """
        return self._far_field.collected(numerical_aperture, side)

    def multipoles(self, center: ArrayLike | None = None) -> dict[str, float]:
        """The power of each, from "electric_dipole" to "magnetic_octupole", in the upper medium.

        Args:
            center: Of the expansion, in metres; by default that of the box round the shapes.
        """
        return {name: float(p[0]) for name, p in multipole_powers(self._wave, center).items()}

    def plot(self, ax: Any = None) -> Any:
        """The pattern as a polar plot; in 3D, in the planes xz and yz.

        Args:
            ax: Polar matplotlib axes to draw in, which only rank 0 needs.

        Returns:
            A matplotlib figure on rank 0, and None on the others.
        """
        from qnm_fenicsx.plotting.scattering import plot_pattern

        problem = self._far_field.problem
        if problem.dimension == 2:
            cuts = {"xy": self.pattern(PLOTTED)}
        else:
            circle = unit_vectors(2, PLOTTED)
            cuts = {
                "xz": self.pattern(circle[:, [0, 2, 1]]),
                "yz": self.pattern(circle[:, [2, 0, 1]]),
            }
        frequency = problem.frequency(self._wave.k[0])
        return plot_pattern(PLOTTED, cuts, frequency, ax) if problem.comm.rank == 0 else None
