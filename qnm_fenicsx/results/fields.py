"""Fields and single modes, as the user sees them."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.modal.field import MeshField
from qnm_fenicsx.modal.mode_set import quality_factor
from qnm_fenicsx.modal.waves import Drive, QuadratureRegions, Wave
from qnm_fenicsx.response.emitters import mode_volume
from qnm_fenicsx.response.radiators import require_scatterer
from qnm_fenicsx.results.radiation import Radiation
from qnm_fenicsx.solvers.reduced import Solution
from qnm_fenicsx.storage.paraview import export_field


@dataclass(frozen=True, eq=False, repr=False)
class Field:
    """E and H in SI, with their Bloch phase. Every method is collective."""

    frequency: complex
    _field: MeshField

    @property
    def function(self) -> Any:
        """The envelope as a `dolfinx.fem.Function`, without any background wave."""
        return self._field.problem.space.function(self._field.vector)

    def electric(self, points: ArrayLike) -> Array:
        """(Ex, Ey, Ez), in V/m.

        Args:
            points: Shaped (..., dimension), in metres.

        Raises:
            InputError: If a point lies in a PML, in pec or beyond the mesh.
        """
        return self._field.at(points)[..., :3]

    def magnetic(self, points: ArrayLike) -> Array:
        """(Hx, Hy, Hz), in A/m.

        Args:
            points: Shaped (..., dimension), in metres.

        Raises:
            InputError: If a point lies in a PML, in pec or beyond the mesh.
        """
        return self._field.at(points)[..., 3:]

    def plot(self, component: str = "|E|", **options: Any) -> Any:
        """A picture of the field, with the geometry outlined.

        Args:
            component: "Ex" … "Hz", "|E|" or "|H|".
            **options: `part` is "real", "imag" or "abs". `plane` is the cut through a 3D field, as
                ("z", 1e-8). `window` is ((left, right), (bottom, top)). Both are in metres. `ax`
                are matplotlib axes to draw in.

        Returns:
            A matplotlib figure on rank 0, and None on the others.
        """
        from qnm_fenicsx.plotting.fields import plot_field

        return plot_field(self._field, component, **options)

    def export(self, path: str | PathLike[str]) -> None:
        """Write E and H, real and imaginary parts, for ParaView.

        Args:
            path: A .pvd file.
        """
        export_field(self._field, path)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Mode(Field):
    """A normalised mode. `frequency` is complex, in Hz, with Im > 0 for decay.

    kind: "qnm" for a physical mode; "pml" for one of the PMLs; "mesh" for one that the
        mesh does not resolve, as at a metal's corner or near a material's resonance.
    """

    kind: str
    residual: float
    _left: MeshField

    @property
    def left(self) -> Field:
        """The left eigenvector: the mode of the opposite Bloch vector."""
        return Field(self.frequency, self._left)

    @property
    def q(self) -> float:
        return float(quality_factor(self.frequency))

    def volume(self, point: Sequence[float], direction: Sequence[complex]) -> complex:
        """The complex mode volume 1 / (2 ε₀ ε (u·E)(u·E_left)).

        Args:
            point: In metres, within a lossless medium.
            direction: The vector u, of any length.

        Returns:
            The volume, in m² (2D) or m³.
        """
        return mode_volume(self._field, self._left, point, direction)

    def radiation(self) -> Radiation:
        """The far field and the multipoles of its currents, oscillating at Re f."""
        problem = self._field.problem
        require_scatterer(problem, "a far field")
        k, unknown = np.array([problem.wavenumber(self.frequency.real)]), np.full(1, np.nan)
        drive = Drive(QuadratureRegions(problem.for_radiation(k[0]), None, kerr=False), k)
        return Radiation(
            Wave(drive, Solution(self._field.vector[None], np.eye(1), unknown, unknown))
        )

    def __repr__(self) -> str:
        return f"Mode({self.frequency / 1e12:.9g} THz, Q={self.q:.6g}, kind={self.kind!r})"
