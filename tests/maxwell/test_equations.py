"""The paper's equations, each by a route of its own."""

from dataclasses import replace  # noqa: I001

import mpi4py.MPI  # noqa: F401  (the binary wheels need it loaded first)
import dolfinx
import numpy as np
import pytest
import ufl
from checks.rows import GLASS, graphene
from exact import common
from numpy.polynomial import Polynomial
from scipy import constants
from slepc4py import SLEPc

import qnm_fenicsx as qnm
from qnm_fenicsx.materials.dispersion import Phonons
from qnm_fenicsx.units import THz, deg, um

LINE = qnm.Pole(6 * THz, resonance=12 * THz, damping=1 * THz)


def lopsided_grating(degree):
    """A strip beside a dispersive bar, with no mirror plane, lit at an angle."""
    bar = qnm.Rectangle(
        (2 * um, 1 * um), qnm.Medium(epsilon=3, poles=[LINE]), center=(3.3 * um, 1 * um)
    )
    shapes = [qnm.Strip(4 * um, graphene(0.3, 1), center=(-1 * um, 0)), bar]
    structure = qnm.Structure(qnm.Stack(below=GLASS, period=10 * um), shapes)
    light, mesh = qnm.PlaneWave(angle=40 * deg), qnm.MeshOptions(degree=degree)
    return qnm.Model(structure, light, band=(3.5 * THz, 5.5 * THz), mesh=mesh)


def test_the_norm_is_the_papers_integral_of_e_h_and_j():
    model = lopsided_grating(4)
    (mode,), problem = model.modes().physical, model.problem
    omega, unit, sine = 2 * np.pi * mode.frequency, problem.unit, np.sin(40 * deg)
    cells, space = problem.space.cells, dolfinx.fem.functionspace(problem.space.mesh, ("DG", 0))

    def on_cells(values):
        function = dolfinx.fem.Function(space, dtype=complex)
        function.x.array[space.dofmap.list[:, 0]] = values
        return function

    def integral(integrand):
        form = dolfinx.fem.form(integrand * ufl.dx, dtype=complex)
        return dolfinx.fem.assemble_scalar(form) * unit**2

    def slope(function):
        return (function(omega * (1 + 1e-6)) - function(omega * (1 - 1e-6))) / (2e-6 * omega)

    bar = common.lorentz(6 * THz, 1 * THz, 12 * THz, 3)
    d_omega_epsilon = np.array([1, 1.45**2, 0, slope(lambda w: w * bar(w / (2 * np.pi)))])
    epsilon = on_cells(constants.epsilon_0 * d_omega_epsilon[cells.material])
    stretch = on_cells(np.where(cells.stretched[:, 1], problem.grid.stretch, 1))
    e, left = mode.function, mode.left.function
    along, impedance = (
        on_cells(x) for x in (omega / constants.c * unit * sine, omega * constants.mu_0)
    )
    h = 1j * (ufl.curl(e) - 1j * along * e[1]) / (impedance * stretch * unit)
    h_left = 1j * (ufl.curl(left) + 1j * along * left[1]) / (impedance * stretch * unit)
    electric = integral(epsilon * (stretch * left[0] * e[0] + left[1] * e[1] / stretch))
    magnetic = constants.mu_0 * integral(stretch * h_left * h)
    oblique = sine / constants.c * integral(left[1] * h - h_left * e[1])

    # Eq:QNgr gives the sheet's term from its current, J = −σ₀ E / (ω − jγ).
    x, weights = np.polynomial.legendre.leggauss(2000)
    points = np.column_stack([(2 * x - 1) * um, 0 * x])
    sigma_0 = constants.e**3 * 0.3 / (np.pi * constants.hbar**2)
    j, j_left = (-sigma_0 * m.electric(points)[:, 0] / (omega - 1e12j) for m in (mode, mode.left))
    sheet = (j * j_left) @ weights * 2 * um / sigma_0

    assert min(map(abs, (electric, magnetic, oblique, sheet))) > 1e-3
    assert electric - magnetic + sheet - oblique == pytest.approx(1, abs=2e-8)


