"""Pulses, two pumps and stability: against closed forms, conservation laws and time stepping."""

from dataclasses import replace

import numpy as np
from exact import common, mixing
from exact.regenerate import read_reference

import qnm_fenicsx as qnm
from checks.paper import metasurface
from checks.planar import PUMP, exact_sheet
from checks.rows import GLASS, SIGMA3, Row, count, example, expecting, graphene, relative
from qnm_fenicsx.units import THz, deg, eV, nm, ps, um

FATES = ("reflected", "transmitted", "absorbed")
TMD = qnm.tmd_monolayer(1e-13j, normal="y", angle=20 * deg)
QUICK_MESH = qnm.MeshOptions(degree=3, accuracy=3e-4)


def _against_reference(name, tolerance):
    case, table = example(name), read_reference(f"{name}.spectrum.csv")
    spectrum, names = case.solve(case.model())["spectrum"], table.dtype.names[1:]
    rows = np.abs(spectrum.frequencies[:, None] - table["pump_hz"]).argmin(axis=0)
    return relative(name, [spectrum[n][rows] for n in names], [table[n] for n in names], tolerance)


def strip_pulse():
    yield _against_reference("strip-pulse", 1e-3)


def strip_four_wave():
    yield _against_reference("strip-four-wave", 1e-3)


def _strip(light, band=(7.45 * THz, 7.45 * THz)):
    return qnm.Model(example("strip-pulse").structure, light, band=band, mesh=QUICK_MESH)


def long_pulse():
    pump, duration = 7.45 * THz, 2000 * ps
    model = _strip(qnm.PlaneWave(amplitude=1e5), [(n * 7.44 * THz, n * 7.46 * THz) for n in (1, 3)])
    steady, pulsed = model.third_harmonic(pump), model.third_harmonic(pump, duration=duration)
    width = duration * np.sqrt(np.pi / (4 * np.log(2)))
    widths = {"absorbed": width, "scattered": width}
    widths |= dict.fromkeys(("absorbed_3", "radiated_3"), width / np.sqrt(3))
    found = [pulsed[f"energy_{name}"] for name in widths]
    expected = [steady[f"p_{name}"] * own for name, own in widths.items()]
    yield relative("a long pulse against the steady power", found, expected, 1e-4)


def ring_down():
    pulse = _strip(qnm.PlaneWave(amplitude=1e5, duration=0.8 * ps)).pulse(7.3 * THz)
    late = (5 * ps < pulse.times) & (pulse.times < 15 * ps)
    modes = pulse.energies.modes
    number = int(np.abs(modes.frequencies - 7.46 * THz).argmin())
    traces = {
        "field": pulse.electric((0.3 * um, 0.1 * um))[:, 0],
        "amplitude": pulse[f"a_mode_{number}"],
    }
    expected = modes.frequencies[number]
    for name, trace in traces.items():
        logarithm = np.log(np.abs(trace[late])) + 1j * np.unwrap(np.angle(trace[late]))
        found = 7.3 * THz + np.polyfit(pulse.times[late], logarithm, 1)[0] / (2j * np.pi)
        yield relative(f"ring-down of the {name}: complex frequency", found, expected, 1e-6)
        yield relative(f"ring-down of the {name}: decay", found.imag, expected.imag, 1e-4)
    envelope = np.exp(-2 * np.log(2) * (pulse.times / (0.8 * ps)) ** 2)
    yield Row("the incident pulse in time", np.abs(pulse["incident"] - envelope).max(), 1e-5)


def _sheet(light, second=None, band=(PUMP, PUMP), **nonlinear):
    layers = qnm.Stack(layers=[graphene(0.3, 0.2, **nonlinear)], below=GLASS, period=1 * um)
    return qnm.Model(qnm.Structure(layers), light, band=band, second_light=second)


