"""Pole fits of data and of graphene's Kubo law."""

import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import constants
from scipy.integrate import quad
from threadpoolctl import threadpool_limits

import qnm_fenicsx as qnm
from qnm_fenicsx.materials.kubo import UNIVERSAL_CONDUCTIVITY
from qnm_fenicsx.units import THz, eV, from_energy, from_wavelength, ps, um

F = np.geomspace(150, 600, 40) * THz
BAND = (F[0], F[-1])
METAL = qnm.Medium(
    epsilon=6,
    poles=[
        qnm.Pole(880 * THz, damping=16 * THz),
        qnm.Pole(300 * THz, resonance=700 * THz, damping=120 * THz),
    ],
)


@pytest.fixture(scope="module", autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="module")
def tabulate(tmp_path_factory):
    def tabulate(values, frequencies=F, headings="eps1,eps2"):
        path = tmp_path_factory.getbasetemp() / "table.csv"
        rows = np.column_stack([frequencies, np.real(values), np.imag(values)])
        np.savetxt(path, rows, delimiter=",", header=f"f (Hz),{headings}")
        return qnm.read_material(path, convention="exp(+jwt)")

    return tabulate


def test_a_pole_model_is_recovered_off_the_real_axis(tabulate):
    metal = tabulate(METAL.permittivity(F)).fit(BAND, chi3=1e-19)
    assert (len(metal.poles), metal.valid_band, metal.chi3) == (2, BAND, 1e-19)
    assert metal.poles[0].resonance == 0
    off_axis = F * (1 + 0.1j)
    assert np.allclose(metal.permittivity(off_axis), METAL.permittivity(off_axis), rtol=1e-5)


def test_noise_is_not_fitted_and_the_error_is_honest(tabulate):
    noise = np.random.default_rng(1).normal(size=(2, len(F)))
    exact = METAL.permittivity(F)
    noisy = exact.real * (1 + 0.01 * noise[0]) + 1j * exact.imag * (1 + 0.05 * noise[1])
    data = tabulate(noisy)
    metal = data.fit(BAND)
    error = np.sqrt(np.mean(np.abs(metal.permittivity(F) / noisy - 1) ** 2))
    assert len(metal.poles) == 2
    assert metal.fit.error == pytest.approx(error)
    assert 0.005 < error < 0.02
    assert repr(data.fit(BAND)) == repr(metal) == repr(pickle.loads(pickle.dumps(metal)))
    with pytest.raises(qnm.InputError, match=r"up to 3 poles .* to 0.1 %.* off by 0.9\d % rms"):
        data.fit(BAND, tolerance=1e-3, max_poles=3)


def test_sharp_poles_enter_the_band_only_for_a_line_in_the_data(tabulate):
    smooth = tabulate((3 - 0.3j) + 0 * F).fit(BAND)
    inside = [pole for pole in smooth.poles if F[0] < pole.resonance < F[-1]]
    assert min((pole.damping / pole.resonance for pole in inside), default=1) > 0.399
    line = qnm.SheetPole(1e10, resonance=450 * THz, damping=10 * THz)
    dense = np.linspace(400, 500, 90) * THz
    sigma = qnm.Sheet(sigma=1e-5, poles=[line]).conductivity(dense)
    sheet = tabulate(sigma, dense, "sigma1 (S),sigma2 (S)").fit(dense[[0, -1]])
    [pole] = sheet.poles
    assert (sheet.sigma, pole.weight, pole.resonance, pole.damping) == pytest.approx(
        (1e-5, 1e10, 450 * THz, 10 * THz), rel=1e-11
    )


def test_a_lossless_formula_stays_lossless(tmp_path):
    (tmp_path / "glass.yml").write_text(
        "DATA:\n- type: formula 1\n  wavelength_range: 0.2 7\n  coefficients: 0 1.1 0.09 0.9 10"
    )
    data = qnm.read_material(tmp_path / "glass.yml")
    glass = data.fit(BAND)
    assert [pole.damping for pole in glass.poles] == [0, 0]
    assert np.allclose(glass.permittivity(F), data(F), rtol=1e-5)
    one = from_wavelength(um)
    assert data.fit((one, one)).valid_band == pytest.approx((one / 1.1**0.5, one * 1.1**0.5))


