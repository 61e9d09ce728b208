"""The paper's strip and metasurface, and other strips, against the mesh-free solver."""

from dataclasses import replace

import numpy as np
from exact import common, stack, strip
from exact.regenerate import read_reference

import qnm_fenicsx as qnm
from checks.rows import (
    GLASS,
    SIGMA3,
    Row,
    against_full_wave,
    balance,
    count,
    example,
    expecting,
    graphene,
    nearest,
    quality,
    relative,
)
from qnm_fenicsx.units import THz, deg, um

CONVERTS = "of the pump is converted"


def mode_rows(name, modes, expected, copies=1):
    found = nearest(modes, expected)
    close = np.abs(modes.physical.frequencies[:, None] / expected - 1) < 1e-4
    yield count(f"{name}: modes found", int(close.sum()), copies * len(expected))
    yield relative(f"{name}: frequencies", found, expected, 2e-6)
    yield relative(f"{name}: Q", quality(found), quality(expected), 1e-3)


def power_row(name, spectrum, expected):
    """Each power within 1 % of its value plus 1e-5 of its column's peak."""
    columns = {key: column for key, column in expected.items() if key[:2] == "p_" and column.any()}
    errors = [np.abs(spectrum[key] - c) / (c + 1e-3 * c.max()) for key, c in columns.items()]
    return Row(f"{name}: {np.size(errors)} powers", float(np.max(errors)), 0.01)


def reference_rows(name, copies=1):
    case = example(name)
    model, table = case.model(), read_reference(f"{name}.modes.csv")
    expected = np.atleast_1d(table["re_frequency_hz"] + 1j * table["im_frequency_hz"])
    yield from mode_rows(name, model.modes(case.modes_band), expected, copies)
    if case.spectrum is None:
        yield count(f"{name}: physical modes", len(model.modes().physical), len(expected))
        return
    table = read_reference(f"{name}.spectrum.csv")
    with expecting(CONVERTS):
        spectrum = model.third_harmonic(table["pump_hz"])
        yield power_row(name, spectrum, {key: table[key] for key in table.dtype.names})
        yield against_full_wave(name, model, table["pump_hz"], every=8, harmonic=3)
    if "p_incident" in spectrum.columns:
        yield balance(name, spectrum, 1e-4)


def strip_case():
    yield from reference_rows("strip")


def strip_modes_case():
    yield from reference_rows("strip-modes")


def metasurface_case():
    yield from reference_rows("metasurface")


def coated_wire_case():
    yield from reference_rows("coated-wire", copies=2)


def metasurface(height=12.2 * um, angle=0.0, band=(7.2 * THz, 7.7 * THz), **options):
    layers = qnm.Stack(layers=[qnm.Layer(GLASS, height)], below=qnm.pec, period=10 * um)
    structure = qnm.Structure(layers, [qnm.Strip(5 * um, graphene(sigma3=SIGMA3))])
    return qnm.Model(structure, qnm.PlaneWave(angle=angle, amplitude=0.868e5), band=band, **options)


def metasurface_angles():
    printed = {
        0: ([5.95915, 7.46840, 8.73551, 9.83041], [1518.8, 929.4, 2209.0, 1597.2]),
        20: ([5.95845, 7.46960, 8.73512, 9.83124], [1110.6, 752.6, 2209.4, 1856.3]),
        40: ([5.95587, 7.47111, 8.73442, 9.83311], [639.2, 457.4, 2155.8, 2408.3]),
    }
    band = (5.5 * THz, 10 * THz)
    branches = qnm.follow_modes(lambda angle: metasurface(angle=angle * deg, band=band), [*printed])
    frequencies, factors = np.transpose(list(printed.values()), (1, 0, 2))
    name = "metasurface at 0°, 20° and 40°, modes 2 to 5"
    yield relative(f"{name}: Re f", branches.frequencies.real / THz, frequencies, 2e-6)
    yield relative(f"{name}: Q", branches.q, factors, 3e-4)
    for angle, expected in ((0, 7.448129 + 0.022705j), (20, 7.448472 + 0.018019j)):
        modes = metasurface(19.5 * um, angle * deg).modes()
        yield from mode_rows(f"19.5 µm of glass at {angle}°", modes, np.array([expected * THz]))
    spectrum = metasurface().spectrum([7.46840 * THz])
    absorption = spectrum["p_absorbed"] / spectrum["p_incident"]
    yield relative("metasurface at 0°: peak absorption", absorption, 0.9994, 1e-4)


