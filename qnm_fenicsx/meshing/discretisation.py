"""A mesh with its elements."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.meshing.simplices import MAGNETIC_WALL, Simplices
from qnm_fenicsx.meshing.unfolding import mirror_facets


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

    @property
    def splitting(self) -> float:
        """Modes whose frequencies differ by less than this share may be degenerate."""
        return 10 * self.accuracy

    def part(self, kept: int, periods: Array) -> "Discretisation":
        """With magnetic walls on all mirror planes but the first `kept`."""
        walls = self.mirror_axes[kept:]
        cells = self.cells[: len(self.cells) >> len(walls)].renumbered()
        for axis in walls:
            cells = cells.with_tags(mirror_facets(cells, axis, periods), MAGNETIC_WALL)
        mirrors = {**self.mirrors, **{"xyz"[axis]: "pmc" for axis in walls}}
        return replace(self, cells=cells, mirrors=mirrors, mirror_axes=self.mirror_axes[:kept])
