"""Wires, gratings and crystals in 2D, against series, published values and full-wave solves."""

import numpy as np
from exact import common, quasistatic, wire
from exact.regenerate import COATED_WIRE
from scipy.special import jn_zeros, jnp_zeros

import qnm_fenicsx as qnm
from checks.rows import (
    GLASS,
    Row,
    against_full_wave,
    balance,
    count,
    example,
    graphene,
    nearest,
    relative,
)
from qnm_fenicsx.units import THz, deg, from_wavelength, nm, rad_per_s, um

GOLD = qnm.Medium(
    epsilon=1, poles=[qnm.Pole(1.25913e16 * rad_per_s, damping=1.41022e14 * rad_per_s)]
)


def wire_model(medium, radius, light, band, **options):
    structure = qnm.Structure(qnm.Stack(), [qnm.Circle(radius, medium)])
    return qnm.Model(structure, light, band=band, **options)


def plasmonic_crystal():
    """Lalanne and others, JOSA A 36, 686 (2019); the values are recomputed ones."""
    period = 149.6 * nm
    modes = example("plasmonic-crystal").model().modes().physical
    scaled = modes.frequencies / from_wavelength(period)
    yield relative("plasmonic crystal: frequency", scaled, 0.2310737 + 0.00014401j, 4e-7)
    yield relative(
        "plasmonic crystal: normalised Hz", abs(modes[0].magnetic((0, 0))[2]) * period, 505.07, 4e-5
    )


def groove_grating():
    """Gras, Yan and Lalanne, Opt. Lett. 44, 3494 (2019); the values are recomputed ones."""
    found = example("groove-grating").model().modes().physical.frequencies / THz
    yield relative("grooves in gold: Re f", found.real, [417.875, 635.55], 9e-5)
    yield relative("grooves in gold: Im f", found.imag, [22.90, 2.249], 5e-4)


def dielectric_cylinder():
    model = wire_model(qnm.Medium(index=3), 200 * nm, qnm.PlaneWave("TE"), (380 * THz, 410 * THz))
    wavelengths = from_wavelength(model.modes().physical.frequencies) / nm
    yield relative("cylinder, TE order 3, twice", wavelengths, [760.686648 - 7.947711j] * 2, 4e-7)


def gold_wire():
    frequency, gold = from_wavelength(400 * nm), qnm.Medium(epsilon=-1.0782 - 5.8089j)
    spectrum = wire_model(gold, 50 * nm, qnm.PlaneWave(), (frequency, frequency)).spectrum(
        frequency
    )
    found = [
        spectrum[f"cross_section_{part}"][0] / (100 * nm) for part in ("absorbed", "scattered")
    ]
    yield relative("gold wire: cross-sections", found, [0.9089500, 0.8018061], 2e-6)


def magnetic_wire():
    epsilon, mu, pumps = 4 - 0.3j, 2 - 0.2j, np.array([100, 140]) * THz
    for polarization in ("TM", "TE"):
        light = qnm.PlaneWave(polarization, angle=25 * deg)
        spectrum = wire_model(qnm.Medium(epsilon=epsilon, mu=mu), 300 * nm, light, pumps).spectrum(
            pumps
        )
        expected = [wire.Wire(300 * nm, epsilon, mu).cross_sections(f, polarization) for f in pumps]
        found = np.transpose(
            [spectrum[f"cross_section_{part}"] for part in ("absorbed", "scattered")]
        )
        yield relative(
            f"lossy magnetic wire, {polarization}: cross-sections", found, expected, 3e-6
        )


def narrow_ribbon():
    expected = np.array(
        quasistatic.ribbon_modes(2 * nm, common.graphene(0.4, 1e-12), (1 + 1.45**2) / 2)
    )
    # The Drude law is kept beyond its range here, as in the formula.
    sheet = qnm.Sheet(poles=graphene(0.4, 1).poles)
    structure = qnm.Structure(qnm.Stack(below=GLASS), [qnm.Strip(2 * nm, sheet)])
    modes = qnm.Model(structure, band=(0.9 * expected[0].real, 1.05 * expected[-1].real)).modes()
    yield relative("ribbon 2 nm wide: 4 modes", modes.physical.frequencies, expected, 1e-4)


def gyrotropic_wire():
    epsilon, gyration, radius = 9 - 0.02j, 1.5, 200 * nm
    tensor = [[epsilon, 1j * gyration, 0], [-1j * gyration, epsilon, 0], [0, 0, epsilon]]
    exact, pumps = wire.Wire(radius, epsilon, gyration=gyration), np.linspace(340, 440, 9) * THz
    model = wire_model(qnm.Medium(epsilon=tensor), radius, qnm.PlaneWave(), pumps[[0, -1]])
    modes = model.modes().physical
    expected = sorted((exact.mode(order, 385 * THz) for order in (2, -2)), key=np.real)
    yield relative("gyrotropic wire: orders ±2", nearest(modes, expected), expected, 2e-7)
    yield Row(
        "gyrotropic wire: biorthonormal", np.abs(modes.overlaps() - np.eye(len(modes))).max(), 1e-9
    )
    powers = [exact.powers(f).scattered for f in pumps]
    yield relative(
        "gyrotropic wire: scattering", model.spectrum(pumps)["p_scattered"], powers, 3e-6
    )
    yield against_full_wave("gyrotropic wire", model, pumps, every=4)


