"""A mesh with its elements."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.meshing.simplices import MAGNETIC_WALL, Simplices
from qnm_fenicsx.meshing.unfolding import mirror_facets

_UNITS = ((1e-9, "nm"), (1e-6, "um"), (1e-3, "mm"), (1.0, "m"))


@dataclass(frozen=True, eq=False)
class Discretisation:
    """All that fixes the unknowns, whatever the number of ranks."""

    cells: Simplices
    unit: float  # metres in one unit of the mesh
    kind: str
    degree: int
    stretch: complex
    mirrors: Mapping[str, str]
    accuracy: float  # that the mesh aimed at
    bands: tuple[tuple[float, float], ...]  # that it was made for
    # The axes across which the cells were unfolded from a part, which comes first among them.
    # Those along which the Bloch vector has a component are listed first.
    mirror_axes: tuple[int, ...] = ()
    # Of a body of revolution, in metres. The cells then fill its half-plane, with x = ρ and y = z.
    axis: tuple[float, float] | None = None

    @property
    def splitting(self) -> float:
        """Modes whose frequencies differ by less than this share may be degenerate."""
        return 10 * self.accuracy

    @property
    def foot(self) -> Array:
        """Where the axis meets the stack, in the mesh's unit."""
        assert self.axis is not None
        return np.divide(self.axis, self.unit)

    def place(self, point: Array) -> str:
        """A point of the mesh, for a message."""
        factor, name = next((u for u in _UNITS if self.unit < 1000 * u[0] * (1 - 1e-9)), _UNITS[-1])
        # Adding 0 turns a rounded −0 into 0.
        lengths = np.round(point, 6) * self.unit / factor + 0.0
        place = f"({', '.join(f'{length:.4g}' for length in lengths)}) {name}"
        return place if self.axis is None else f"(ρ, z) = {place}"

    def part(self, kept: int, periods: Array) -> "Discretisation":
        """With magnetic walls on all mirror planes but the first `kept`."""
        walls = self.mirror_axes[kept:]
        cells = self.cells[: len(self.cells) >> len(walls)].renumbered()
        for axis in walls:
            cells = cells.with_tags(mirror_facets(cells, axis, periods), MAGNETIC_WALL)
        mirrors = {**self.mirrors, **{"xyz"[axis]: "pmc" for axis in walls}}
        return replace(self, cells=cells, mirrors=mirrors, mirror_axes=self.mirror_axes[:kept])
