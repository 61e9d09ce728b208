"""Normalisation, left modes, and what a mode is called."""

from dataclasses import replace

import numpy as np
import pytest
import ufl
from checks.bodies import wire_model
from checks.design import lopsided_cell
from checks.paper import metasurface
from checks.rows import GLASS, example, graphene
from exact import common, stack, strip, wire
from scipy import constants, optimize

import qnm_fenicsx as qnm
from qnm_fenicsx.units import THz, deg, eV, from_wavelength, nm, um


def test_left_and_right_modes_are_biorthonormal_without_a_mirror():
    modes = replace(lopsided_cell(), band=(3 * THz, 12 * THz)).modes().physical
    assert len(modes) >= 4
    assert np.abs(modes.overlaps() - np.eye(len(modes))).max() < 2e-9
    point = (1 * um, 3 * um)
    assert np.abs(modes[0].left.electric(point)[:2] / modes[0].electric(point)[:2] - 1).min() > 0.05


def oblique_strips():
    return metasurface(angle=35 * deg), (1 * um, 3 * um)


def crystal_off_its_axes():
    lattice = qnm.Structure(qnm.Crystal(period=(1 * um, 1.3 * um)), [qnm.Circle(0.3 * um, GLASS)])
    model = qnm.Model(lattice, band=(150 * THz, 200 * THz), bloch_vector=(1.1 / um, 0.6 / um))
    return model, (0.1 * um, 0.45 * um)


@pytest.mark.parametrize("posed", [oblique_strips, crystal_off_its_axes])
def test_mirrored_left_modes_are_those_of_transposed_solves(posed, monkeypatch):
    model, point = posed()
    assert model.problem.is_reversible
    mirrored = model.modes().physical
    monkeypatch.setattr(type(model.problem), "is_reversible", False)
    solved = replace(model).modes().physical
    assert len(solved) > 0
    assert mirrored.frequencies == pytest.approx(solved.frequencies, rel=1e-11, abs=0)
    for ours, theirs in zip(mirrored, solved, strict=True):
        expected = theirs.left.electric(point)
        assert ours.left.electric(point) == pytest.approx(expected, abs=1e-7 * abs(expected).max())


@pytest.mark.slow
def test_a_mirror_gives_no_left_modes_of_a_gyrotropic_medium():
    rod = qnm.Circle(0.3 * um, qnm.Medium(epsilon=[[4, 0, 0], [0, 5, 1j], [0, -1j, 3]]))
    lattice = qnm.Structure(qnm.Crystal(period=(1 * um, 1.3 * um)), [rod])
    mesh = qnm.MeshOptions(degree=3)
    model = qnm.Model(lattice, band=(150 * THz, 200 * THz), bloch_vector=(1.1 / um, 0), mesh=mesh)
    modes = model.modes()
    assert len(modes) > 0
    assert max(mode.residual for mode in modes) < 1e-9


def test_the_norm_is_the_papers_integral():
    """Its terms are assembled here from the fields alone, in SI, with the sheet and the η term."""
    model = metasurface(angle=20 * deg)
    mode, problem = model.modes().nearest(7.47 * THz), model.problem
    from dolfinx import fem

    omega, unit, mesh = 2 * np.pi * mode.frequency, problem.unit, problem.space.mesh
    eta, cells = np.sin(20 * deg), problem.space.cells

    def per_cell(values):
        function = fem.Function(fem.functionspace(mesh, ("DG", 0)))
        function.x.array[:] = values
        return function

    s = per_cell(np.where(cells.stretched[:, 1], problem.grid.stretch, 1))
    epsilon = constants.epsilon_0 * per_cell(
        np.where(cells.corners[..., 1].mean(1) < 0, 1.45**2, 1)
    )
    mu = constants.mu_0 * s / per_cell(problem.space.curl_weights[:, 2])

    def magnetic(e, side):
        curl = (e[1].dx(0) - e[0].dx(1)) / unit - 1j * side * omega / constants.c * eta * e[1]
        return 1j * curl / (omega * mu)

    e, left = mode.function, mode.left.function
    h, left_h = magnetic(e, 1), magnetic(left, -1)
    density = epsilon * (s * left[0] * e[0] + left[1] * e[1] / s) - mu * left_h * h
    density -= eta / constants.c * (left[1] * h - left_h * e[1])
    bulk = fem.assemble_scalar(
        fem.form(density * unit**2 * ufl.dx(metadata={"quadrature_degree": 10}))
    )

    # x = sin θ takes the root out of the field at the strip's ends.
    angles, weights = np.polynomial.legendre.leggauss(400)
    x, weights = 2.5 * um * np.sin(angles * np.pi / 2), weights * np.cos(angles * np.pi / 2)
    points = np.column_stack([x, 0 * x])
    along = (
        (mode.left.electric(points) * mode.electric(points))[:, 0] @ weights * 2.5 * um * np.pi / 2
    )
    sigma, step = common.graphene(0.3, 40e-12), 1e-5 * mode.frequency
    slope = (sigma(mode.frequency + step) - sigma(mode.frequency - step)) / (4 * np.pi * step)
    assert abs(bulk - 1j * slope * along - 1) < 1e-6
    assert abs(bulk - 1) > 0.4


