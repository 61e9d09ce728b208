"""Three dimensions. Each check takes the mesh, and a factor on its tolerance for a coarse one."""

from dataclasses import replace

import numpy as np
from exact import common, quasistatic, sphere, stack, strip

import qnm_fenicsx as qnm
from checks.paper import metasurface
from checks.planar import PUMP, exact_sheet, harmonic_rows, sheet_model
from checks.rows import (
    SIGMA3,
    Row,
    against_full_wave,
    balance,
    example,
    expecting,
    graphene,
    in_3d,
    nearest,
    relative,
)
from qnm_fenicsx.units import THz, deg, from_wavelength, nm, rad_per_s, um

DEFAULT = qnm.MeshOptions()


def pec_cube(mesh=DEFAULT, tolerance=1e-4):
    structure = qnm.Structure(
        qnm.Stack(above=qnm.pec, below=qnm.pec), [qnm.Box([np.pi * um] * 3, qnm.vacuum)]
    )
    per_micron = from_wavelength(2 * np.pi * um)
    modes = qnm.Model(structure, band=(0.5 * per_micron, 2.35 * per_micron), mesh=mesh).modes()
    expected = np.repeat([2, 3, 5], [3, 2, 6])
    yield relative(
        "pec cube: 11 values of k²", (modes.frequencies / per_micron) ** 2, expected, tolerance
    )
    yield Row("pec cube: biorthonormal", np.abs(modes.overlaps() - np.eye(len(modes))).max(), 1e-8)


@in_3d
def drude_sphere(mesh=DEFAULT, tolerance=5e-4, top=1280):
    plasma = 1.3659e16 * rad_per_s
    metal = qnm.Medium(epsilon=1, poles=[qnm.Pole(plasma, damping=0.0023 * plasma)])
    structure = qnm.Structure(qnm.Stack(), [qnm.Sphere(40 * nm, metal)])
    modes = qnm.Model(structure, band=(880 * THz, top * THz), min_q=2.5, mesh=mesh).modes().physical
    expected = np.repeat([919.46631 + 149.65682j, 1236.1051 + 22.52367j], [3, 5])
    expected = expected[expected.real < top]
    yield relative(
        f"Drude sphere: {len(expected)} modes", modes.frequencies / THz, expected, tolerance
    )


@in_3d
def coated_sphere(mesh=DEFAULT, tolerances=(1e-3, 1e-2)):
    exact = sphere.Sphere(500 * nm, 2.0, sigma=common.graphene(0.4, 1e-12))
    poles = [exact.mode(1, 11 * THz), exact.mode(2, 15 * THz)]
    ball = qnm.Sphere(500 * nm, qnm.Medium(epsilon=2), coating=graphene(0.4, 1))
    band = (0.95 * poles[0].real, 1.02 * poles[1].real)
    model = qnm.Model(qnm.Structure(qnm.Stack(), [ball]), qnm.PlaneWave(), band=band, mesh=mesh)
    yield relative(
        "coated sphere: 8 poles",
        model.modes().physical.frequencies,
        np.repeat(poles, [3, 5]),
        tolerances[0],
    )
    pumps = poles[0].real * np.linspace(0.96, 1.04, 9)
    spectrum = model.spectrum(pumps)
    found = np.transpose([spectrum[f"cross_section_{part}"] for part in ("absorbed", "scattered")])
    yield relative(
        "coated sphere: cross-sections",
        found,
        [exact.cross_sections(f) for f in pumps],
        tolerances[1],
    )


@in_3d
def disk(mesh=DEFAULT, tolerances=(3e-3, 2e-2)):
    """Christensen's eigenvalues and oscillator strengths, in `exact.quasistatic`."""
    sigma, case = common.graphene(0.4, 1e-12), example("disk")
    model = qnm.Model(case.structure, qnm.PlaneWave(), band=case.modes_band, mesh=mesh)
    modes, expected = model.modes().physical, np.repeat(quasistatic.disk_modes(20 * nm, sigma), 2)
    yield relative("disk: 4 modes", modes.frequencies, expected, tolerances[0])
    with expecting("too coarse for the linewidth"):
        peak = model.spectrum(modes[0].frequency.real)["cross_section_absorbed"]
    height = quasistatic.disk_absorption(expected[0].real, 20 * nm, sigma)
    yield relative("disk: height of the first absorption peak", peak, height, tolerances[1])