def rod_on_gold_under_graphene():
    silica = qnm.Medium.sellmeier(
        [0.6961663, 0.4079426, 0.8974794],
        np.array([0.0684043, 0.1162414, 9.896161]) * um,
        chi3=2e-22,
    )
    layers = qnm.Stack(layers=[qnm.Layer(GOLD, 40 * nm)], below=GLASS)
    coating = qnm.Sheet(sigma=6.1e-5, sigma3=1e-23j)
    rod = qnm.Circle(400 * nm, silica, center=(0, 400 * nm), coating=coating)
    pumps = np.linspace(150, 170, 9) * THz
    band = [n * pumps[[0, -1]] for n in (1, 3)]
    model = qnm.Model(
        qnm.Structure(layers, [rod]), qnm.PlaneWave(angle=20 * deg, amplitude=1e7), band=band
    )
    yield against_full_wave("χ₃ rod on gold, under graphene", model, pumps, every=4, harmonic=3)


def grating(material, polarization, harmonic, sheets=()):
    layers = qnm.Stack(
        layers=[qnm.Layer(material, 150 * nm), *sheets], below=GLASS, period=600 * nm
    )
    tooth = qnm.Polygon(np.array([(-200, 0), (150, 0), (100, 120), (-200, 60)]) * nm, material)
    pumps = np.linspace(200, 236, 13) * THz
    light = qnm.PlaneWave(polarization, angle=30 * deg, amplitude=1e6)
    band = [n * pumps[[0, -1]] for n in (1, harmonic)]
    return qnm.Model(qnm.Structure(layers, [tooth]), light, band=band), pumps


def te_grating():
    model, pumps = grating(qnm.Medium(index=2.4), "TE", 3, [qnm.Sheet(sigma=6.1e-5, sigma3=1e-23j)])
    yield against_full_wave("asymmetric TE grating at 30°", model, pumps, every=6, harmonic=3)
    yield balance("asymmetric TE grating at 30°", model.spectrum(pumps), 3e-6)


def second_harmonic_grating():
    turned = qnm.zincblende(1e-10, axes=[(0, 1, 1), (1, 0, 0), (0, 1, -1)])
    model, pumps = grating(qnm.Medium(index=2.4, chi2=turned), "TE", 2)
    yield count("zincblende grating: resonant", len(model.modes(pumps[[0, -1]]).physical) > 0, 1)
    yield against_full_wave("zincblende grating", model, pumps, every=6, harmonic=2)


def dipole_beside_wire():
    position, moment, angles = (0.3 * um, 1.15 * um), (1e-20, 0.5e-20j, 0), np.linspace(0, 6, 13)
    pumps = np.linspace(5.5, 9, 36) * THz
    model = qnm.Model(
        example("coated-wire").structure, qnm.Dipole(position, moment), band=pumps[[0, -1]]
    )
    exact = wire.LineDipole(COATED_WIRE, position, moment)
    yield relative(
        "dipole by the coated wire: Purcell factor",
        model.spectrum(pumps)["purcell"],
        [exact.purcell(f) for f in pumps],
        7e-6,
    )
    yield relative(
        "dipole by the coated wire: far field",
        model.far_field(6.1 * THz, angles),
        exact.pattern(6.1 * THz, angles),
        9e-6,
    )


def orders_of_convergence():
    """In a round cavity, with curved cells, the frequency converges as h to twice the degree."""
    structure = qnm.Structure(
        qnm.Stack(above=qnm.pec, below=qnm.pec), [qnm.Circle(1 * um, qnm.vacuum)]
    )
    for polarization, zeros in (
        ("TM", [jnp_zeros(n, 1)[0] for n in (1, 1, 2, 2)]),
        ("TE", [jn_zeros(n, 1)[0] for n in (0, 1, 1)]),
    ):
        expected = np.array(zeros) * from_wavelength(2 * np.pi * um)
        for degree in (1, 2, 3):
            errors, sizes = [], []
            for size in np.array([0.16, 0.08, 0.04]) * um:
                mesh = qnm.MeshOptions(degree=degree, accuracy=0.1, max_size=size)
                band = (0.94 * expected[0], 1.06 * expected[-1])
                model = qnm.Model(structure, qnm.PlaneWave(polarization), band=band, mesh=mesh)
                errors.append(np.abs(model.modes().frequencies / expected - 1).max())
                sizes.append(model.size().cells ** -0.5)
            order = np.polyfit(np.log(sizes), np.log(errors), 1)[0]
            yield Row(
                f"cavity, {polarization}, degree {degree}: order {order:.2f}",
                abs(order - 2 * degree),
                0.5,
            )