def test_the_amplitudes_are_the_papers():
    model = example("strip").model(band=(7.4 * THz, 7.53 * THz))
    spectrum = model.spectrum(7.47 * THz)
    mode = spectrum.modes[0]
    x, weights = np.polynomial.legendre.leggauss(300)
    field = mode.electric(np.column_stack([2.5 * um * x, 0 * x]))[:, 0]
    current = -1j * common.graphene(0.3, 40e-12)(mode.frequency) * field
    background = 1e5 * 2 / (1 + 1.45)
    expected = (
        current @ weights * 2.5 * um * background / (2 * np.pi * (mode.frequency - 7.47 * THz))
    )
    found = spectrum["re_a_mode_0"] + 1j * spectrum["im_a_mode_0"]
    assert found == pytest.approx([expected], rel=3e-5, abs=0)
    assert spectrum["share_remainder"][0] < 0.1 < 0.9 < spectrum["share_mode_0"][0]


@pytest.mark.parametrize("polarization", ["TM", "TE", "RCP"])
def test_the_quick_products_are_those_of_the_ufl_matrices(polarization):
    tensor = (
        np.array([[4, 1j, 0.2], [-1j, 5, 0], [0.2, 0, 3]]) if polarization == "RCP" else (4, 5, 3)
    )
    rod = qnm.Circle(1 * um, qnm.Medium(epsilon=tensor, mu=(1, 2, 1.5)))
    structure = qnm.Structure(qnm.Stack(below=GLASS, period=4 * um), [rod])
    light, mesh = (
        qnm.PlaneWave(polarization, angle=30 * deg),
        qnm.MeshOptions(degree=3, accuracy=1e-2),
    )
    operator = qnm.Model(structure, light, band=(20 * THz, 21 * THz), mesh=mesh).problem.operator
    x = np.random.default_rng(1).standard_normal((1, 2 * operator.size)).view(complex)
    assert len(operator.terms) == 3
    for term in operator.terms:
        for transpose in (False, True):
            by_matrix = replace(term, cellwise=None).apply(x, transpose)
            assert (
                np.abs(term.apply(x, transpose) - by_matrix).max() < 1e-11 * np.abs(by_matrix).max()
            )


def test_solving_even_and_odd_fields_apart_loses_no_mode():
    model = example("coated-wire").model(band=(4 * THz, 13 * THz))
    whole = replace(model, mesh=qnm.MeshOptions(use_symmetry=False)).modes()
    assert len(whole) == 8
    assert whole.frequencies == pytest.approx(model.modes().frequencies, rel=1e-6, abs=0)
    assert np.abs(whole.overlaps() - np.eye(8)).max() < 1e-9


def test_a_chosen_mirror_gives_that_half_of_the_modes_and_the_same_spectrum():
    model = example("strip").model(band=(5 * THz, 9 * THz))
    half = replace(model, mesh=qnm.MeshOptions(mirrors={"x": "pec"}))
    (mode,), whole = half.modes(), model.modes().nearest(7.46 * THz)
    assert mode.frequency == pytest.approx(whole.frequency, rel=1e-11, abs=0)
    point = (-1.3 * um, 0.2 * um)
    assert mode.electric(point) ** 2 == pytest.approx(whole.electric(point) ** 2, rel=1e-11, abs=0)
    for name in ("p_absorbed", "p_scattered"):
        assert half.spectrum(7.47 * THz)[name] == pytest.approx(
            model.spectrum(7.47 * THz)[name], rel=1e-9, abs=0
        )
    with pytest.raises(qnm.InputError, match="symmetry of the mirrors"):
        replace(model, mesh=qnm.MeshOptions(mirrors={"x": "pmc"})).spectrum(7.47 * THz)