def strip_q_split():
    columns = qnm.split_q(example("strip").model(band=(22.4 * THz, 22.6 * THz)).modes()).columns
    yield relative("strip, mode 25: radiative Q", columns["q_radiative"], 89748, 1e-5)
    yield relative("strip, mode 25: resistive Q", columns["q_resistive"], 5658, 2e-5)


def pure_sum(tops=(24, 27, 30)):
    """The error must fall as the band widens, and end under 3 % of the peak."""
    table, error = read_reference("strip.spectrum.csv"), 1.0
    for top in tops:
        band = [(3 * THz, top * THz), (22.2 * THz, 22.6 * THz)]
        with expecting("pure sum"):
            spectrum = (
                example("strip")
                .model(band=band)
                .third_harmonic(table["pump_hz"], method="modes-only")
            )
        bound, expected = min(error, 0.03 if top == tops[-1] else 1), table["p_absorbed_3"]
        error = np.abs(spectrum["p_absorbed_3"] - expected).max() / expected.max()
        yield Row(f"modes-only from 3 to {top} THz: p_absorbed_3, over its peak", error, bound)


# Width (µm), substrate index, Fermi level (eV), relaxation time (ps), angle, period (µm), mode.
OTHER_STRIPS = {
    "narrow strip on silicon at 35°": (1.2, 3.42, 0.45, 5, 35, None, 1),
    "wide free strip": (8.0, 1.0, 0.2, 20, 0, None, 3),
    "strip on n = 2 at 60°": (3.0, 2.0, 0.5, 40, 60, None, 2),
    "open array, harmonic diffracted": (4.0, 1.6, 0.4, 10, 10, 14.0, 3),
    "dense open array at 50°": (2.5, 1.3, 0.35, 30, 50, 3.0, 1),
    "sparse array, both diffracted": (6.0, 1.5, 0.6, 15, 25, 26.0, 2),
}


def other_strip(name):
    """The model, its exact counterpart, the chosen mode's frequency, and pumps across its line."""
    width, index, fermi_level, time, angle, period, order = OTHER_STRIPS[name]
    period = period and period * um
    exact = strip.Strip(
        width * um,
        common.graphene(fermi_level, time * 1e-12),
        stack.Stack(below=index**2),
        period,
        angle * deg,
    )
    pole = exact.mode(order)
    pumps = pole.real + pole.imag * np.linspace(-3, 3, 13)
    structure = qnm.Structure(
        qnm.Stack(below=qnm.Medium(index=index), period=period),
        [qnm.Strip(width * um, graphene(fermi_level, time, sigma3=SIGMA3))],
    )
    band = [(n * pumps[0], n * pumps[-1]) for n in (1, 3)]
    return (
        qnm.Model(structure, qnm.PlaneWave(angle=angle * deg, amplitude=1e4), band=band),
        exact,
        pole,
        pumps,
    )


def other_strips(names=OTHER_STRIPS):
    for name in names:
        model, exact, pole, pumps = other_strip(name)
        spectrum = model.third_harmonic(pumps)
        yield from mode_rows(name, spectrum.modes, np.array([pole]))
        yield power_row(name, spectrum, exact.spectrum(pumps, 1e4, SIGMA3))


def other_strips_refined():
    for name in OTHER_STRIPS:
        model, _, pole, pumps = other_strip(name)
        finer = replace(model, mesh=qnm.MeshOptions(refinement=1.4)).third_harmonic(pumps)
        spectrum = model.third_harmonic(pumps)
        found, expected = (nearest(s.modes, [pole]) for s in (spectrum, finer))
        yield relative(f"{name}, against a finer mesh: frequency", found, expected, 2e-6)
        yield power_row(f"{name}, against a finer mesh", spectrum, finer.columns)
