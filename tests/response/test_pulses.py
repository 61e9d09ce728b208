"""Pulses, two pumps and depletion: their files, their warnings and the input that they refuse."""

from dataclasses import replace

import numpy as np
import pytest
from checks.rows import GLASS, SIGMA3, graphene

import qnm_fenicsx as qnm
from qnm_fenicsx.materials.readers.spectra import read_spectrum
from qnm_fenicsx.response import depletion
from qnm_fenicsx.units import THz, from_wavelength, fs, ps, um

PUMP = 5 * THz
STEADY, PULSED = qnm.PlaneWave(amplitude=1e5), qnm.PlaneWave(amplitude=1e5, duration=3 * ps)


def sheet(light=STEADY, second=None, below=GLASS, **nonlinear):
    layers = [graphene(0.3, 0.2, **nonlinear or {"sigma3": SIGMA3})]
    structure = qnm.Structure(qnm.Stack(layers=layers, below=below))
    second = second and replace(STEADY, frequency=second)
    return qnm.Model(structure, light, band=(PUMP, PUMP), second_light=second)


NARROW = qnm.Medium(index=1.45, valid_band=(4.9 * THz, 16 * THz))
TABLE = {10 * THz: SIGMA3, 15.1 * THz: 2 * SIGMA3}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sheet().spectrum(PUMP, duration=100 * fs), "100 fs .* 5 THz.* zero frequency"),
        (lambda: sheet(PULSED, below=NARROW).spectrum(PUMP), r"pulse's spectrum, from 4\.5.*4\.9"),
        (lambda: sheet(PULSED, sigma3=TABLE).third_harmonic(PUMP), r"covers 10 .*15\.1 THz"),
        (lambda: sheet(second=2 * PUMP).spectrum(PUMP, mixing=(2, -1)), "0 at f₁ = 5 THz.* 10 THz"),
        (lambda: sheet(second=PUMP).spectrum(PUMP, mixing=(3, -1)), "second or third order"),
        (lambda: sheet(second=PUMP).spectrum(PUMP, mixing=(1, 1)), "chi2 or sigma2"),
        (lambda: sheet().spectrum(PUMP, mixing=(2, 1)), "needs a second_light"),
        (lambda: sheet(PULSED).third_harmonic(PUMP, depletion=True), "undepleted"),
        (lambda: sheet().pulse(PUMP), "no pulse"),
        (lambda: qnm.PlaneWave(duration=1), "in seconds"),
        (lambda: qnm.PlaneWave(spectrum=([4e12, 5e12, 6e12], [0, 1, 0.5])), "6 THz with 50%"),
        (lambda: qnm.PlaneWave(spectrum=([4e12, 5e12, 6e12], [-40, 0, -40])), "not in dB"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(qnm.InputError, match=message):
        call()


def test_a_strong_pulse_gets_a_warning():
    with pytest.warns(qnm.AccuracyWarning, match="is converted.*Lower its amplitude"):
        sheet(replace(PULSED, amplitude=1e8)).third_harmonic(PUMP)


def test_a_table_of_coefficients_is_interpolated_at_the_generated_frequency():
    table = {10 * THz: SIGMA3, 20 * THz: 3 * SIGMA3}
    band = {"band": [(PUMP, PUMP), (3 * PUMP, 3 * PUMP)]}
    found, plain = (replace(sheet(sigma3=s), **band).third_harmonic(PUMP) for s in (table, SIGMA3))
    assert found["p_reflected_3"] == pytest.approx(4 * plain["p_reflected_3"], rel=1e-9, abs=0)


def test_a_spectrum_over_wavelength_keeps_its_energy(tmp_path):
    wavelengths = np.linspace(0.6, 1.0, 401)
    rows = "".join(f"{w};{np.exp(-(((w - 0.8) / 0.04) ** 2))}\n" for w in wavelengths)
    (tmp_path / "laser.csv").write_text(f"Wavelength (um);Intensity (a.u.)\n{rows}")
    frequencies, densities = read_spectrum(tmp_path / "laser.csv")
    is_blue = frequencies >= from_wavelength(0.79999 * um) * (1 - 2e-5)
    blue = np.trapezoid(densities[is_blue], frequencies[is_blue])
    assert blue / np.trapezoid(densities, frequencies) == pytest.approx(0.5, abs=1e-4)


def test_a_point_that_did_not_converge_is_marked(monkeypatch):
    monkeypatch.setattr(depletion, "MOST_PASSES", 1)
    model = sheet(self_kerr=1e-13j)
    with pytest.warns(
        qnm.AccuracyWarning, match="did not converge at 1 points, the first at 5 THz"
    ):
        monkeypatch.setattr(depletion, "from_rest", lambda *_: None)
        spectrum = model.spectrum(PUMP, depletion=True)
    assert (spectrum["converged"], spectrum["stable"]) == (0, 0)
    assert np.isnan(spectrum["p_absorbed"]).all()


def test_a_case_names_its_pulse_and_its_coefficients(tmp_path):
    rows = "".join(f"{f},{np.exp(-(((f - 5) / 0.1) ** 2))}\n" for f in np.linspace(4.4, 5.6, 121))
    (tmp_path / "laser.csv").write_text(f"frequency (THz),intensity\n{rows}")
    (tmp_path / "case.toml").write_text(
        '[materials.sheet]\nmodel = "sheet"\nsigma = "1 mS"\n'
        'sigma3 = { "10 THz" = "1e-18j", "20 THz" = "1e-18j" }\n'
        '[stack]\nlayers = [{ material = "sheet" }]\n'
        '[light]\nspectrum = "laser.csv"\namplitude = "1 kV/cm"\n[spectrum]\nharmonic = 3\n'
    )
    case = qnm.read_case(tmp_path / "case.toml")
    spectrum = case.solve(case.model())["spectrum"]
    assert spectrum.frequencies == pytest.approx([PUMP])
    # A Gaussian spectrum of this width has ∫ |envelope|² dt = 1 / (2 √π · 0.1 THz).
    fluence = 1e10 / (2 * 376.730313) / (2 * np.sqrt(np.pi) * 0.1 * THz)
    assert spectrum["energy_incident"] == pytest.approx(fluence, rel=1e-4, abs=0)
    assert spectrum.unit("energy_reflected_3") == "J/m^2"