def chirped_pulses():
    duration, chirp = 3 * ps, 1.5
    light = qnm.PlaneWave((1, 0.5j), angle=30 * deg, amplitude=1e5, duration=duration, chirp=chirp)

    def envelope(t):
        return np.exp(-2 * np.log(2) * (1 - 1j * chirp) * (t / duration) ** 2)

    def turning(f):
        return qnm.tmd_monolayer(1e-13j * f / PUMP, normal="y", angle=f / PUMP)

    intraband = graphene(0.3, 0.2, sigma3="intraband").sigma3
    for name, harmonic, given, law in (
        ("σ₃", 3, {"sigma3": SIGMA3}, lambda *_: SIGMA3),
        ("intraband σ₃", 3, {"sigma3": "intraband"}, intraband.at),
        ("σ₂(f)", 2, {"sigma2": turning}, turning),
    ):
        spectrum = _sheet(light, **given).spectrum(PUMP, harmonic=harmonic)
        found = [[spectrum[f"energy_{f}{s}"][0] / um for f in FATES] for s in ("", f"_{harmonic}")]
        posed = exact_sheet(light), PUMP, envelope, 9 * duration, 1e5, harmonic, law
        expected = mixing.pulse_energies(*posed)
        # A pulse takes the damping between the second field and the third at their mean frequency.
        tolerance = 1e-4 if name == "intraband σ₃" else 1e-6
        yield relative(f"chirped pulse on a sheet with {name}", found, expected, tolerance)


def two_pumps_on_a_sheet(
    angles=((20, -35), (50, 10)), processes=((1, 1), (1, -1), (2, 1), (2, -1), (1, 2), (1, -2))
):
    for first_angle, second_angle in angles:
        light = qnm.PlaneWave((1, 0.4j), angle=first_angle * deg, amplitude=1e5)
        second = qnm.PlaneWave(
            (0.3, 1), angle=second_angle * deg, amplitude=4e4, frequency=PUMP / 5
        )
        band = (0.5 * PUMP, 2.5 * PUMP)
        model = _sheet(light, second, [band, (PUMP / 5,) * 2], sigma3=SIGMA3, sigma2=TMD)
        for numbers in processes:
            pumps = np.array([1, 1.1]) * PUMP
            spectrum = model.spectrum(pumps, mixing=numbers)
            found = np.transpose([spectrum[f"p_{fate}_mixed"] / um for fate in FATES])
            sheets = exact_sheet(light), exact_sheet(second)
            coefficient = TMD if np.abs(numbers).sum() == 2 else SIGMA3
            expected = np.array(
                [
                    mixing.two_pumps(sheets, (f, PUMP / 5), (1e5, 4e4), numbers, coefficient)
                    for f in pumps
                ]
            )
            # An evanescent wave carries nothing away.
            error = np.max(np.abs(found - expected) / np.maximum(expected, 1e-9 * expected.max()))
            yield Row(f"sheet lit at {first_angle}° and {second_angle}°: {numbers}", error, 2e-6)


def manley_rowe():
    """f₁ + f₂ → f₃ takes one photon from each pump; and f₃ − f₂ → f₁ takes one and gives two.

    So a lossless mixer with one port converts the same share of photons up as down.
    """
    tensor = np.zeros((3, 3, 3))
    tensor[2, 2, 2] = 1e-10
    medium = qnm.Medium(epsilon=2.0, poles=[qnm.Pole(900 * THz, resonance=1200 * THz)], chi2=tensor)
    ridge = qnm.Rectangle((200 * nm, 300 * nm), medium, center=(0, 150 * nm))
    structure = qnm.Structure(qnm.Stack(below=qnm.pec, period=400 * nm), [ridge])
    second = qnm.PlaneWave("TE", amplitude=1e7, frequency=110 * THz)
    low, high, shares = 200 * THz, 310 * THz, []
    for pump, made, numbers in ((low, high, (1, 1)), (high, low, (1, -1))):
        light = qnm.PlaneWave("TE", amplitude=1e6)
        model = qnm.Model(structure, light, band=(low, high), second_light=second)
        spectrum = model.spectrum(pump, mixing=numbers)
        shares.append((spectrum["p_reflected_mixed"] / made) / (spectrum["p_incident"] / pump))
    yield relative("Manley–Rowe: photons converted up and down", shares[0], shares[1], 1e-9)


def strongly_depleted_metasurface():
    pumps = np.array([7.450, 7.475]) * THz
    model = metasurface(angle=20 * deg, band=[n * pumps for n in (1, 3)])
    for pump, expected in zip(pumps, [(0.052900, 1.3626e-4), (0.059905, 4.2300e-3)], strict=True):
        spectrum = model.third_harmonic(pump, depletion=True, scale=3)
        found = [spectrum["absorptance"][0], 10 ** (spectrum["conversion_db"][0] / 10)]
        yield relative(f"metasurface at 2.604 kV/cm, {pump / THz:.3f} THz", found, expected, 2e-3)


