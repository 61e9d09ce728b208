"""The finite element space of the electric field, and its unknowns cell by cell."""

from functools import cached_property
from typing import Any

import basix
import basix.ufl
import dolfinx
import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from qnm_fenicsx.errors import VANISHING
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.meshing.discretisation import Discretisation
from qnm_fenicsx.meshing.distribution import Partition
from qnm_fenicsx.meshing.simplices import Simplices, adjugates, cell_type, quadrature
from qnm_fenicsx.solvers.blocks import multiply
from qnm_fenicsx.units import SPEED_OF_LIGHT

# The phase k h of a cell, over the degree squared, below which rounding erases its k² term.
SMALLEST_PHASE = {2: 1e-6, 3: 1e-5}
SLIVER = 1e-3  # thickness² over section, below which a cell's width sets that phase
# Of a cell's unknowns, the share that must lie inside it for condensing them to pay.
CONDENSED_SHARE = {2: 0.25, 3: 0.05}


def elements_of(kind: str, degree: int) -> list[Any]:
    """Nédélec elements for the components along the mesh, Lagrange ones for E_z in 2D."""
    cell = cell_type(3 if kind == "3D" else 2)
    along = [] if kind == "TE" else [("N1curl", basix.LagrangeVariant.legendre)]
    across = [("Lagrange", basix.LagrangeVariant.gll_warped)] if kind in ("TE", "both") else []
    return [basix.ufl.element(family, cell, degree, variant) for family, variant in along + across]


def _curl_weights(cells: Simplices, kind: str, degree: int, k: float) -> Array:
    """A factor on 1/μ along each axis, below 1 only in the tiniest cells.

    In a cell of size h the curl term is 1/(kh)² times the k² term, which rounding then erases.
    There it merely forces the curl to vanish, and does so just as well when capped at 1/θ². That
    adds a magnetic energy of about θ² of the whole for each such cell.
    """
    theta = SMALLEST_PHASE[cells.dimension] * degree**2
    points = np.full((1, cells.dimension), 1 / (cells.dimension + 1))
    if cells.order > 1:
        points = quadrature(cells.dimension, 2 * degree)[0]
    jacobians = cells.jacobians(points)
    # Volume over the largest face: the cell's thickness, wherever that is least.
    faces = np.linalg.norm(adjugates(jacobians), axis=(2, 3))
    volumes = np.abs(np.linalg.det(jacobians))
    thinnest = np.min(volumes / faces, axis=1)
    # A sliver would add more than its share, by the ratio of its width to its thickness.
    longest = np.ptp(cells.corners, axis=1).max(axis=1)
    section = volumes.mean(axis=1) / longest ** (cells.dimension - 2)
    weights = np.minimum((k / theta) ** 2 * np.maximum(thinnest**2, SLIVER * section), 1)
    # The part of the curl that comes from E_z in 2D has no static fields to lose.
    return np.where([kind == "3D", kind == "3D", True], weights[:, None], 1.0)


