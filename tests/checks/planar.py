"""Uniform sheets and slabs, against their closed forms."""

import numpy as np
from exact import common, layered, stack
from scipy import constants

import qnm_fenicsx as qnm
from checks.rows import GLASS, SIGMA3, Row, balance, count, graphene, relative
from qnm_fenicsx.units import THz, deg, from_wavelength, um

PUMP = 5 * THz


def harmonic_rows(name, spectrum, expected, harmonic, area, tolerance):
    parts = [part for part in ("reflected", "transmitted", "absorbed") if getattr(expected, part)]
    found = [spectrum[f"p_{part}_{harmonic}"][0] / area for part in parts]
    return relative(name, found, [getattr(expected, part) for part in parts], tolerance)


def slab_modes():
    layers = qnm.Stack(layers=[qnm.Layer(qnm.Medium(index=2), 1 * um)], period=0.2 * um)
    per_micron = from_wavelength(2 * np.pi * um)
    model = qnm.Model(qnm.Structure(layers), band=(1 * per_micron, 7 * per_micron), min_q=1)
    expected = np.pi / 2 * np.arange(1, 5) + 1j * np.log(3) / 2
    modes = model.modes().physical
    for name in ("TM", "TE"):
        found = modes.frequencies[modes.columns["polarization"] == name] / per_micron
        yield relative(f"slab: 4 {name} modes", found, expected, 3e-8)


def universal_sheet():
    sheet = qnm.Sheet(sigma=constants.e**2 / (4 * constants.hbar))
    for name, structure in {
        "in the stack": qnm.Structure(qnm.Stack(layers=[sheet], period=5 * um)),
        "as a shape": qnm.Structure(qnm.Stack(period=5 * um), [qnm.Strip(5 * um, sheet)]),
    }.items():
        spectrum = qnm.Model(structure, qnm.PlaneWave(), band=(PUMP, PUMP)).spectrum(PUMP)
        found = [
            spectrum[key][0] / spectrum["p_incident"][0] for key in ("p_transmitted", "p_absorbed")
        ]
        error = np.abs(np.subtract(found, [0.977463, 0.022409])).max()
        yield Row(f"sheet of e²/4ħ {name}: T and A", error, 1e-6)


def sheet_model(light, period, below=GLASS, harmonic=3, mesh=None, **nonlinear):
    layers = qnm.Stack(layers=[graphene(0.3, 0.2, **nonlinear)], below=below, period=period)
    band = [(PUMP, PUMP), (harmonic * PUMP, harmonic * PUMP)]
    return qnm.Model(qnm.Structure(layers), light, band=band, mesh=mesh or qnm.MeshOptions())


def exact_sheet(light, below=1.45**2, dimension=2):
    sigma, around = common.graphene(0.3, 0.2e-12), stack.Stack(below=below)
    # The powers of an isotropic sheet do not depend on the azimuth.
    azimuth = light.azimuth if dimension == 3 else 0.0
    return layered.UniformSheet(sigma, around, light.angle, tuple(light.jones), azimuth, dimension)


def sheet_third_harmonic():
    for polarization, angle, azimuth, index in (
        ("TM", 0, 0, 1),
        ("TM", 40, 0, 1.45),
        ("TE", -55, 0, 1.45),
        ((1, 0.5j), 30, 25, 1.45),
    ):
        light = qnm.PlaneWave(polarization, angle=angle * deg, azimuth=azimuth * deg, amplitude=1e5)
        model = sheet_model(light, 1 * um, qnm.Medium(index=index), sigma3=SIGMA3)
        expected = exact_sheet(light, index**2).third_harmonic(PUMP, 1e5, SIGMA3)
        name = f"uniform sheet, {polarization} at {angle}°: third harmonic"
        yield harmonic_rows(name, model.third_harmonic(PUMP), expected, 3, 1 * um, 1e-6)


def sheet_second_harmonic():
    tensor = qnm.tmd_monolayer(1e-13j, normal="y", angle=20 * deg)
    for polarization in ("TM", "TE"):
        light = qnm.PlaneWave(polarization, angle=35 * deg, amplitude=1e5)
        spectrum = sheet_model(light, 1 * um, harmonic=2, sigma2=tensor).second_harmonic(PUMP)
        expected = exact_sheet(light).second_harmonic(PUMP, 1e5, tensor)
        name = f"uniform TMD sheet, {polarization} at 35°: second harmonic"
        yield harmonic_rows(name, spectrum, expected, 2, 1 * um, 1e-4)


def slab_harmonics():
    pump, pole = (
        from_wavelength(1.55 * um),
        qnm.Pole(900 * THz, resonance=1200 * THz, damping=5 * THz),
    )
    epsilon = common.lorentz(pole.plasma, pole.damping, pole.resonance, 2.0)
    along_x = np.zeros((3, 3, 3))
    along_x[0, 0, 0] = 1e-10
    medium = qnm.Medium(epsilon=2.0, poles=[pole], chi3=1e-19, chi2=along_x)
    layers = qnm.Stack(layers=[qnm.Layer(medium, 0.8 * um)], below=GLASS, period=0.1 * um)
    for harmonic, chi, tolerance in ((3, 1e-19, 1e-5), (2, 1e-10, 1e-4)):
        band = [(n * pump, n * pump) for n in (1, harmonic)]
        model = qnm.Model(qnm.Structure(layers), qnm.PlaneWave(amplitude=1e7), band=band)
        expected = layered.slab_harmonic(harmonic, pump, 1e7, chi, epsilon, 0.8 * um, below=1.45**2)
        spectrum = model.spectrum(pump, harmonic=harmonic)
        yield harmonic_rows(
            f"slab: harmonic {harmonic}", spectrum, expected, harmonic, 0.1 * um, tolerance
        )


def kerr_sheet():
    """An inductive sheet that the Kerr term makes transparent, and so bistable."""
    sigma, kerr = 1e-4 - 0.03j, 1e-12j
    layers = qnm.Stack(layers=[qnm.Sheet(sigma=sigma, self_kerr=kerr)], period=5 * um)
    model = qnm.Model(qnm.Structure(layers), qnm.PlaneWave(amplitude=1e5), band=(PUMP, PUMP))
    scale, fields = np.linspace(0.5, 6, 12), {}
    for direction, method in (("up", "modal"), ("down", "full-wave")):
        spectrum = model.spectrum(
            PUMP, depletion=True, scale=scale, direction=direction, method=method
        )
        fields[direction] = (
            1e5 * scale * np.sqrt(spectrum["p_transmitted"] / spectrum["p_incident"])
        )
        incident = layered.kerr_incident_amplitude(fields[direction], PUMP, sigma, kerr)
        yield relative(f"Kerr sheet, swept {direction}", incident, 1e5 * scale, 1e-6)
        yield balance(f"Kerr sheet, swept {direction}", spectrum, 1e-6)
    curve = layered.kerr_incident_amplitude(np.linspace(1, 3e5, 30001), PUMP, sigma, kerr)
    folds = curve[1:-1][np.diff(np.sign(np.diff(curve))) != 0]
    between = (folds.min() < 1e5 * scale) & (1e5 * scale < folds.max())
    differs = fields["down"] > 1.01 * fields["up"]
    yield count("Kerr sheet: bistable points", int((differs & between).sum()), int(between.sum()))
    yield count(
        "Kerr sheet: points with one solution", int((~differs).sum()), int((~between).sum())
    )