def strips_in_a_3d_cell(mesh=DEFAULT, tolerance=1e-3):
    mirror = stack.Stack(layers=[stack.Layer(1.45**2, 12.2 * um)], below=stack.PEC)
    exact = strip.Strip(5 * um, common.graphene(0.3, 40e-12), mirror, 10 * um)
    expected = [exact.mode(order) for order in (1, 2, 3)]
    layers = qnm.Stack(
        layers=metasurface().structure.stack.layers, below=qnm.pec, period=(10 * um, 2 * um)
    )
    structure = qnm.Structure(layers, [qnm.Rectangle((5 * um, 2 * um), graphene())])
    modes = qnm.Model(structure, band=(3.2 * THz, 7.6 * THz), min_q=4, mesh=mesh).modes()
    yield relative(
        "strips in a 3D cell: modes 1 to 3", nearest(modes, expected), expected, tolerance
    )


def uniform_sheet(mesh=DEFAULT, tolerance=1e-4):
    period, area = (0.6 * um, 0.5 * um), 0.3 * um**2
    light = qnm.PlaneWave((1, 0.4 + 0.3j), angle=35 * deg, azimuth=50 * deg, amplitude=1e5)
    spectrum = sheet_model(light, period, mesh=mesh, sigma3=SIGMA3).third_harmonic(PUMP)
    exact = exact_sheet(light, dimension=3)
    found = [
        spectrum[f"p_{part}"][0] / spectrum["p_incident"][0]
        for part in ("reflected", "transmitted", "absorbed")
    ]
    yield relative(
        "3D sheet at 35°, azimuth 50°: R, T and A", found, exact.fractions(PUMP), tolerance
    )
    expected = exact.third_harmonic(PUMP, 1e5, SIGMA3)
    yield harmonic_rows(
        "3D sheet at 35°, azimuth 50°: third harmonic", spectrum, expected, 3, area, tolerance
    )
    circular, linear = (
        sheet_model(
            qnm.PlaneWave(polarization, amplitude=1e5), period, mesh=mesh, sigma3=SIGMA3
        ).third_harmonic(PUMP)["p_reflected_3"][0]
        for polarization in ("RCP", "TM")
    )
    yield Row("3D sheet: harmonic of circular light over that of linear", circular / linear, 1e-12)


def patch_array(mesh=DEFAULT):
    layers = qnm.Stack(
        layers=[qnm.Layer(qnm.Medium(index=1.45), 8 * um)], below=qnm.pec, period=(6 * um, 6 * um)
    )
    patch = qnm.Rectangle((3 * um, 3 * um), graphene(0.5, 1, sigma3=SIGMA3))
    pumps = np.linspace(4.8, 5.6, 9) * THz
    light, mesh = qnm.PlaneWave(angle=20 * deg, amplitude=1e4), replace(mesh, mirrors={"y": "pmc"})
    model = qnm.Model(
        qnm.Structure(layers, [patch]), light, band=[n * pumps[[0, -1]] for n in (1, 3)], mesh=mesh
    )
    with expecting("too coarse for the linewidth"):
        yield against_full_wave("patch array at 20°", model, pumps, every=8, harmonic=3)
        yield balance("patch array at 20°", model.spectrum(pumps), 1e-3)


def harmonic_of_strips_in_a_3d_cell(mesh=DEFAULT, tolerance=0.02):
    """The field at a sheet's edge is cubed here, which tests the cells along it."""
    exact = strip.Strip(1 * um, common.graphene(0.3, 0.5e-12), stack.Stack(below=1.45**2), 2 * um)
    pumps = exact.mode(1).real * np.array([0.98, 1.0, 1.02])
    layers = qnm.Stack(below=qnm.Medium(index=1.45), period=(2 * um, 0.4 * um))
    ribbon = qnm.Rectangle((1 * um, 0.4 * um), graphene(0.3, 0.5, sigma3=SIGMA3))
    mesh = replace(mesh, mirrors={"x": "pec", "y": "pmc"})
    band, light = [n * pumps[[0, -1]] for n in (1, 3)], qnm.PlaneWave(amplitude=1e4)
    with expecting("too coarse for the linewidth"):
        spectrum = qnm.Model(
            qnm.Structure(layers, [ribbon]), light, band=band, mesh=mesh
        ).third_harmonic(pumps)
    expected, names = (
        exact.spectrum(pumps, 1e4, SIGMA3),
        ("p_absorbed_3", "p_reflected_3", "p_transmitted_3"),
    )
    found = [spectrum[name] / (0.4 * um) for name in names]
    yield relative(
        "strips in a 3D cell: third harmonic", found, [expected[name] for name in names], tolerance
    )