def kerr_cavities(count_of_powers=20):
    """In a range of power, two coupled cavities beat against each other and so pulse."""
    amplitudes, detuning = np.linspace(1e7, 4.8e7, count_of_powers), -0.006
    kerr, thickness, centre = 1e-18, 0.5 * um, 185 * THz
    weights = 2 * np.pi * centre * np.array([14, 120, 14]) / common.VACUUM_IMPEDANCE
    laws = [lambda f, weight=weight: weight / (2j * np.pi * f) for weight in weights]
    exact = mixing.KerrCavities(laws, thickness, 2.25)
    poles = [common.complex_root(lambda f: exact.field(f)[2], f * THz) for f in (191.5, 193.5)]
    pump = np.mean(poles).real * (1 + detuning)
    swings = exact.swings(poles, pump, amplitudes, kerr, 100 * ps)

    first, middle, last = (qnm.Sheet(poles=[qnm.SheetPole(weight)]) for weight in weights)
    slab = qnm.Layer(qnm.Medium(epsilon=2.25, self_kerr=kerr), thickness)
    structure = qnm.Structure(qnm.Stack(layers=[first, slab, middle, slab, last], period=0.1 * um))
    model = qnm.Model(structure, qnm.PlaneWave("TE", amplitude=1), band=(pump, pump))
    with expecting("pulse by itself"):
        spectrum = model.spectrum(pump, depletion=True, scale=amplitudes)
    is_steady = swings < 0.01
    yield count("Kerr cavities: changes of stability", int(np.abs(np.diff(is_steady * 1)).sum()), 2)
    agreeing = int(np.sum(spectrum["stable"] == is_steady))
    yield count("Kerr cavities: stable as time stepping finds", agreeing, len(amplitudes))


def pulse_from_a_table():
    """The spectrum of a chirped Gaussian, given as numbers, is that pulse again."""
    duration, chirp = 3 * ps, -1.0
    offsets = np.linspace(-0.9, 0.9, 601) * THz
    exponent = -((np.pi * offsets * duration) ** 2) / (2 * np.log(2) * (1 - 1j * chirp))
    table = PUMP + offsets, np.exp(2 * exponent.real), exponent.imag
    found, expected = (
        _sheet(qnm.PlaneWave(amplitude=1e5, **pulse), sigma3=SIGMA3).third_harmonic(PUMP)
        for pulse in ({"spectrum": table}, {"duration": duration, "chirp": chirp})
    )
    names = ["energy_incident", "energy_absorbed", "energy_transmitted_3"]
    yield relative("pulse from a table", *([s[n] for n in names] for s in (found, expected)), 1e-5)


def intraband_coefficient():
    """The third harmonic and 2f₁ − f₂ in the current of two weak fields, at 3 and 2 THz."""
    level, time, fields, omegas = 0.3 * eV, 0.1 * ps, (2e4, 1e4), 2 * np.pi * THz * np.array([3, 2])

    def impulse(t, s):
        parts = zip(fields, omegas, strict=True)
        return sum(e * (np.sin(w * t) - np.sin(w * (t - s))) / w for e, w in parts)

    current = (
        np.fft.fft(mixing.boltzmann_current(level, time, impulse, np.arange(32) * ps / 32)) / 16
    )
    law = graphene(0.3, 0.1, sigma3="intraband").sigma3.at
    expected = current[[9, 4]] / [fields[0] ** 3 / 4, 3 * fields[0] ** 2 * fields[1] / 4]
    found = law(*np.array([(3, 3), (3, 3), (3, -2)]) * THz)
    yield relative("intraband σ₃ against Boltzmann's equation", found, expected, 1e-4)