def test_exactly_degenerate_modes_are_all_found():
    """An empty square lattice has its eight second-shell waves at one frequency."""
    structure = qnm.Structure(qnm.Crystal(period=(1 * um, 1 * um)))
    expected = np.sqrt(5) * from_wavelength(1 * um)
    mesh = qnm.MeshOptions(degree=7, accuracy=1e-10, use_symmetry=False)
    modes = qnm.Model(
        structure, qnm.PlaneWave("TE"), band=(0.98 * expected, 1.02 * expected), mesh=mesh
    ).modes()
    assert modes.frequencies == pytest.approx([expected] * 8, rel=1e-9, abs=0)
    assert np.abs(modes.overlaps() - np.eye(8)).max() < 1e-11


def test_a_strip_may_cross_the_edge_of_its_cell():
    exact = strip.Strip(
        5 * um, common.graphene(0.3, 40e-12), stack.Stack(below=1.45**2), 8 * um, 0.3
    )
    shape = qnm.Strip(5 * um, graphene(-0.3), center=(3.1 * um, 0))
    structure = qnm.Structure(qnm.Stack(below=GLASS, period=8 * um), [shape])
    modes = qnm.Model(structure, qnm.PlaneWave(angle=0.3), band=(5 * THz, 8 * THz)).modes().physical
    assert modes.frequencies == pytest.approx([exact.mode(2), exact.mode(3)], rel=8e-7, abs=0)


def test_a_strongly_damped_sheet_is_taken_at_the_complex_frequency():
    gap, along = 0.5 * um, 2 * np.pi / (3 * um)
    sheet = graphene(0.3, 0.07)
    layers = [qnm.Layer(qnm.vacuum, gap), sheet, qnm.Layer(qnm.vacuum, gap)]
    structure = qnm.Structure(qnm.Stack(above=qnm.pec, layers=layers, below=qnm.pec, period=3 * um))

    def dispersion(terahertz):
        omega = 2 * np.pi * terahertz * THz
        decay = np.sqrt(along**2 - (omega / constants.c) ** 2)
        sigma = common.graphene(0.3, 0.07e-12)(terahertz * THz)
        return 1 + sigma * decay * np.tanh(decay * gap) / (2j * omega * constants.epsilon_0)

    expected = optimize.newton(dispersion, 9 + 1j) * THz
    assert expected.imag > 0.1 * expected.real
    modes = qnm.Model(structure, band=(0.9 * expected.real, 1.1 * expected.real), min_q=2).modes()
    assert modes.frequencies == pytest.approx([expected] * 2, rel=3e-9, abs=0)


def test_a_lossless_mode_in_a_band_of_no_width_has_infinite_q():
    cavity = qnm.Structure(
        qnm.Stack(above=qnm.pec, below=qnm.pec), [qnm.Rectangle((1 * um, 0.6 * um), qnm.vacuum)]
    )
    expected = from_wavelength(2 * um)
    band = (expected * (1 - 1e-6), expected * (1 + 1e-6))
    (mode,) = qnm.Model(cavity, band=band, min_q=1e12).modes()
    assert mode.frequency == pytest.approx(expected, rel=1e-11, abs=0)
    assert mode.q == np.inf


def test_modes_of_a_metal_corner_are_not_called_physical():
    """Between ε = −3 and −1/3 a right-angled corner has no modes of finite energy."""
    metal = qnm.Medium(epsilon=1, poles=[qnm.Pole(2000 * THz, damping=2 * THz)])
    structure = qnm.Structure(qnm.Stack(), [qnm.Rectangle((30 * nm, 30 * nm), metal)])
    with pytest.warns(qnm.AccuracyWarning, match="ill posed from 1080 to 1200 THz"):
        modes = qnm.Model(structure, qnm.PlaneWave(), band=(1080 * THz, 1200 * THz)).modes()
    assert len(modes) >= 2
    assert {mode.kind for mode in modes} == {"mesh"}


