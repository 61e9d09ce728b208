"""The estimated errors against the true ones."""

import numpy as np
from exact import common, sphere, wire
from exact.regenerate import COATED_WIRE, METASURFACE, STRIP

import qnm_fenicsx as qnm
from checks.bodies import wire_model
from checks.paper import other_strip
from checks.rows import SIGMA3, Row, example, expecting, graphene, in_3d, quality
from qnm_fenicsx.units import THz, nm


def mode_ratios(modes, exact_near):
    """Estimated over true error, of each frequency and each Q."""
    modes = modes.physical
    exact = np.array([exact_near(f) for f in modes.frequencies])
    true = np.abs(modes.frequencies / exact - 1), np.abs(modes.q / quality(exact) - 1)
    return np.concatenate(
        [modes.columns["frequency_error"] / true[0], modes.columns["q_error"] / true[1]]
    )


def power_ratios(spectrum, exact):
    names = [name for name, column in exact.items() if name[:2] == "p_" and column.any()]
    names = [name for name in names if name != "p_incident"]
    return np.concatenate(
        [spectrum[f"{n}_error"] / np.abs(spectrum[n] / exact[n] - 1) for n in names]
    )


def ratio_rows(name, ratios):
    ratios = np.concatenate(ratios)
    yield Row(f"{name}: worst true error over its estimate, of {len(ratios)}", 1 / ratios.min(), 3)
    yield Row(f"{name}: share of estimates over 30 times too large", np.mean(ratios > 30), 0.15)


def estimates_2d():
    ratios, pumps = [], np.linspace(7.40, 7.53, 27) * THz
    for name, exact, amplitude in (("strip", STRIP, 1e5), ("metasurface", METASURFACE, 0.868e5)):
        with expecting("of the pump is converted"):
            spectrum = example(name).model().with_errors().third_harmonic(pumps)
        ratios.append(power_ratios(spectrum, exact.spectrum(pumps, amplitude, SIGMA3)))
        ratios.append(mode_ratios(spectrum.modes, exact.mode_near))
    ratios.append(
        mode_ratios(example("strip-modes").model().with_errors().modes(), STRIP.mode_near)
    )
    for name in ("narrow strip on silicon at 35°", "open array, harmonic diffracted"):
        model, exact, _, pumps = other_strip(name)
        spectrum = model.with_errors().third_harmonic(pumps)
        ratios.append(power_ratios(spectrum, exact.spectrum(pumps, 1e4, SIGMA3)))
    pumps = np.linspace(5.5, 6.7, 13) * THz
    spectrum = example("coated-wire").model().with_errors().third_harmonic(pumps)
    ratios.append(power_ratios(spectrum, COATED_WIRE.spectrum(pumps, 1e5, SIGMA3)))
    ratios += [cylinder_ratios(degree) for degree in (2, 3, 4, 5)]
    yield from ratio_rows("error estimates in 2D", ratios)


def cylinder_ratios(degree):
    exact, mesh = wire.Wire(200 * nm, 9.0), qnm.MeshOptions(degree=degree)
    model = wire_model(
        qnm.Medium(index=3), 200 * nm, qnm.PlaneWave("TE"), (380 * THz, 410 * THz), mesh=mesh
    )
    return mode_ratios(model.with_errors().modes(), lambda f: exact.mode(3, f, "TE"))


@in_3d
def estimates_3d():
    exact = sphere.Sphere(500 * nm, 2.0, sigma=common.graphene(0.4, 1e-12))
    pole = exact.mode(1, 11 * THz)
    ball = qnm.Sphere(500 * nm, qnm.Medium(epsilon=2), coating=graphene(0.4, 1))
    pumps = pole.real * np.linspace(0.97, 1.03, 7)
    model = qnm.Model(qnm.Structure(qnm.Stack(), [ball]), qnm.PlaneWave(), band=pumps[[0, -1]])
    spectrum = model.with_errors().spectrum(pumps)
    sections = np.transpose([exact.cross_sections(f) for f in pumps])
    intensity = spectrum["p_absorbed"] / spectrum["cross_section_absorbed"]
    powers = dict(zip(("p_absorbed", "p_scattered"), sections * intensity, strict=True))
    ratios = [power_ratios(spectrum, powers), mode_ratios(spectrum.modes, lambda _: pole)]
    yield from ratio_rows("error estimates in 3D", ratios)