class Space:
    def __init__(self, comm: MPI.Comm, grid: Discretisation, partition: Partition) -> None:
        kind, degree = grid.kind, grid.degree
        self.comm, self.grid, self.partition = comm, grid, partition
        self.kind, self.degree = kind, degree
        self.images = 2 ** len(grid.mirrors)  # each cell stands for its mirror images too
        self.mesh, self.cells = partition.mesh, partition.cells
        self.elements = elements_of(kind, degree)
        element = self.elements[0] if kind != "both" else basix.ufl.mixed_element(self.elements)
        self.functions = dolfinx.fem.functionspace(self.mesh, element)
        self.index_map = self.functions.dofmap.index_map
        self.local_size = self.index_map.size_local
        self.per_cell = sum(element.dim for element in self.elements)
        typical = np.sqrt(grid.bands[0][0] * grid.bands[-1][1]) * grid.unit / SPEED_OF_LIGHT
        self.curl_weights = _curl_weights(self.cells, kind, degree, 2 * np.pi * typical)

    @property
    def section(self) -> "Space":
        """The space on the mesh itself, which a body of revolution has once for each order."""
        return self

    def by_order(self, vector: Array) -> list[tuple[int, Array]]:
        """A field's parts on the `section`, each after its azimuthal order."""
        return [(0, vector)]

    def unknowns_on(self, where: Array) -> Array:
        """Local numbers, ghosts included, of the unknowns on the marked cells, or their facets."""
        facets = where.reshape(len(where), 1) if where.ndim == 1 else where
        facet_dimension = self.cells.dimension + 1 - where.ndim
        marks = dolfinx.la.vector(self.index_map, dtype=float)
        offset = 0
        for element in self.elements:
            for facet, local in enumerate(element.entity_closure_dofs[facet_dimension]):
                marks.array[
                    self.functions.dofmap.list[facets[:, facet]][:, offset + np.array(local)]
                ] = 1
            offset += element.dim
        marks.scatter_reverse(dolfinx.la.InsertMode.add)
        marks.scatter_forward()
        return np.flatnonzero(marks.array).astype(np.int32)

    @property
    def interiors(self) -> Array | None:
        """The unknowns inside each of this rank's cells, in rising order, if worth eliminating."""
        starts = np.cumsum([0, *(element.dim for element in self.elements)])
        own = [
            start + i
            for start, element in zip(starts, self.elements, strict=False)
            for i in element.entity_dofs[-1][0]
        ]
        if len(own) < CONDENSED_SHARE[self.cells.dimension] * self.per_cell:
            return None
        return np.sort(self.functions.dofmap.list[: len(self.cells), own], axis=1)

    @cached_property
    def _orientations(self) -> tuple[Array, Array]:
        """The few matrices that orient a cell's basis, and which one each cell uses."""
        # Only the Nédélec part needs any; the dofmap itself orients Lagrange unknowns.
        size, own = self.per_cell, self.elements[0].dim
        element = (self.functions.sub(0) if self.kind == "both" else self.functions).element
        if not element.needs_dof_transformations:
            return np.eye(size)[None], np.zeros(len(self.cells), dtype=int)
        self.mesh.topology.create_entity_permutations()
        codes, which = np.unique(
            self.mesh.topology.get_cell_permutation_info(), return_inverse=True
        )
        matrices, blocks = (np.tile(np.eye(n), (len(codes), 1, 1)) for n in (size, own))
        if len(codes):
            element.Tt_apply(blocks.reshape(-1), codes, own)
        matrices[:, :own, :own] = blocks
        matrices[np.abs(matrices) < VANISHING] = 0
        return matrices, which

    def unpacker(self, cells: Array, inverse_transpose: bool = False) -> Any:
        """The matrix from the unknowns to the coefficients of each cell's reference basis."""
        matrices, which = self._orientations
        if inverse_transpose:
            matrices = np.linalg.inv(matrices).transpose(0, 2, 1)
        width = max((matrices != 0).sum(axis=2).max(initial=1), 1)
        columns = np.argsort(matrices == 0, axis=2, kind="stable")[:, :, :width]
        values = np.take_along_axis(matrices, columns, axis=2)[which[cells]]
        local = self.functions.dofmap.list[cells[:, None, None], columns[which[cells]]]
        used = values != 0
        indices = self.index_map.local_to_global(local[used].astype(np.int32))
        rows = np.repeat(np.arange(len(cells) * self.per_cell), used.sum(axis=2).ravel())
        order = np.lexsort((indices, rows))
        pointers = np.concatenate([[0], np.cumsum(used.sum(axis=2).ravel())])
        csr = (
            pointers.astype(PETSc.IntType),
            indices[order].astype(PETSc.IntType),
            values[used][order],
        )
        sizes = (len(cells) * self.per_cell, None), (self.local_size, self.index_map.size_global)
        return PETSc.Mat().createAIJ(sizes, csr=csr, comm=self.comm)

    @cached_property
    def _unpack_all(self) -> Any:
        return self.unpacker(np.arange(len(self.cells)))

    @cached_property
    def _pack_transposed(self) -> Any:
        """Its transpose inverts `_unpack_all`, by the mean over the cells that share an unknown."""
        packer = self.unpacker(np.arange(len(self.cells)), inverse_transpose=True)
        counts = dolfinx.la.vector(self.index_map, dtype=float)
        counts.array[:] = np.bincount(
            self.functions.dofmap.list.ravel(), minlength=len(counts.array)
        )
        counts.scatter_reverse(dolfinx.la.InsertMode.add)
        means = packer.createVecRight()
        means.array[:] = 1 / counts.array[: self.local_size]
        packer.diagonalScale(R=means)
        return packer

    def by_cell(self, block: Array) -> Array:
        """Shaped (vectors, cells, basis), and the same whatever the ranks."""
        return multiply(self._unpack_all, block).reshape(len(block), len(self.cells), self.per_cell)

    def from_cells(self, coefficients: Array) -> Array:
        flat = coefficients.reshape(len(coefficients), len(self.cells) * self.per_cell)
        return multiply(self._pack_transposed, flat, transpose=True)

    def copier(self, source: "Space", numbers: Array) -> Any:
        """The matrix that gives each cell the coefficients of a cell of `source`.

        `numbers` names those cells in the source's whole mesh. This rank must hold them.
        """
        held = source.partition.numbers
        order = np.argsort(held)
        unpacker = source.unpacker(order[np.searchsorted(held[order], numbers)])
        return self._pack_transposed.transposeMatMult(unpacker)

    def function(self, vector: Array) -> Any:
        function = dolfinx.fem.Function(self.functions, dtype=complex)
        function.x.array[: self.local_size] = vector
        function.x.scatter_forward()
        return function