def test_a_smooth_mode_beside_a_cusp_is_physical():
    """A rounded bar meets its spacer in two cusps, whose cells hold a share of any field."""
    gold = qnm.Medium(epsilon=1, poles=[qnm.Pole(2100 * THz, damping=15 * THz)])
    layers = [qnm.Layer(qnm.Medium(index=3.5), 20 * nm)]
    bar = qnm.Rectangle((100 * nm, 30 * nm), gold, center=(0, 15 * nm), corner_radius=8 * nm)
    structure = qnm.Structure(qnm.Stack(layers=layers, below=gold, period=300 * nm), [bar])
    model = qnm.Model(structure, band=(250 * THz, 400 * THz))
    modes, finer = model.modes(), replace(model, mesh=qnm.MeshOptions(refinement=1.5)).modes()
    assert modes.frequencies == pytest.approx(finer.frequencies, rel=5e-7, abs=0)
    assert {mode.kind for mode in modes} == {"qnm"}


def test_modes_near_a_material_pole_are_physical_only_if_resolved():
    pole = qnm.Pole(100 * THz, resonance=300 * THz, damping=1 * THz)
    model = wire_model(
        qnm.Medium(epsilon=2, poles=[pole]), 200 * nm, qnm.PlaneWave("TE"), (280 * THz, 297 * THz)
    )
    exact = wire.Wire(200 * nm, common.lorentz(100 * THz, 1 * THz, 300 * THz, 2))
    found = model.modes().physical.frequencies
    assert len(found) >= 3
    for frequency in found:
        errors = []
        for order in range(8):
            with np.errstate(all="ignore"):
                try:
                    errors.append(abs(exact.mode(order, frequency, "TE") / frequency - 1))
                except RuntimeError:
                    errors.append(np.inf)
        assert np.nanmin(errors) < 2e-7


def test_a_band_may_pass_through_a_zero_of_epsilon():
    plasma, metal = 1000 * THz, qnm.Pole(1000 * THz, damping=10 * THz)
    model = wire_model(
        qnm.Medium(epsilon=1, poles=[metal]), 30 * nm, None, (0.9 * plasma, 1.1 * plasma)
    )
    assert len(model.modes().physical) == 0


def plasma_film(band, angle):
    metal = qnm.Medium(epsilon=4, poles=[qnm.Pole(240 * THz, damping=20 * THz)])
    layers = qnm.Stack(layers=[qnm.Layer(metal, 50 * nm)], below=GLASS, period=0.3 * um)
    return qnm.Model(qnm.Structure(layers), qnm.PlaneWave(angle=angle), band=band)


def test_a_films_mode_beside_a_zero_of_epsilon_needs_few_solves(monkeypatch):
    """At an angle the mesh spreads the longitudinal fields, which must not have to converge."""
    monkeypatch.setattr("qnm_fenicsx.solvers.krylov_schur.MOST_SOLVES", 80)

    def dispersion(terahertz):
        epsilons = np.array([1, 4 - 4 * 240**2 / (terahertz**2 - 20j * terahertz), 1.45**2])
        normals = np.sqrt(epsilons - np.sin(0.8) ** 2)
        above, film, below = normals / epsilons
        phase = 2 * np.pi * terahertz * THz / constants.c * normals[1] * 50 * nm
        return above + below + 1j * (film + above * below / film) * np.tan(phase)

    expected = optimize.newton(dispersion, 240 + 13j) * THz
    modes = plasma_film((235 * THz, 260 * THz), 0.8).modes()
    assert modes.frequencies == pytest.approx([expected], rel=5e-8, abs=0)


@pytest.mark.slow
def test_surface_plasmons_near_their_limit_come_with_a_warning(monkeypatch):
    monkeypatch.setattr("qnm_fenicsx.improvement.MOST_MODE_ROUNDS", 1)
    with pytest.warns(qnm.AccuracyWarning, match=r"may be off by .* does not resolve the field"):
        plasma_film((200 * THz, 280 * THz), 0.0).modes()


