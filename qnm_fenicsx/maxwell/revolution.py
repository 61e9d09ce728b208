"""A body of revolution as a 3D problem, whose sectors are its azimuthal orders."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from qnm_fenicsx.fem.revolution import RevolvedSpace
from qnm_fenicsx.geometry.bloch import BlochVector
from qnm_fenicsx.geometry.structure import Structure
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.azimuthal import largest_radius, plane_wave_reach
from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.maxwell.regions import Region
from qnm_fenicsx.meshing.discretisation import Discretisation
from qnm_fenicsx.solvers.operator import SplitOperator
from qnm_fenicsx.solvers.orders import OrderSectors

UNSEEN = 1e-7  # of a far field, which the azimuths may leave out: the mesh's own error


class RevolvedProblem(Problem):
    """`section` is the problem on the half-plane, whose matrices serve all `orders`."""

    space: RevolvedSpace

    def __init__(self, section: Problem, orders: Sequence[int], reach: int = 0) -> None:
        self.section, self.orders, self.dimension, self.part = section, tuple(orders), 3, None
        self.comm, self.structure, self.grid = section.comm, section.structure, section.grid
        self.bloch, self.unit, self.materials = section.bloch, section.unit, section.materials
        self.lattice, self.periods = section.lattice, section.periods
        self.dispersion = section.dispersion
        self.space = RevolvedSpace(section.space, orders, reach)

    def varied(self, structure: Structure, grid: Discretisation, bloch: BlochVector) -> Problem:
        return RevolvedProblem(self.section.varied(structure, grid, bloch), self.orders)

    def for_radiation(self, k: float) -> Problem:
        ends = self.structure.stack.above, self.structure.stack.below
        squares = [
            1,
            *(
                m.permittivity(self.frequency(k)) * m.mu_tensor[0, 0]
                for m in self.structure.laws
                if m in ends
            ),
        ]
        size = k * np.sqrt(np.real(squares).max()) * largest_radius(self.structure) / self.unit
        return RevolvedProblem(self.section, self.orders, plane_wave_reach(size, UNSEEN))

    def mode_columns(self, vectors: Array) -> dict[str, Array]:
        return {"azimuthal_order": np.array(self.orders)[self.space.sizes(vectors).argmax(axis=1)]}

    def share_of_highest(self, vectors: Array) -> float:
        """The largest that any field has in the last two orders, of which it may lack one."""
        sizes, orders = self.space.sizes(vectors), np.abs(self.orders)
        highest = np.linalg.norm(sizes[:, orders >= orders.max() - 1], axis=1)
        return float(np.max(highest / np.maximum(np.linalg.norm(sizes, axis=1), 1e-300)))

    @cached_property
    def regions(self) -> list[Region]:
        return self.section.regions

    @cached_property
    def shielded(self) -> Array:
        return self.section.shielded

    @property
    def walls(self) -> Array:
        starts = np.arange(len(self.orders)) * self.section.space.local_size
        return np.add.outer(starts, self.section.walls).ravel()

    @property
    def forms(self) -> dict[str, Any]:
        return self.section.forms

    @cached_property
    def operator(self) -> SplitOperator:
        return self.sectors().stacked()

    @property
    def sector_count(self) -> int:
        return len(self.orders)

    @property
    def sector_size(self) -> float:
        return self.section.sector_size

    def sectors(self) -> OrderSectors:
        """On the axis ρ E_φ vanishes, and E_z does too unless the order is 0."""
        space = self.section.space
        on_axis = np.isin(
            np.arange(space.local_size), space.unknowns_on(space.cells.facets_on(0, 0.0))
        )
        is_nodal = np.isin(
            np.arange(space.local_size), space.functions.dofmap.list[:, space.elements[0].dim :]
        )
        free = [~(on_axis & (is_nodal | bool(order))) for order in self.orders]
        return OrderSectors(self.section.operator, self.orders, free)