def test_doubts_are_voiced(tabulate):
    with pytest.warns(qnm.AccuracyWarning, match="sign of gain at 1 of 40"):
        tabulate(np.where(F[5] == F, 2 + 0.01j, 2 - 0.01j * (F / F[-1]))).fit(BAND)
    with pytest.warns(qnm.AccuracyWarning, match="misses the loss"):
        tabulate(np.where(F[30] < F, 4 - 0.02j, 4)).fit(BAND, max_poles=2)
    with pytest.warns(qnm.AccuracyWarning, match="misses the loss.* at 150 THz"):
        tabulate(np.where(F[0] == F, 4, 4 - 0.02j * F / F[-1])).fit(BAND, max_poles=1)
    spike = METAL.permittivity(F) * np.where(F[9] == F, 1.2, 1)
    with pytest.warns(qnm.AccuracyWarning, match=f"off by 1. % at {F[9] / THz:.5g} THz"):
        tabulate(spike).fit(BAND, max_poles=2)


@settings(derandomize=True, deadline=None, max_examples=12, database=None)
@given(st.integers(0, 2**32), st.booleans())
def test_a_fit_of_anything_is_stable_and_passive(tabulate, seed, is_sheet):
    random = np.random.default_rng(seed)
    walk = np.cumsum(random.normal(size=(2, len(F))), axis=1) / 10
    loss, reactive = np.abs(walk[0] + 1) - 0.1, walk[1] + random.normal(0, 5)
    data = (
        tabulate(loss + 1j * reactive, headings="sigma1 (mS),sigma2 (mS)")
        if is_sheet
        else tabulate(reactive - 1j * loss)
    )
    with warnings.catch_warnings(action="ignore", category=qnm.AccuracyWarning):
        material = data.fit(BAND, tolerance=0.99, max_poles=3)
    everywhere = np.geomspace(1e6, 1e20, 500)
    assert all(pole.damping >= 0 and pole.resonance >= 0 for pole in material.poles)
    if is_sheet:
        assert material.conductivity(everywhere).real.min() >= 0
    else:
        assert material.permittivity(everywhere).imag.max() <= 0


def test_the_plot_holds_data_and_fit(tabulate):
    data, fit = tabulate(METAL.permittivity(F)).fit(BAND).fit.plot().axes[0].lines
    assert np.allclose([data.get_ydata(), fit.get_ydata()], METAL.permittivity(F).real, rtol=1e-4)


@pytest.mark.parametrize(
    ("fermi", "tau", "kelvin"), [(0.3, 0.1, 300), (-0.2, 1, 30), (0, 0.02, 300)]
)
def test_kubo_law_against_its_integral(fermi, tau, kelvin):
    carriers = {"fermi_level": fermi * eV, "relaxation_time": tau * ps, "temperature": kelvin}
    thermal = constants.k * kelvin / eV

    def interband(photon):
        energy = photon - 1j * constants.hbar / (tau * ps * eV)

        def integrand(e):
            blocked = 1 - np.tanh(np.array([e + fermi, e - fermi]) / (2 * thermal)).mean()
            return blocked / (energy**2 - 4 * e**2)

        peaks = [abs(fermi), photon / 2]
        integral = quad(integrand, 0, 3, points=peaks, complex_func=True, limit=300)[0]
        return UNIVERSAL_CONDUCTIVITY * (1 + 4j * energy / np.pi * integral)

    photons = np.array([0.02, 0.39, 0.6, 1.5])
    frequencies = from_energy(photons * eV)
    expected = qnm.Graphene(**carriers).conductivity(frequencies) + list(map(interband, photons))
    assert np.allclose(qnm.kubo_graphene(**carriers)(frequencies), expected, rtol=1e-7, atol=0)


def test_cold_kubo_law_steps_to_the_universal_conductivity():
    sigma = qnm.kubo_graphene(0.3 * eV, np.inf, 0)(from_energy(np.array([0.59, 0.61]) * eV))
    assert sigma.real / UNIVERSAL_CONDUCTIVITY == pytest.approx([0, 1], abs=1e-9)


@pytest.mark.parametrize(("band", "error"), [((7, 23), 1e-5), ((60, 140), 1e-3)])
def test_kubo_fit(band, error):
    law = qnm.kubo_graphene(0.4 * eV, 1 * ps, 300)
    graphene = law.fit(np.multiply(band, THz), sigma3=1e-18j)
    between = np.linspace(*band, 77) * THz
    assert np.abs(graphene.conductivity(between) / law(between) - 1).max() < error
    assert graphene.fit.data is law