def test_a_q_beyond_the_absorbers_reach_is_infinite_with_a_bound():
    model = wire_model(
        qnm.Medium(index=3.5), 1 * um, qnm.PlaneWave("TE"), (210 * THz, 213 * THz), min_q=1e5
    )
    modes = model.modes()
    finer = replace(model, mesh=qnm.MeshOptions(degree=7, accuracy=1e-10, margin=2 * um)).modes()
    exact = wire.Wire(1 * um, 3.5**2).mode(12, 211.66 * THz, "TE")
    assert finer.q == pytest.approx([exact.real / (2 * exact.imag)] * 2, rel=2e-6)
    assert list(modes.q) == [np.inf] * 2
    assert (modes.columns["q_lower_bound"] > 1e7).all()
    assert (modes.columns["q_lower_bound"] < finer.q).all()


def test_modes_of_the_absorber_are_told_apart():
    model = metasurface(angle=20 * deg, band=(22.3 * THz, 22.55 * THz), min_q=100)
    modes = model.modes()
    assert modes.physical.frequencies == pytest.approx(
        [22.4938485e12 + 2.24077817e9j], rel=2e-6, abs=0
    )
    assert sum(mode.kind == "pml" for mode in modes) == len(modes) - 1 > 3


def test_a_search_that_is_cut_short_says_so():
    model = example("strip-modes").model(
        band=(5 * THz, 12 * THz), solver=qnm.SolverOptions(max_modes=2)
    )
    with pytest.raises(qnm.SolveError, match=r"between .* THz were not all found.*max_modes"):
        model.modes()


def test_a_fixed_bloch_vector_far_beyond_the_light_line():
    along, sheet = 0.3 / um, graphene(0.3, 10)
    structure = qnm.Structure(qnm.Stack(layers=[sheet], period=2 * um))

    def dispersion(terahertz):
        omega = 2 * np.pi * terahertz * THz
        decay = np.sqrt(along**2 - (omega / constants.c) ** 2)
        return 1 + sheet.conductivity(terahertz * THz) * decay / (2j * omega * constants.epsilon_0)

    expected = optimize.newton(dispersion, 3.5 + 0.01j) * THz
    modes = qnm.Model(structure, band=(2 * THz, 6 * THz), bloch_vector=(along, 0)).modes().physical
    assert modes.frequencies == pytest.approx([expected], rel=2e-7, abs=0)


def test_the_mode_volume_gives_the_purcell_factor_on_resonance():
    model = wire_model(
        qnm.Medium(index=3), 200 * nm, qnm.PlaneWave("TE"), (490 * THz, 520 * THz), min_q=50
    )
    modes, point = model.modes().physical, (140 * nm, 20 * nm)
    assert len(modes) == 2
    frequency = modes[0].frequency.real
    inverse_volume = sum(1 / mode.volume(point, (0, 0, 1)) for mode in modes)
    predicted = (from_wavelength(frequency) / 3 / np.pi) ** 2 * modes[0].q * inverse_volume.real
    purcell = replace(model, light=qnm.Dipole(point, (0, 0, 1e-20))).spectrum(frequency)["purcell"]
    assert purcell[0] > 10
    assert purcell[0] == pytest.approx(predicted, abs=1.5)


@pytest.mark.parametrize("bloch_vector", [None, (1 / um, 0)])
def test_a_cavity_in_a_periodic_conductor_keeps_its_walls(bloch_vector):
    cell = qnm.Crystal(period=(2 * um, 2 * um), background=qnm.pec)
    structure = qnm.Structure(cell, [qnm.Rectangle((1 * um, 0.8 * um), GLASS)])
    band = (90 * THz, 260 * THz)
    modes = qnm.Model(structure, qnm.PlaneWave("TE"), band=band, bloch_vector=bloch_vector).modes()
    expected = constants.c * np.hypot([1, 2], 1 / 0.8) / (2.9 * um)
    assert modes.frequencies == pytest.approx(expected, rel=1e-9, abs=0)


def test_a_drude_law_near_the_interband_edge_warns():
    structure = qnm.Structure(qnm.Stack(), [qnm.Strip(50 * nm, graphene(0.1))])
    with pytest.warns(qnm.AccuracyWarning, match="interband edge"):
        qnm.Model(structure, band=(30 * THz, qnm.units.from_energy(0.18 * eV))).size()
