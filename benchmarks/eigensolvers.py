"""Three ways for SLEPc to find the strip's even modes from 13 to 24 THz, timed after assembly."""

import time
from importlib.resources import files

import numpy as np

import qnm_fenicsx as qnm
from qnm_fenicsx.units import THz

BAND = (13 * THz, 24 * THz)
case = qnm.read_case(files("qnm_fenicsx") / "examples" / "strip-modes.toml")
model = case.model(band=BAND, mesh=qnm.MeshOptions(mirrors={"x": "pec"}))
problem = model.problem
matrices = [term.matrix for term in problem.operator.terms]
low, high = problem.wavenumber(np.array(BAND))

from slepc4py import SLEPc  # noqa: E402  (the model has loaded MPI, which the binary wheel needs)


def with_mumps(ksp):
    ksp.setType("preonly")
    ksp.pc.setType("lu")
    ksp.pc.setFactorSolverType("mumps")


def eliminated():
    return problem.wavenumber(model.modes().frequencies)


def whole_block_system():
    solver = SLEPc.EPS().create()
    solver.setOperators(*(m.convert("aij", type(m)()) for m in problem.block_system().matrices))
    solver.getST().setType("sinvert")
    with_mumps(solver.getST().getKSP())
    return solved(solver)


def nleigs():
    functions = []
    for law in (term.law for term in problem.operator.terms):
        denominator = np.poly(law.poles)
        numerator = np.polymul(law.polynomial[::-1], denominator)
        for strength, pole in law.fractions:
            rest = np.poly([other for other in law.poles if other != pole])
            numerator = np.polyadd(numerator, np.polymul([strength, 0], rest))
        functions.append(function := SLEPc.FN().create())
        function.setType("rational")
        function.setRationalNumerator(numerator)
        function.setRationalDenominator(np.atleast_1d(denominator))
    solver = SLEPc.NEP().create()
    solver.setSplitOperator(matrices, functions, matrices[0].Structure.SUBSET)
    solver.setType("nleigs")
    solver.setProblemType(SLEPc.NEP.ProblemType.RATIONAL)
    solver.getRG().setType("interval")
    solver.getRG().setIntervalEndpoints(low, high, -0.001 * high, 0.1 * high)
    with_mumps(*solver.getNLEIGSKSPs())
    return solved(solver)


def solved(solver):
    """These two are told how many modes there are, and look for no degenerate copies."""
    solver.setTarget((low + high) / 2)
    solver.setDimensions(len(expected))
    solver.setTolerances(2e-10, 50)
    solver.solve()
    return np.array([solver.getEigenpair(i) for i in range(solver.getConverged())])


expected = None
for way in (eliminated, whole_block_system, nleigs):
    start = time.perf_counter()
    values = way()
    seconds, expected = time.perf_counter() - start, values if expected is None else expected
    errors = np.abs(expected[:, None] / values - 1).min(axis=1, initial=np.inf)
    print(
        f"{way.__name__:20}{seconds:6.2f} s, {np.sum(errors < 1e-4)} of {len(expected)} modes, "
        f"within {errors[errors < 1e-4].max(initial=0):.0e}"
    )
