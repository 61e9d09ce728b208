"""From a UFL integrand to its PETSc matrix, and to its product cell by cell."""

from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc
from ufl.classes import ReferenceGrad

from qnm_fenicsx.environment import require_compiler
from qnm_fenicsx.errors import SolveError
from qnm_fenicsx.fem.pointwise import Integrand, WithCurl, local_matrix
from qnm_fenicsx.fem.sampling import cell_factors
from qnm_fenicsx.fem.space import Space
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.meshing.simplices import quadrature, quadrature_rule
from qnm_fenicsx.parallel import on_root
from qnm_fenicsx.process import interrupt_deferred
from qnm_fenicsx.solvers.cellwise import CellwiseProduct

COMPILE_SECONDS = 300  # for which one process waits while another compiles the same form
# From this degree on, curved cells in 3D take the rule of straight ones' mass for every term. It
# errs far less than the elements do, and has 40 % fewer points.
RICH_DEGREE = 4


@cache
def _compiler_flags() -> list[str]:
    """The flags are part of the cache's key, so machines that share it get their own kernels."""
    flags = ["-O3", "-g0", "-ffp-contract=fast", "-fno-math-errno"]
    cpuinfo = Path("/proc/cpuinfo")
    if cpuinfo.exists() and {"avx2", "fma"} <= set(cpuinfo.read_text().split()):
        flags += ["-mavx2", "-mfma"]
    return flags


class _OnReferenceCell(ufl.classes.ReferenceValue):
    """A field that UFL need not pull back, as it is there already."""

    def _ufl_expr_reconstruct_(self, operand: Any) -> Any:
        return type(self)(operand) if isinstance(operand, ufl.classes.FormArgument) else self


def _piola_curl(field: Any) -> Any:
    """`ufl.curl`, which on curved cells differentiates the map too, and is five times slower."""
    mesh, slope = field.ufl_function_space().ufl_domain(), ReferenceGrad(_OnReferenceCell(field))
    curl = ufl.as_vector([slope[j, i] - slope[i, j] for i, j in ((1, 2), (2, 0), (0, 1))])
    return ufl.Jacobian(mesh) * curl / ufl.JacobianDeterminant(mesh)


@dataclass(frozen=True)
class Domain:
    """The marked cells, or facets, of this rank."""

    where: Array
    curls: int = 0  # in the integrand, each of which lowers its degree


@dataclass(frozen=True)
class Radial:
    """A diagonal tensor for each cell, times powers ±1 of r = offset + slope · x."""

    values: Array
    powers: Array  # of each diagonal entry
    offsets: Array
    slopes: Array