def _others():
    """Structure, light, carrier and order of mixing."""
    rod = qnm.Medium(index=3.2, chi3=1e-19, chi2=qnm.zincblende(1e-10))
    gold = qnm.Medium(epsilon=1, poles=[qnm.Pole(2100 * THz, damping=17 * THz)], chi3=1e-19)
    sheet, on_glass = graphene(0.4, 0.5, sigma3="intraband"), qnm.Stack(below=GLASS)
    mirror = qnm.Stack(layers=[qnm.Layer(GLASS, 3 * um)], below=qnm.pec, period=3 * um)
    slanted = qnm.PlaneWave((1, 0.5j), angle=25 * deg, amplitude=1e5)
    upright, te = qnm.PlaneWave(amplitude=1e5), qnm.PlaneWave("TE", angle=0.3, amplitude=1e5)
    wire = qnm.Circle(150 * nm, rod, center=(0, 170 * nm))
    ridge = qnm.Rectangle((300 * nm, 200 * nm), rod, center=(0, 100 * nm))
    film = qnm.Stack(layers=[qnm.Layer(rod, 400 * nm)], below=GLASS)
    cell = qnm.Stack(below=GLASS, period=(0.3 * um, 0.3 * um))
    return {
        "wire on glass": (on_glass, [wire], slanted, 200, 2),
        "wire lit from below": (on_glass, [wire], replace(te, side="below"), 200, 3),
        "gold wire": (qnm.Stack(), [qnm.Circle(40 * nm, gold)], upright, 300, 3),
        "grating": (replace(on_glass, period=450 * nm), [ridge], slanted, 150, 2),
        "film": (film, [], slanted, 200, 3),
        "ribbons over a mirror": (mirror, [qnm.Strip(1.5 * um, sheet)], slanted, 8, 3),
        "coated wire": (qnm.Stack(), [qnm.Circle(1 * um, GLASS, coating=sheet)], upright, 8, 3),
        "graphene disk": (on_glass, [qnm.Disk(0.5 * um, sheet)], upright, 10, 3),
        "sphere": (qnm.Stack(), [qnm.Sphere(120 * nm, rod)], slanted, 200, 2),
        "boxes in 3D": (cell, [qnm.Box((150 * nm,) * 3, rod, center=(0, 0, 75 * nm))], te, 100, 3),
    }


def other_structures(names=None):
    """A long pulse is the steady wave; and two like pumps mix to 4 or 9 times one's harmonic."""
    for name, (stack, shapes, light, terahertz, order) in _others().items():
        if names and name not in names:
            continue
        pump, mesh = terahertz * THz, qnm.MeshOptions(degree=2, accuracy=1e-2)
        model = qnm.Model(
            qnm.Structure(stack, shapes),
            light,
            band=[(0.995 * n * pump, 1.005 * n * pump) for n in (1, order)],
            mesh=mesh if "3D" in name else QUICK_MESH,
            second_light=replace(light, frequency=pump),
        )
        fate, duration = "reflected" if stack.period or not shapes else "radiated", 1e4 / pump
        with expecting("too coarse for the linewidth"):
            steady = model.spectrum(pump, harmonic=order)[f"p_{fate}_{order}"]
            mixed = model.spectrum(pump, mixing=(order - 1, 1))[f"p_{fate}_mixed"]
            pulsed = model.spectrum(pump, harmonic=order, duration=duration)
        width = duration * np.sqrt(np.pi / (4 * np.log(2) * order))
        yield relative(f"{name}: two like pumps", mixed, order**2 * steady, 1e-5)
        yield relative(
            f"{name}: long pulse", pulsed[f"energy_{fate}_{order}"], width * steady, 1e-4
        )


def turned_pumps():
    """In a cell each wave has a Bloch vector of its own, so swapping the lights tests them all."""
    stack, shapes, light, *_ = _others()["grating"]
    lights = {150 * THz: light, 190 * THz: qnm.PlaneWave("TE", angle=10 * deg, amplitude=2e5)}
    for numbers in ((1, 1), (2, -1)):
        powers = []
        for step in (1, -1):
            (pump, first), (frequency, second) = [*lights.items()][::step]
            model = qnm.Model(
                qnm.Structure(stack, shapes),
                first,
                band=(pump, pump),
                second_light=replace(second, frequency=frequency),
            )
            powers.append(model.spectrum(pump, mixing=numbers[::step])["p_transmitted_mixed"])
        yield relative(f"grating, {numbers}: the two lights swapped", *powers, 1e-4)


QUICK = [strip_four_wave, ring_down, manley_rowe, intraband_coefficient]
SLOW = [
    *(strip_pulse, long_pulse, chirped_pulses, pulse_from_a_table, two_pumps_on_a_sheet),
    *(strongly_depleted_metasurface, kerr_cavities, other_structures, turned_pumps),
]
