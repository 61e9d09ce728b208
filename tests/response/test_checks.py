"""Stacks that rules of thumb get wrong, and the checks that catch what the rules miss."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from checks import trial
from checks.materials import shares
from checks.rows import graphene
from exact import common, emitter, grating, layered, stack, strip, wire

import qnm_fenicsx as qnm
from qnm_fenicsx.meshing.wedges import exponents
from qnm_fenicsx.response.checks import power_faults
from qnm_fenicsx.units import THz, deg, from_wavelength, nm, um

F = from_wavelength(10 * um)


def at(frequency, structure, light, **options):
    return qnm.Model(structure, light, band=(frequency, frequency), **options)


def dipole_over(layers, below, height, axis, **options):
    own, exact = trial.stacks(layers, below)
    dipole = qnm.Dipole((0, height), np.eye(3)[axis])
    return at(F, qnm.Structure(own), dipole, **options), exact


@pytest.mark.parametrize("number", range(len(trial.FAMILIES)))
@pytest.mark.slow
def test_random_structures(number):
    outcome = trial.attempt(0, 16 + number)
    assert outcome.warnings == []
    assert outcome.error < 1e-4


@pytest.mark.parametrize("epsilon", [-0.4 - 0.08j, (2.5 - 0.01j, -1.5 - 0.3j)])
def test_a_dipole_feeds_a_backward_wave(epsilon):
    model, exact = dipole_over([(epsilon, 400 * nm)], 1.0, 250 * nm, 1)
    assert (model.stages.resolution.guided_wavenumbers.real < 0).any()
    expected = emitter.purcell_factor(exact, F, 250 * nm, 1)
    assert model.spectrum(F)["purcell"] == pytest.approx([expected], rel=4e-3)


def test_a_backward_wave_that_outlasts_its_lead_in_gets_a_warning(monkeypatch):
    monkeypatch.setitem(qnm.meshing.exterior.MOST_LEAD_IN, 2, 5)
    model, _ = dipole_over([(-0.4 - 1e-4j, 400 * nm)], 1.0, 250 * nm, 1)
    with pytest.warns(qnm.AccuracyWarning) as caught:
        model.spectrum(F, method="full-wave")
    assert any("guides a backward wave" in str(warning.message) for warning in caught)


def test_a_sweep_across_a_guides_cutoff():
    gap, ratios = 5 * um, np.array([0.9, 0.998, 1.002, 1.1])
    guide = qnm.Stack(above=qnm.pec, layers=[qnm.Layer(qnm.vacuum, gap)], below=qnm.pec)
    structure = qnm.Structure(guide, [qnm.Circle(gap / 20, qnm.vacuum, center=(0, -0.8 * gap))])
    model = qnm.Model(structure, qnm.Dipole((0, -gap / 2), (0, 0, 1)), band=(0.9 * F, 1.1 * F))
    expected = (4 / np.pi / np.sqrt(ratios**2 - 1 + 0j)).real
    assert model.spectrum(ratios * F)["purcell"] == pytest.approx(expected, abs=4e-6)


def test_a_slab_does_not_depend_on_the_azimuth():
    slab = qnm.Rectangle((3 * um, 1 * um), qnm.Medium(index=3))
    structure = qnm.Structure(qnm.Stack(period=3 * um), [slab])
    light = qnm.PlaneWave("TM", angle=85 * deg, azimuth=80 * deg)
    expected = layered.multilayer(stack.Stack(1, [stack.Layer(9, 1 * um)], 1), F, 85 * deg)
    assert shares(at(F, structure, light).spectrum(F))[0] == pytest.approx(expected, abs=4e-6)


def test_a_grating_on_its_rayleigh_anomaly():
    bar = qnm.Rectangle((4 * um, 2 * um), qnm.Medium(epsilon=4), center=(0, 1 * um))
    structure = qnm.Structure(qnm.Stack(below=qnm.Medium(epsilon=2), period=10 * um), [bar])
    model = at(F, structure, qnm.PlaneWave("TE"))
    expected = grating.Grating(10 * um, 4 * um, 2 * um, 4, below=2).fractions(
        F * (1 + 1e-12), 0, "TE"
    )
    assert shares(model.spectrum(F))[0] == pytest.approx(expected, abs=2e-3)


def test_a_strip_on_a_polar_half_space():
    own, exact = trial.stacks([], -3 - 0.2j)
    model = at(F, qnm.Structure(own, [qnm.Strip(150 * nm, graphene(0.5, 0.4))]), qnm.PlaneWave())
    expected = strip.Strip(150 * nm, common.graphene(0.5, 0.4e-12), exact).powers(F)
    assert model.spectrum(F)["p_absorbed"] == pytest.approx([expected.absorbed], rel=4e-3, abs=0)


def ribbons_on_a_hyperbolic_layer(**options):
    own, exact = trial.stacks([((-4 - 0.15j, 3 - 0.01j), 150 * nm)], 2.0, 120 * nm)
    structure = qnm.Structure(own, [qnm.Strip(60 * nm, graphene(0.4, 0.5))])
    sigma = common.graphene(0.4, 0.5e-12)
    powers = strip.Strip(60 * nm, sigma, exact, 120 * nm, span=256.0).powers(F)
    return at(F, structure, qnm.PlaneWave(), **options), powers.absorbed


def test_cells_that_miss_the_rays_of_a_hyperbolic_layer_are_split():
    model, expected = ribbons_on_a_hyperbolic_layer()
    cells = model.size().cells
    found = model.spectrum(F, method="full-wave")["p_absorbed"]
    assert model.size().cells > cells
    assert found == pytest.approx([expected], rel=2e-4, abs=0)


def test_a_fault_that_memory_leaves_unmended_is_named_and_estimated():
    model, expected = ribbons_on_a_hyperbolic_layer()
    tight = replace(model, solver=qnm.SolverOptions(max_memory=1.001 * model.size().memory))
    words = r"off by [\d.]+ %: .* near \(.+\) nm.*max_memory.*Lower the mesh's accuracy"
    with pytest.warns(qnm.AccuracyWarning, match=words):
        found = tight.spectrum(F, method="full-wave")["p_absorbed"][0]
    assert abs(found / expected - 1) < tight.stages.unmended


def test_a_half_space_of_negative_index_gets_a_warning():
    below = qnm.Medium(epsilon=-2 - 0.001j, mu=-1 - 0.001j)
    rod = qnm.Circle(1 * um, qnm.Medium(index=2), center=(0, 2 * um))
    model = at(F, qnm.Structure(qnm.Stack(below=below, period=6 * um), [rod]), qnm.PlaneWave("TE"))
    with pytest.warns(qnm.AccuracyWarning, match="may be off by"):
        model.spectrum(F, method="full-wave")


def test_negative_and_unbalanced_powers_are_faults():
    columns = {"pump_hz": np.array([F, 2 * F]), "p_absorbed": np.array([1.0, -1.0])}
    faults = power_faults(columns | {"p_scattered": np.array([1.0, 3.0])}, True, False)
    assert (faults.breach, faults.breach_cause) == (0.25, "p_absorbed is negative at 59.95849 THz")
    assert power_faults(columns, False, False).breach == 0
    cell = {"p_incident": np.full(2, 2.0), "p_reflected": np.array([0.5, 3.0])}
    assert power_faults(columns | cell, False, False).breach == 0.25


@pytest.mark.parametrize("angle", [0.3, 1.0, np.pi / 2, 2.5])
def test_a_wedge_is_ill_posed_just_within_its_critical_range(angle):
    limit = (2 * np.pi - angle) / angle
    ratios = -np.array([1.03 * limit, 0.97 * limit, 1.1, 1.03 / limit, 0.97 / limit]) - 1e-9j
    powers = exponents([angle, 2 * np.pi - angle], [ratios, np.ones(5)])
    assert list(powers.real < 1e-6) == [False, True, True, True, False]
    conductor = exponents([angle, 2 * np.pi - angle], [np.array([-1e9j]), np.ones(1)])
    assert conductor == pytest.approx([np.pi / (2 * np.pi - angle)], rel=5e-8)


def test_an_ill_posed_tip_is_located():
    corners = np.array([(-300, -100), (300, 0), (-300, 100)]) * nm
    tip = qnm.Structure(qnm.Stack(), [qnm.Polygon(corners, qnm.Medium(epsilon=-9 - 0.2j))])
    with pytest.warns(qnm.AccuracyWarning, match=r"corner at \(300, 0\) nm is ill posed"):
        at(F, tip, qnm.PlaneWave()).field(F)


@pytest.mark.parametrize("call", ["field", "far_field"])
def test_an_inexact_solve_of_a_field_gets_a_warning(call):
    rod = qnm.Structure(qnm.Stack(), [qnm.Circle(2 * um, qnm.Medium(index=3))])
    solver = qnm.SolverOptions(petsc={"pc_type": "ilu", "pc_factor_mat_solver_type": "petsc"})
    with pytest.warns(qnm.AccuracyWarning) as caught:
        getattr(at(F, rod, qnm.PlaneWave("TE"), solver=solver), call)(
            F, *[[0.0]] * (call != "field")
        )
    assert any("linear solver leaves an error" in str(warning.message) for warning in caught)


def test_the_truncation_error_holds_where_little_light_is_scattered():
    own, _ = trial.stacks([(3.0, 3 * nm)], stack.PEC)
    structure = qnm.Structure(own, [qnm.Strip(0.6 * um, graphene(0.4, 1))])
    model = qnm.Model(structure, qnm.PlaneWave(), band=(2 * THz, 2.8 * THz))
    pumps = np.linspace(2, 2.8, 41) * THz
    modal, direct = model.spectrum(pumps), model.spectrum(pumps[::10], method="full-wave")
    error = np.abs(np.sqrt(modal["p_scattered"][::10] / direct["p_scattered"]) - 1).max()
    assert error < 10 * modal["truncation_error"].max()


@pytest.mark.slow
def test_resonances_just_below_an_anomaly_are_physical_and_a_bound_state_has_an_infinite_q():
    bar = qnm.Rectangle((5 * um, 1.2 * um), qnm.Medium(epsilon=2.4))
    structure = qnm.Structure(qnm.Stack(period=10 * um), [bar])
    modes = qnm.Model(structure, qnm.PlaneWave(), band=(0.975 * F, 0.999 * F)).modes().physical
    assert sorted(np.isinf(modes.q)) == [False, True]
    assert modes.columns["q_lower_bound"].max() > 1e7
    # The Fourier modal method finds total reflection on the other one's line.
    leaky, exact = (
        modes[int(modes.q.argmin())].frequency,
        grating.Grating(10 * um, 5 * um, 1.2 * um, 2.4),
    )
    line = [exact.fractions(leaky.real + n * leaky.imag)[0] for n in (-20, -1, -0.5, 0, 0.5, 1, 20)]
    assert max(line) > 0.9 > 10 * max(line[0], line[-1])


@pytest.mark.parametrize("epsilon", [2.5 - 0.005j, 4 - 0.3j])
def test_a_lossy_half_space_has_no_te_modes(epsilon):
    structure = qnm.Structure(qnm.Stack(below=qnm.Medium(epsilon=epsilon), period=10 * um))
    anomaly = F / np.sqrt(epsilon).real
    modes = qnm.Model(structure, qnm.PlaneWave("TE"), band=(0.97 * anomaly, 1.03 * anomaly)).modes()
    assert len(modes) > 0 == len(modes.physical)


def test_with_no_light_both_polarisations_are_listed(tmp_path):
    rod = qnm.Structure(qnm.Stack(), [qnm.Circle(2 * um, qnm.Medium(index=4))])
    model = qnm.Model(rod, band=(12 * THz, 24 * THz), min_q=3)
    model.modes().save(tmp_path / "modes.h5")
    modes = replace(model).load_modes(tmp_path / "modes.h5").physical
    exact = wire.Wire(2 * um, 16)
    expected = [("TE", 1, 13.6), ("TM", 0, 13.6), ("TE", 2, 22.0), ("TM", 1, 21.5)]
    for polarization, order, guess in expected:
        frequency = exact.mode(order, guess * THz, polarization)
        is_it = np.abs(modes.frequencies / frequency - 1) < 1e-6
        assert sum(modes.columns["polarization"][is_it] == polarization) == (2 if order else 1)


def test_tm_modes_that_were_stored_alone_still_open_with_no_light(tmp_path):
    rod = qnm.Structure(qnm.Stack(), [qnm.Circle(2 * um, qnm.Medium(index=4))])
    lit = qnm.Model(rod, qnm.PlaneWave("TM"), band=(12 * THz, 15 * THz))
    lit.modes().save(tmp_path / "modes.h5")
    with warnings.catch_warnings(action="error"):
        modes = replace(lit, light=None).load_modes(tmp_path / "modes.h5")
    assert modes.frequencies == pytest.approx(lit.modes().frequencies, rel=1e-14)
    assert "TM modes alone" in modes.notes[0]
