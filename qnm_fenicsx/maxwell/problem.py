"""A structure on its mesh: what ties the space, the regions and the operator together."""

from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from qnm_fenicsx.fem.assembly import Assembler
from qnm_fenicsx.fem.space import Space
from qnm_fenicsx.fem.symmetry import MirrorSectors, mirror_image, symmetric_partition
from qnm_fenicsx.geometry.bloch import BlochVector
from qnm_fenicsx.geometry.structure import Structure
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.conductors import shielded_corners
from qnm_fenicsx.maxwell.dispersion import DispersionTerms
from qnm_fenicsx.maxwell.operator import Terms
from qnm_fenicsx.maxwell.regions import Region, find_regions, find_walls
from qnm_fenicsx.meshing.discretisation import Discretisation
from qnm_fenicsx.solvers.operator import SplitOperator
from qnm_fenicsx.solvers.pencil import BlockSystem
from qnm_fenicsx.solvers.sectors import Sectors


class Problem:
    """In the mesh's unit, with k = ω / c. Fields are envelopes: E = e exp(−j carrier·r).

    `like` is a problem on the same cells, whose numbering of the unknowns this one shares.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        structure: Structure,
        grid: Discretisation,
        bloch: BlochVector,
        like: "Problem | None" = None,
        dispersion: DispersionTerms | None = None,
    ) -> None:
        self.comm, self.structure, self.grid, self.bloch = comm, structure, grid, bloch
        self.unit, self.dimension = grid.unit, grid.cells.dimension
        self.materials: list[Any] = structure.materials
        self.lattice = structure.lattice / grid.unit
        self.periods = self.lattice.periods
        self.dispersion = dispersion or DispersionTerms(
            structure.laws, bloch, grid.unit, grid.bands
        )
        # The same structure between magnetic walls on the mirror planes that the light leaves it.
        self.part = None
        if len(grid.mirror_axes) > (kept := int(bloch.axes[list(grid.mirror_axes)].sum())):
            part, twin = grid.part(kept, self.periods), like and like.part
            self.part = Problem(comm, structure, part, bloch, twin, self.dispersion)
        partition = symmetric_partition(
            comm,
            grid,
            self.periods,
            *(other.space if other else None for other in (self.part, like)),
        )
        self.space: Space = Space(comm, grid, partition)
        self.release_memory()

    def varied(self, structure: Structure, grid: Discretisation, bloch: BlochVector) -> "Problem":
        """Another on the same cells, with the same numbering of the unknowns."""
        return Problem(self.comm, structure, grid, bloch, like=self)

    def for_radiation(self, k: float) -> "Problem":
        """One whose quadrature also holds the plane waves of that wavenumber."""
        return self

    def mode_columns(self, vectors: Array) -> dict[str, Array]:
        """What its symmetry tells of some modes."""
        return {}

    def wavenumber(self, frequency: Any) -> Any:
        return self.dispersion.per_hertz * frequency

    def frequency(self, k: Any) -> Any:
        return k / self.dispersion.per_hertz

    def carrier(self, k: Array) -> Array:
        """The Bloch vector κ at each k."""
        along = self.dispersion.incident(1)(k)
        along = along if np.iscomplexobj(k) else along.real
        return along[:, None] * self.bloch.eta + self.bloch.fixed * self.unit

    @cached_property
    def regions(self) -> list[Region]:
        return find_regions(self.structure, self.space)

    @cached_property
    def shielded(self) -> Array:
        """The corners of the whole mesh's cells that the stack's own wave must not reach."""
        return shielded_corners(self.structure, self.grid)

    @cached_property
    def _terms(self) -> Terms:
        assembler = Assembler(self.space, find_walls(self.structure, self.space))
        return Terms(assembler, self.regions, self.dispersion)

    @property
    def walls(self) -> Array:
        """This rank's own unknowns that are held at 0."""
        walls = self._terms.assembler.walls
        return walls[walls < self.space.local_size]

    @property
    def forms(self) -> dict[str, Any]:
        """The UFL form of each of the operator's terms, by its name."""
        return self._terms.forms

    @cached_property
    def operator(self) -> SplitOperator:
        space, terms = self.space, tuple(self._terms.terms)
        sizes = space.index_map.size_global, space.local_size
        return SplitOperator(self.comm, terms, self.is_symmetric, *sizes, space.interiors)

    def block_system(self, near: float | None = None) -> BlockSystem:
        """A u = k B u, for the field and its currents. Data are fitted round `near`, in Hz."""
        near = np.mean(self.grid.bands[0]) if near is None else near
        self.dispersion.windows(self.comm, near, near)
        return BlockSystem(self.operator.near(self.wavenumber(near)))

    @property
    def is_symmetric(self) -> bool:
        return self.structure.is_reciprocal and not self.bloch.axes.any()

    @property
    def sector_count(self) -> int:
        return self.part.space.images // self.space.images if self.part else 1

    @property
    def sector_size(self) -> float:
        return self.space.index_map.size_global / self.sector_count

    @property
    def is_reversible(self) -> bool:
        """A reciprocal structure's left mode is the right one of the opposite Bloch vector.

        That is the right mode itself at a Bloch vector of 0, or its image if mirrors reverse it.
        """
        mirrors = set((self.part or self).grid.mirror_axes)
        return self.structure.is_reciprocal and set(np.flatnonzero(self.bloch.axes)) == mirrors

    def sectors(self) -> Sectors:
        part = self.part or self
        to_left = mirror_image(part.space) if self.is_reversible else None
        if self.part is None:
            return Sectors(self.operator, to_left)
        return MirrorSectors(self.space, part.space, self.periods, part.operator, to_left)

    def release_memory(self) -> None:
        """In parallel, PETSc frees what Python has dropped only when all ranks ask together."""
        PETSc.garbage_cleanup(self.comm)