def test_the_harmonics_amplitude_at_oblique_te_is_the_residue_of_full_wave_solves():
    """The paper's term in η would change it by sin²θ / ε, a few per cent."""
    bar = qnm.Rectangle((6 * um, 3 * um), qnm.Medium(index=3), center=(0, -1.5 * um))
    shapes = [bar, qnm.Strip(4 * um, graphene(0.3, 0.2, sigma3=1e-18j))]
    structure = qnm.Structure(qnm.Stack(period=10 * um), shapes)
    light, mesh = qnm.PlaneWave("TE", angle=35 * deg, amplitude=1e3), qnm.MeshOptions(degree=3)
    model = qnm.Model(structure, light, band=(3.5 * THz, 14 * THz), mesh=mesh)
    mode, point = model.modes((11 * THz, 14 * THz)).physical[0], (0, 0.5 * um)
    harmonics = mode.frequency.real + np.linspace(-2, 2, 9) * mode.frequency.imag
    spectrum = model.third_harmonic(harmonics / 3)
    number = int(np.abs(spectrum.modes.frequencies - mode.frequency).argmin())
    a = spectrum[f"re_a_3_mode_{number}"] + 1j * spectrum[f"im_a_3_mode_{number}"]
    direct = [model.field(f / 3, harmonic=3).electric(point)[2] for f in harmonics]

    def residue(values):
        return Polynomial.fit(harmonics, values * (harmonics - mode.frequency), 7)(mode.frequency)

    expansion = a * spectrum.modes[number].electric(point)[2]
    assert residue(expansion) == pytest.approx(residue(direct), rel=1e-6, abs=0)


def test_slepc_finds_the_same_mode_and_its_current_in_the_block_system():
    model = replace(lopsided_grating(2), min_q=3)
    (mode,), problem = model.modes().physical, model.problem
    system, k = problem.block_system(), problem.wavenumber(mode.frequency)
    assert [name.split()[0] for name in system.unknowns] == ["field", "rate", *["current"] * 3]
    solver = SLEPc.EPS().create()
    solver.setOperators(*(matrix.convert("aij", type(matrix)()) for matrix in system.matrices))
    solver.setTarget(k * 1.01)
    solver.setTolerances(1e-12)
    solver.getST().setType("sinvert")
    solver.getST().getKSP().pc.setFactorSolverType("mumps")
    solver.solve()
    vector = solver.getOperators()[0].createVecRight()
    assert solver.getEigenpair(0, vector) == pytest.approx(k, rel=1e-9)
    field, _, _, _, current = (vector.array[i.array] for i in system.matrices[0].getNestISs()[0])
    sheet = problem.operator.terms[-1]
    assert (k - sheet.law.poles[0]) * current == pytest.approx(field[sheet.support], rel=1e-9)


@pytest.mark.parametrize(
    "term",
    [
        *(LINE, replace(LINE, resonance=0), replace(LINE, damping=0)),
        *(replace(LINE, damping=24 * THz), replace(LINE, damping=900 * THz)),
        qnm.SheetPole(1e10, resonance=3 * THz, damping=1 * THz),
    ],
)
def test_partial_fractions_are_the_lorentz_line(term):
    f = np.array([1, 7 + 1j, 40]) * THz
    assert term.law(f) / f**2 == pytest.approx(term.susceptibility(f), rel=1e-9, abs=0)


def test_phonons_are_their_product():
    f, lines = np.array([1, 7 + 1j, 40]), [(5, 6, 0.3), (8, 9.5, 0.1)]
    factors = [(lo**2 - f**2 + 1j * f * g) / (to**2 - f**2 + 1j * f * g) for to, lo, g in lines]
    assert 1 + Phonons(lines).susceptibility(f) == pytest.approx(
        np.prod(factors, axis=0), rel=1e-13
    )
