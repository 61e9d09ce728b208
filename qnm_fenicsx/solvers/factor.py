"""T(shift), factorised by MUMPS."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from petsc4py import PETSc

from qnm_fenicsx.errors import InputError, SolveError
from qnm_fenicsx.progress import tick
from qnm_fenicsx.solvers.blocks import Array, as_dense, each_row
from qnm_fenicsx.solvers.condensation import Condensation
from qnm_fenicsx.solvers.operator import SplitOperator

PREFIX = "qnm_"
SLEPC_OPTIONS = ("eps_", "st_", "bv_", "ds_", "rg_", "copies_")
OUT_OF_WORKSPACE = (-8, -9, -17, -20)  # MUMPS's codes
EXTRA_WORKSPACE = (30, 100, 400)  # per cent beyond its estimate, tried in turn


@contextmanager
def petsc_options(options: Mapping[str, Any]) -> Iterator[None]:
    """Set them under our prefix for a while. Those from the command line or PETSC_OPTIONS win."""
    database = PETSc.Options(PREFIX)
    ours = {key: value for key, value in options.items() if not database.hasName(key)}
    for key, value in ours.items():
        database[key] = value
    try:
        yield
    finally:
        for key in ours:
            del database[key]


def refuse_unread(keys: Iterable[str]) -> None:
    """Of options that are set, and that their solver has had its chance to read."""
    if unread := [key for key in keys if not PETSc.Options().used(PREFIX + key)]:
        raise InputError(
            f"the solver did not use the petsc option {', '.join(unread)}. Check its spelling, and "
            "that it belongs to the solver in use; write it with no dash and no prefix"
        )


class Factor:
    """On the operator's own communicator. `options` are PETSc's, without their prefix."""

    def __init__(
        self, operator: SplitOperator, options: Mapping[str, Any], like: "Factor | None" = None
    ) -> None:
        """Work that `like` has done for the same shift is not repeated."""
        self.operator, self.options = operator, options
        self.shift = complex("nan")
        self._matrix: Any = None
        self._kept = np.zeros(0, dtype=bool)  # which of its unknowns are free
        self._solver: Any = None
        self.condensation: Condensation | None = like.condensation if like else None

    def at(self, shift: complex, free: Array, operator: SplitOperator | None = None) -> "Factor":
        """Factorise anew on the unknowns `free`, keeping the analysis of the sparsity pattern.

        `operator` replaces the one so far, from which it may differ in its laws.
        """
        self.operator = operator = operator or self.operator
        if operator.interiors is None:
            matrix, self._kept = operator.assemble(operator.laws(shift)), free
        else:
            if self.condensation is None or (self.condensation.laws != operator.laws(shift)).any():
                self.condensation = Condensation(
                    operator, shift, operator.interiors, self.condensation
                )
            matrix, self._kept = self.condensation.matrix.copy(), free[self.condensation.skeleton]
        self._take(matrix)
        # In parallel, PETSc frees what Python has dropped only when all ranks ask together.
        PETSc.garbage_cleanup(operator.comm)
        if operator.comm.allreduce(not self._kept.all()):
            rows = self._matrix.getOwnershipRange()[0] + np.flatnonzero(~self._kept)
            self._matrix.zeroRowsColumns(rows.astype(PETSc.IntType))
        self.shift, self.free = shift, free
        for extra_workspace in EXTRA_WORKSPACE:
            code = self._factorise({"mat_mumps_icntl_14": extra_workspace, **self.options})
            if code not in OUT_OF_WORKSPACE:
                break
            self._solver = None
        if code < 0:
            cause = {-10: "the matrix is singular", -13: "memory ran out"}.get(
                code, "see its manual"
            )
            raise SolveError(f"MUMPS failed with INFOG(1) = {code}: {cause}")
        return self

    def _take(self, matrix: Any) -> None:
        if self._matrix is None:
            self._matrix = matrix
            matrix.setOption(PETSc.Mat.Option.SYMMETRIC, self.operator.symmetric)
            matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
            matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        else:
            matrix.copy(self._matrix, PETSc.Mat.Structure.SAME)
            matrix.destroy()

    def _factorise(self, options: Mapping[str, Any]) -> int:
        try:
            with petsc_options(options):
                if is_new := self._solver is None:
                    self._solver = PETSc.KSP().create(self._matrix.comm)
                    self._solver.setOptionsPrefix(PREFIX)
                    self._solver.setType("preonly")
                    self._solver.pc.setType("cholesky" if self.operator.symmetric else "lu")
                    self._solver.pc.setFactorSolverType("mumps")
                    self._solver.setFromOptions()
                self._solver.setOperators(self._matrix)
                self._solver.setUp()
                is_mumps = self._solver.pc.getFactorSolverType() == "mumps"
                skipped = (*SLEPC_OPTIONS, *["mat_mumps_"] * (not is_mumps))
                refuse_unread(key for key in options if is_new and not key.startswith(skipped))
        except PETSc.Error as error:
            cause = " ".join(line for line in str(error).splitlines() if "() at " not in line)
            raise SolveError(f"PETSc could not factorise the matrix: {cause}") from error
        if is_mumps:
            return int(self._solver.pc.getFactorMatrix().getMumpsInfog(1))
        if self._solver.pc.getFailedReason():
            raise SolveError("PETSc could not factorise the matrix with the options given")
        return 0

    def solve(self, block: Array, transpose: bool = False) -> Array:
        tick()
        block = np.asarray(block, dtype=complex)
        transpose &= not self.operator.symmetric
        solve = partial(self._solve, transpose=transpose)
        if not len(block):
            return block
        if self.condensation is None:
            return solve(block)
        return self.condensation.solve(block, transpose, solve)

    def _solve(self, block: Array, transpose: bool) -> Array:
        block = np.ascontiguousarray(block * self._kept)
        comm, solver = self._matrix.comm, self._solver
        if len(block) == 1:
            operation = solver.solveTranspose if transpose else solver.solve
            result = each_row(operation, comm, self._matrix.getSizes(), block)
        else:
            # Several at once read the factors only once.
            result = np.empty_like(block)
            dense = [as_dense(comm, array, self._matrix.size[0]) for array in (block, result)]
            (solver.matSolveTranspose if transpose else solver.matSolve)(*dense)
            for matrix in dense:
                matrix.destroy()
        if solver.getConvergedReason() < 0:
            raise SolveError("a linear solve did not converge with the options given")
        return result