class Assembler:
    """The field vanishes on the facets `walls`. Coefficients have a row for each cell."""

    def __init__(self, space: Space, walls: Array) -> None:
        self.space, self.walls = space, space.unknowns_on(walls)
        arguments = ufl.TrialFunction(space.functions), ufl.TestFunction(space.functions)
        self.trial, self.test = map(self._with_curl, arguments)
        self._coefficient_spaces: dict[tuple[int, ...], Any] = {}

    def _with_curl(self, field: Any) -> WithCurl:
        if (kind := self.space.kind) == "3D":
            is_curved = self.space.cells.order > 1
            return WithCurl(field, _piola_curl(field) if is_curved else ufl.curl(field))
        value, curl = [0, 0, 0], [0, 0, 0]
        if kind != "TE":
            value[:2], curl[2] = (field[0], field[1]), field[1].dx(0) - field[0].dx(1)
        if kind != "TM":
            value[2] = along_z = field if kind == "TE" else field[2]
            curl[:2] = along_z.dx(1), -along_z.dx(0)
        return WithCurl(ufl.as_vector(value), ufl.as_vector(curl))

    @property
    def normal(self) -> Any:
        normal = ufl.FacetNormal(self.space.mesh)
        return normal if self.space.kind == "3D" else ufl.as_vector([normal[0], normal[1], 0])

    def coefficient(self, values: Array | Radial) -> Any:
        """Materials are coefficients, so one compiled form serves every structure."""
        if isinstance(values, Radial):
            x, own = ufl.SpatialCoordinate(self.space.mesh)[0], self.coefficient(values.values)
            r = self.coefficient(values.offsets) + self.coefficient(values.slopes) * x
            factors = [r if power > 0 else 1 / r for power in values.powers]
            return ufl.diag(ufl.as_vector([own[i, i] * f for i, f in enumerate(factors)]))
        if (shape := values.shape[1:]) not in self._coefficient_spaces:
            element = ("DG", 0, shape)
            self._coefficient_spaces[shape] = dolfinx.fem.functionspace(self.space.mesh, element)
        function = dolfinx.fem.Function(space := self._coefficient_spaces[shape], dtype=complex)
        function.x.array.reshape(-1, *shape)[space.dofmap.list[:, 0]] = values
        return function

    def _degree(self, domain: Domain) -> int:
        if self.space.grid.axis is not None:
            # The three parts of a curl cancel in a static field only if they share one rule.
            return 2 * self.space.degree + 2
        cells, degree = self.space.cells, self.space.degree
        if cells.order > 1 and cells.dimension == 3 and degree >= RICH_DEGREE:
            return 2 * degree
        return 2 * degree - domain.curls + (2 if cells.order > 1 else 0)

    def measure(self, domain: Domain) -> Any:
        # The tangential field is continuous, so one side of each facet is enough.
        degree, is_facets = self._degree(domain), domain.where.ndim == 2
        rule = quadrature_rule(self.space.cells.dimension - is_facets, degree)
        return ufl.Measure(
            "ds" if is_facets else "dx",
            self.space.mesh,
            subdomain_id=1,
            subdomain_data=[(1, np.argwhere(domain.where).astype(np.int32).ravel())],
            metadata={"quadrature_degree": degree, "quadrature_rule": rule},
        )

    def support(self, domain: Domain) -> Array:
        """The free unknowns on it, as local numbers with the ghosts last."""
        return np.setdiff1d(self.space.unknowns_on(domain.where), self.walls)

    def product(
        self, integrand: Integrand, coefficients: list[Any], domain: Domain, fixes_walls: bool
    ) -> CellwiseProduct:
        space, cells = self.space, np.flatnonzero(domain.where)
        matrices = self._local_matrices(integrand, coefficients, cells, self._degree(domain))
        table, weights = cell_factors(space, cells, matrices * space.images, self._degree(domain))
        is_everywhere = space.comm.allreduce(bool(domain.where.all()), min)
        gather = self._gather_all if is_everywhere else self._gather(cells)
        fixed = self.walls[(self.walls < space.local_size) & fixes_walls]
        # In 3D, the matrices of high degrees take longer to assemble than to factorise.
        stands_alone = space.cells.dimension == 3 and space.interiors is not None
        return CellwiseProduct(gather, table, weights, fixed, stands_alone)

    def _local_matrices(
        self, integrand: Integrand, coefficients: list[Any], cells: Array, degree: int
    ) -> Array:
        """For each cell; with radial tensors, in which the integrand is linear, for each point."""
        if not (radial := [c for c in coefficients if isinstance(c, Radial)]):
            return local_matrix(integrand, *(values[cells] for values in coefficients))
        x = self.space.cells[cells].positions(quadrature(2, degree)[0])[..., 0].T
        r = (radial[0].offsets[cells] + radial[0].slopes[cells] * x)[..., None, None]

        def part(power: int) -> Array:
            own = (
                c.values * (c.powers == power) if isinstance(c, Radial) else c for c in coefficients
            )
            return local_matrix(integrand, *(values[cells] for values in own))

        return part(1) * r + part(-1) / r

    @cached_property
    def _gather_all(self) -> Any:
        return self._gather(np.arange(len(self.space.cells)))

    def _gather(self, cells: Array) -> Any:
        gather = self.space.unpacker(cells)
        free = gather.createVecRight()
        free.array[:] = ~np.isin(np.arange(self.space.local_size), self.walls)
        gather.diagonalScale(R=free)
        return gather

    def matrix(self, form: Any, support: Array | None = None, fixes_walls: bool = False) -> Any:
        """With a `support` it has entries only there; else, room for those of any other form."""
        space, compiled = self.space, self._compile(form)
        everything = np.arange(space.local_size + space.index_map.num_ghosts)
        idle = self.walls if support is None else np.setdiff1d(everything, support)
        # The Python layer over these calls takes longer to import than they take to run.
        matrix = dolfinx.cpp.fem.petsc.create_matrix(compiled._cpp_object, None)
        zero = dolfinx.fem.Function(space.functions, dtype=complex)
        dolfinx.cpp.fem.petsc.assemble_matrix(
            matrix,
            compiled._cpp_object,
            dolfinx.fem.pack_constants(compiled),
            dolfinx.fem.pack_coefficients(compiled),
            [dolfinx.fem.dirichletbc(zero, idle.astype(np.int32))._cpp_object],
        )
        matrix.assemble()
        if space.images > 1:
            matrix.scale(space.images)
        if fixes_walls:
            diagonal = matrix.getDiagonal()
            diagonal.array[self.walls[self.walls < space.local_size]] = 1
            matrix.setDiagonal(diagonal)
            diagonal.destroy()
        if support is None and space.comm.size == 1:
            return matrix
        # In parallel PETSc frees a dropped matrix only on request, through its communicator, so it
        # must not stay on the mesh's own.
        pointers, columns, values = csr = matrix.getValuesCSR()
        if support is not None:
            kept = np.concatenate([[0], np.cumsum(values != 0)]).astype(pointers.dtype)
            csr = kept[pointers], columns[values != 0], values[values != 0]
        copy = PETSc.Mat().createAIJ(matrix.getSizes(), csr=csr, comm=space.comm)
        matrix.destroy()
        return copy

    def _compile(self, form: Any) -> Any:
        options = {"cffi_extra_compile_args": _compiler_flags(), "timeout": COMPILE_SECONDS}
        try:
            with interrupt_deferred():
                return dolfinx.fem.form(form, dtype=np.complex128, jit_options=options)
        except Exception as error:
            on_root(self.space.comm, require_compiler)
            raise SolveError(f"a form could not be compiled: {error}") from error
