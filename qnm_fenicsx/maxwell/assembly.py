"""From the forms to the matrices of the split operator."""

from functools import cache, cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc

from qnm_fenicsx.environment import require_compiler
from qnm_fenicsx.errors import SolveError
from qnm_fenicsx.geometry.simplices import quadrature_rule
from qnm_fenicsx.materials.media import Medium
from qnm_fenicsx.materials.tensors import Array, hermitian_part
from qnm_fenicsx.maxwell import forms
from qnm_fenicsx.maxwell.laws import cross_matrix
from qnm_fenicsx.maxwell.sampling import cell_factors
from qnm_fenicsx.parallel import on_root
from qnm_fenicsx.rational import Rational
from qnm_fenicsx.solvers.cellwise import CellwiseProduct
from qnm_fenicsx.solvers.operator import Law, SplitOperator, Term

if TYPE_CHECKING:
    from qnm_fenicsx.maxwell.problem import Problem, Region

CONDENSED_SHARE = 0.25  # of a cell's unknowns that must lie inside it, for condensing them to pay


@cache
def _compiler_flags() -> list[str]:
    """The flags are part of the cache's key, so machines that share it get their own kernels."""
    flags = ["-O3", "-g0", "-ffp-contract=fast", "-fno-math-errno"]
    cpuinfo = Path("/proc/cpuinfo")
    if cpuinfo.exists() and {"avx2", "fma"} <= set(cpuinfo.read_text().split()):
        flags += ["-mavx2", "-mfma"]
    return flags


class Assembler:
    """Builds the operator. `forms` keeps the UFL form of each term, by its name."""

    def __init__(self, problem: "Problem") -> None:
        self.problem, self.space = problem, problem.space
        self.forms: dict[str, Any] = {}
        self.trial = ufl.TrialFunction(self.space.functions)
        self.test = ufl.TestFunction(self.space.functions)
        # Materials are coefficients, so one compiled form serves every structure.
        self._tensors = dolfinx.fem.functionspace(self.space.mesh, ("DG", 0, (3, 3)))
        self._walls = self.space.unknowns_on(problem.walls)

    def operator(self) -> SplitOperator:
        problem, kind, e, v = self.problem, self.space.kind, self.trial, self.test
        media = [m if isinstance(m, Medium) else Medium(epsilon=1) for m in problem.materials]
        own = self.space.cells.material
        epsilon = np.array([hermitian_part(medium.epsilon_tensor) for medium in media])[own]
        inverse_mu = np.array([np.linalg.inv(medium.mu_tensor) for medium in media])[own]
        inverse_mu = inverse_mu / problem.stretch_tensor
        roots = np.sqrt(self.space.curl_weights)
        inverse_mu *= roots[:, :, None] * roots[:, None, :]
        nu = self._coefficient(inverse_mu)
        eta, bloch = cross_matrix(problem.eta), cross_matrix(problem.bloch)

        def stiffness(name: str, law: Law) -> Term:
            form = forms.stiffness(e, v, kind, nu)
            return self._wave_term(name, law, form, -2, {(1, 1): inverse_mu})

        def drift(name: str, law: Law, along: Array) -> Term:
            form = forms.drift(e, v, kind, nu, dolfinx.fem.Constant(self.space.mesh, along + 0j))
            blocks = {(0, 1): along.T @ inverse_mu, (1, 0): -inverse_mu @ along}
            return self._wave_term(name, law, form, -1, blocks)

        def mass(name: str, law: Law, weight: Array) -> Term:
            form = forms.mass(e, v, kind, self._coefficient(weight))
            return self._wave_term(name, law, form, 0, {(0, 0): weight})

        tilt, weight = eta.T @ inverse_mu @ eta, -epsilon * problem.stretch_tensor
        terms = [
            stiffness("stiffness", Rational((1, 0, 0))),
            mass("mass", Rational((0, 0, 1)), weight if problem.prism else weight + tilt),
        ]
        if problem.eta.any():
            terms.append(drift("drift", 1j * problem.incident_wavenumber(1), eta))
        if problem.prism:
            terms.append(mass("tilt", problem.incident_wavenumber(2), tilt))
        if problem.bloch.any():
            terms.append(drift("Bloch drift", Rational((1j, 0, 0)), bloch))
            terms.append(mass("Bloch mass", Rational((1, 0, 0)), bloch.T @ inverse_mu @ bloch))
        for region in problem.regions:
            for number, (law, tensor) in enumerate(problem.laws.responses(region.material)):
                name = f"{region.name}, part {number + 1}"
                matrix = self._local_matrix(name, region, tensor)
                # The tally is then the power that leaves the shapes.
                terms.append(Term(name, law, matrix, is_tallied=not region.is_shape))
        sizes = self.space.index_map.size_global, self.space.local_size
        inner = self.space.interiors
        interiors = inner if inner.shape[1] >= CONDENSED_SHARE * self.space.per_cell else None
        # The terms keep this assembler; it must not keep their problem, or neither is ever freed.
        del self.problem
        return SplitOperator(problem.comm, tuple(terms), problem.is_symmetric, *sizes, interiors)

    def _coefficient(self, tensors: Array) -> Any:
        function = dolfinx.fem.Function(self._tensors, dtype=complex)
        # With mirror planes, each cell stands for its images too.
        rows = self._tensors.dofmap.list[:, 0]
        function.x.array.reshape(-1, 3, 3)[rows] = tensors * self.problem.images
        return function

    def _degree(self, lowered: int) -> int:
        return 2 * self.space.degree + lowered + (2 if self.space.cells.order > 1 else 0)

    def _measure(self, name: str, lowered: int, entities: Array) -> Any:
        degree = self._degree(lowered)
        rule = quadrature_rule(self.space.cells.dimension - (name == "ds"), degree)
        return ufl.Measure(
            name,
            self.space.mesh,
            subdomain_id=1,
            subdomain_data=[(1, entities.astype(np.int32).ravel())],
            metadata={"quadrature_degree": degree, "quadrature_rule": rule},
        )

    def _compile(self, form: Any) -> Any:
        options = {"cffi_extra_compile_args": _compiler_flags(), "timeout": 300}
        try:
            return dolfinx.fem.form(form, dtype=np.complex128, jit_options=options)
        except Exception as error:
            on_root(self.space.comm, require_compiler)
            raise SolveError(f"a form could not be compiled: {error}") from error

    def _wave_term(
        self,
        name: str,
        law: Law,
        integrand: Any,
        lowered: int,
        blocks: dict[tuple[int, int], Array],
    ) -> Term:
        """On all cells. `blocks` repeats its tensors, by (test, trial): 0 for e, 1 for ∇×e."""
        space, is_first = self.space, not self.forms
        self.forms[name] = integrand * self._measure("dx", lowered, np.arange(len(space.cells)))
        fixed = self._walls[self._walls < space.local_size] if is_first else self._walls[:0]
        tensors = np.zeros((len(space.cells), 2, 3, 2, 3), dtype=complex)
        for (test, trial), tensor in blocks.items():
            tensors[:, test, :, trial] = tensor * self.problem.images
        table, weights = cell_factors(space, tensors.reshape(-1, 6, 6), self._degree(lowered))
        product = CellwiseProduct(self._gather, table, weights, fixed)
        return Term(name, law, partial(self._wave_matrix, name, fixed), product)

    def _wave_matrix(self, name: str, fixed: Array) -> Any:
        matrix = self._assembled(name, self._walls, keep_zeros=True)
        diagonal = matrix.getDiagonal()
        diagonal.array[fixed] = 1
        matrix.setDiagonal(diagonal)
        return matrix

    @cached_property
    def _gather(self) -> Any:
        gather = self.space.unpacker(np.arange(len(self.space.cells)))
        free = gather.createVecRight()
        free.array[:] = ~np.isin(np.arange(self.space.local_size), self._walls)
        gather.diagonalScale(R=free)
        return gather

    def _assembled(self, name: str, without: Array, keep_zeros: bool = False) -> Any:
        """The matrix of a form, with the rows and columns `without` left empty."""
        compiled = self._compile(self.forms[name])
        # The Python layer over these calls takes longer to import than they take to run.
        matrix = dolfinx.cpp.fem.petsc.create_matrix(compiled._cpp_object, None)
        zero = dolfinx.fem.Function(self.space.functions, dtype=complex)
        condition = dolfinx.fem.dirichletbc(zero, without.astype(np.int32))
        dolfinx.cpp.fem.petsc.assemble_matrix(
            matrix,
            compiled._cpp_object,
            dolfinx.fem.pack_constants(compiled),
            dolfinx.fem.pack_coefficients(compiled),
            [condition._cpp_object],
        )
        matrix.assemble()
        if keep_zeros and self.space.comm.size == 1:
            return matrix
        # In parallel PETSc frees a dropped matrix only on request, through its communicator, so it
        # must not stay on the mesh's own.
        pointers, columns, values = csr = matrix.getValuesCSR()
        if not keep_zeros:
            kept = np.concatenate([[0], np.cumsum(values != 0)]).astype(pointers.dtype)
            csr = kept[pointers], columns[values != 0], values[values != 0]
        copy = PETSc.Mat().createAIJ(matrix.getSizes(), csr=csr, comm=self.space.comm)
        matrix.destroy()
        return copy

    def _local_matrix(self, name: str, region: "Region", tensor: Array) -> Any:
        """A matrix on one region, with rows only for the unknowns that carry its current."""
        space, arguments = self.space, (self.trial, self.test, self.space.kind)
        weight = self._coefficient(tensor * self.problem.stretch_tensor)
        idle = np.zeros(space.local_size + space.index_map.num_ghosts, dtype=bool)
        if region.is_sheet:
            # The tangential field is continuous, so one side of each facet is enough.
            form = forms.sheet(*arguments, weight, space.mesh)
            measure = self._measure("ds", 0, np.argwhere(region.where))
            idle[:], idle[space.unknowns_on(region.where)] = True, False
        else:
            form = forms.mass(*arguments, weight)
            measure = self._measure("dx", 0, np.flatnonzero(region.where))
        idle[self._walls] = True
        self.forms[name] = form * measure
        return partial(self._assembled, name, np.flatnonzero(idle))
