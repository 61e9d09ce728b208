"""The quantities that papers show: coefficients, shares, far fields, multipoles and zeros."""

from dataclasses import replace
from itertools import product

import numpy as np
from exact import common, emitter, grating, sphere, stack, strip, wire

import qnm_fenicsx as qnm
from checks.bodies import wire_model
from checks.paper import metasurface
from checks.rows import GLASS, SIGMA3, Row, count, graphene, relative
from qnm_fenicsx.units import THz, deg, from_wavelength, nm, um

RED = from_wavelength(633 * nm)
NAMES = [f"{k}_{d}" for d in ("dipole", "quadrupole", "octupole") for k in ("electric", "magnetic")]


def absolute(name, found, expected, tolerance):
    return Row(name, float(np.abs(np.subtract(found, expected)).max()), tolerance)


def stack_coefficients():
    """From either side, through a sheet, a lossy film and a uniaxial one, into glass or metal."""
    pumps, sigma = np.array([0.8, 1.0]) * RED, 3e-4 - 1e-4j
    films = [(2.5 - 0.4j, 80 * nm), ((4.0, 2.0), 120 * nm)]
    exact = [stack.Sheet(sigma), *(stack.Layer(*film) for film in films)]
    layers = [qnm.Sheet(sigma=sigma), qnm.Layer(qnm.Medium(epsilon=2.5 - 0.4j), 80 * nm)]
    layers.append(qnm.Layer(qnm.Medium(epsilon=[4, 2, 4]), 120 * nm))
    found, expected = [], []
    cases = [("above", 2.1, 35), ("above", -9 - 1j, -50), ("below", 2.1, 20), ("below", 2.1, 60)]
    for (side, below, angle), kind in product(cases, ("TM", "TE")):
        structure = qnm.Structure(qnm.Stack(layers=layers, below=qnm.Medium(epsilon=below)))
        light = qnm.PlaneWave(kind, angle=angle * deg, side=side, intensity=3e4)
        spectrum = qnm.Model(structure, light, band=pumps).spectrum(pumps, method="full-wave")
        found.append([spectrum[f"{name}_{kind.lower()}"] for name in "rt"])
        own = (
            stack.Stack(1, exact, below) if side == "above" else stack.Stack(below, exact[::-1], 1)
        )
        expected.append(
            np.transpose([stack.coefficients(own, f, angle * deg, kind) for f in pumps])
        )
    yield absolute("stacks: r and t against transfer matrices", found, expected, 1e-11)


def layer_as_a_shape():
    """The finite elements then carry all that the film does."""
    film, pumps = qnm.Medium(epsilon=6 - 0.5j), np.array([0.9, 1.0]) * RED
    bar = qnm.Rectangle((300 * nm, 90 * nm), film, center=(0, -45 * nm))
    around = qnm.Stack(layers=[qnm.Layer(qnm.vacuum, 90 * nm)], below=GLASS, period=300 * nm)
    for side, ends in (("above", (1, 1.45**2)), ("below", (1.45**2, 1))):
        light = qnm.PlaneWave(angle=25 * deg, side=side)
        model = qnm.Model(qnm.Structure(around, [bar]), light, band=pumps)
        jones, spectrum = model.jones(pumps), model.spectrum(pumps)
        own, bare = (
            stack.Stack(ends[0], [stack.Layer(e, 90 * nm)], ends[1]) for e in (6 - 0.5j, 1)
        )
        expected = np.array(
            [[stack.coefficients(own, f, 25 * deg, p) for f in pumps] for p in ("TM", "TE")]
        )
        diagonals = np.einsum("pfs,pq->sfpq", expected, np.eye(2))
        yield absolute(
            f"film as a shape, from {side}: r and t", [jones.r, jones.t], diagonals, 1e-6
        )
        clear = np.array([stack.coefficients(bare, f, 25 * deg, "TM")[1] for f in pumps])
        extinction = 1 - np.abs(expected[0, :, 1] / clear) ** 2
        yield absolute(
            f"film as a shape, from {side}: extinction", spectrum["extinction"], extinction, 1e-6
        )


def bars(light, **options):
    bar = qnm.Rectangle((300 * nm, 200 * nm), qnm.Medium(epsilon=4 - 0.1j), center=(0, -100 * nm))
    around = qnm.Stack(layers=[qnm.Layer(qnm.vacuum, 200 * nm)], below=GLASS, period=700 * nm)
    return qnm.Model(qnm.Structure(around, [bar]), light, band=(RED, RED), **options)


def conical_grating():
    angle, azimuth = 35 * deg, 40 * deg
    exact = grating.Grating(700 * nm, 300 * nm, 200 * nm, 4 - 0.1j, 1.0, 1.45**2, highest=90)
    model, found, expected = bars(qnm.PlaneWave((1, 1), angle=angle, azimuth=azimuth)), [], []
    # Our azimuth turns towards −z, and TE then points along the series' own, or against it.
    fields = [exact.fields(RED, angle, kind, -azimuth) for kind in ("TM", "TE")]
    for order in (0, -1):
        jones = model.jones(RED, order=order, method="full-wave")
        along = np.sin(angle) * np.array([np.cos(azimuth), -np.sin(azimuth)]) + (
            order * 633 / 700,
            0,
        )
        tangent = (
            along / np.linalg.norm(along) * np.sign(along @ (np.cos(azimuth), -np.sin(azimuth)))
        )
        for side, (matrix, index, sign) in enumerate(((jones.r, 1, -1), (jones.t, 1.45, 1))):
            cosine = np.sqrt(1 - along @ along / index**2)
            found.append(
                np.transpose([sign * cosine * tangent, tangent[::-1] * (-1, 1)]) @ matrix[0]
            )
            expected.append(np.transpose([field[side, :, 90 + order] for field in fields]))
    yield absolute(
        "conical grating: r and t of two orders against Fourier modes", found, expected, 5e-5
    )


def reciprocity():
    """Of a lopsided grating at conical incidence. A reversed wave keeps its TM and turns its TE."""
    tooth = qnm.Polygon(
        np.array([(-150, 0), (150, 0), (90, 180)]) * nm, qnm.Medium(epsilon=5 - 0.3j)
    )
    structure = qnm.Structure(qnm.Stack(below=GLASS, period=380 * nm), [tooth])
    angle, turn, flip = 30 * deg, 50 * deg, np.diag([1, -1])
    inside = np.arcsin(np.sin(angle) / 1.45)

    def jones(**light):
        mesh = qnm.MeshOptions(degree=3)
        model = qnm.Model(structure, qnm.PlaneWave(**light), band=(RED, RED), mesh=mesh)
        return model.jones(RED, method="full-wave")

    forward, back = jones(angle=angle, azimuth=turn), jones(angle=angle, azimuth=turn + np.pi)
    upward = jones(angle=inside, azimuth=turn + np.pi, side="below")
    assert abs(abs(forward.r[0, 0, 1]) - abs(forward.r[0, 1, 0])) > 1e-3
    yield absolute("Jones matrix: reciprocity of r", back.r[0], flip @ forward.r[0].T @ flip, 1e-10)
    ratio = 1.45 * np.cos(inside) / np.cos(angle)
    yield absolute(
        "Jones matrix: reciprocity of t", upward.t[0], ratio * flip @ forward.t[0].T @ flip, 1e-10
    )


def shares_of_materials():
    """In a flat stack, each is the flux that enters its layer less that which leaves."""
    first, second = (
        qnm.Medium(epsilon=e, name=n) for e, n in ((3 - 0.5j, "dye"), (-8 - 2j, "metal"))
    )
    around = qnm.Stack(layers=[qnm.Layer(first, 70 * nm)], below=second, period=400 * nm)
    light = qnm.PlaneWave(angle=20 * deg)
    flat = qnm.Model(qnm.Structure(around), light, band=(RED, RED)).spectrum(RED)
    r, t = stack.coefficients(
        stack.Stack(1, [stack.Layer(3 - 0.5j, 70 * nm)], -8 - 2j), RED, 20 * deg, "TM"
    )
    normal = common.refractive_index(-8 - 2j - np.sin(20 * deg) ** 2)
    entering = abs(t * normal) ** 2 / abs(-8 - 2j) * ((-8 - 2j) / normal).real / np.cos(20 * deg)
    found = [flat[f"p_absorbed_in_{name}"][0] / flat["p_incident"][0] for name in ("dye", "metal")]
    yield absolute(
        "shares of a film and a metal", found, [1 - abs(r) ** 2 - entering, entering], 1e-6
    )
    rod = qnm.Circle(
        60 * nm, qnm.Medium(epsilon=9 - 1j), center=(0, 90 * nm), coating=qnm.Sheet(sigma=6e-5)
    )
    spectrum = qnm.Model(qnm.Structure(around, [rod]), light, band=(RED, RED)).spectrum(RED)
    shares = [column for name, column in spectrum.columns.items() if "_in_" in name]
    yield count("materials with a share", len(shares), 4)
    rest = 1 - spectrum["reflectance"] - spectrum["transmittance"]
    yield absolute(
        "the shares add up to 1 − R − T", sum(shares) / spectrum["p_incident"], rest, 1e-6
    )


def harmonic_coefficients():
    """A free sheet's, in modulus and phase."""
    sheet, field, pump = graphene(0.3, 1, sigma3=SIGMA3), 1e5, 7 * THz
    model = qnm.Model(
        qnm.Structure(qnm.Stack(layers=[sheet])),
        qnm.PlaneWave("TE", amplitude=field),
        band=(pump, 3 * pump),
    )
    sigma, z = common.graphene(0.3, 1e-12), common.VACUUM_IMPEDANCE
    made = -z * SIGMA3 * (2 * field / (2 + z * sigma(pump))) ** 3 / (4 * (2 + z * sigma(3 * pump)))
    spectrum = model.third_harmonic(pump, method="full-wave")
    found = [spectrum[name][0] for name in ("r_te_3", "t_te_3")]
    yield relative("free sheet: r and t of the third harmonic", found, [made / field] * 2, 1e-9)


def dipole_over_glass(dimension=2):
    moment, height = np.array([1, 0.6j, 0.8 - 0.3j]) * 1e-20, 120 * nm
    polar, turn = (
        np.radians(np.arange(3, 180, 6)),
        np.arange(30) * (np.pi if dimension == 2 else 0.9),
    )
    directions = np.transpose(
        [np.sin(polar) * np.cos(turn), np.sin(polar) * np.sin(turn), np.cos(polar)]
    )
    axes = [0, 2, 1] if dimension == 2 else [0, 1, 2]
    dipole = qnm.Dipole((*[0] * (dimension - 1), height), moment[axes])
    model = qnm.Model(qnm.Structure(qnm.Stack(below=GLASS)), dipole, band=(RED, RED))
    radiation, name = model.radiation(RED), f"dipole over glass in {dimension}D"
    given = np.arctan2(directions[:, 2], directions[:, 0]) if dimension == 2 else directions
    expected = emitter.pattern_over_interface(RED, height, moment, 1.45, directions, dimension)
    yield relative(f"{name}: pattern", radiation.pattern(given), expected, 1e-9)
    both = radiation.power() + radiation.power(side="below")
    yield relative(
        f"{name}: both half-spaces against the PMLs' power",
        both,
        model.spectrum(RED)["p_radiated"],
        2e-5 if dimension == 2 else 1e-4,
    )


def rod_on_a_substrate():
    """The pattern comes from the currents, and the powers from the field in the PMLs."""
    rod = qnm.Rectangle(
        (500 * nm, 200 * nm), qnm.Medium(index=3.5, chi3=1e-18), center=(0, 100 * nm)
    )
    structure, pump = qnm.Structure(qnm.Stack(below=GLASS), [rod]), from_wavelength(2.4 * um)
    light = qnm.PlaneWave("TE", angle=0.4, side="below", amplitude=1e7)
    model = qnm.Model(structure, light, band=[(pump, pump), (2.9 * pump, 3.1 * pump)])
    spectrum = model.third_harmonic(pump, method="full-wave")
    for harmonic, name in ((None, "p_scattered"), (3, "p_radiated_3")):
        radiation = model.radiation(pump, harmonic=harmonic)
        both = radiation.power() + radiation.power(1.45, "below")
        yield relative(f"rod on glass: far field against {name}", both, spectrum[name], 2e-6)
    angles = np.linspace(-1, 1, 401) * np.arcsin(1.2 / 1.45) - np.pi / 2
    cone = np.trapezoid(radiation.pattern(angles), angles)
    yield relative(
        "rod on glass: power within an aperture", radiation.power(1.2, "below"), cone, 1e-3
    )


def far_field_of_a_mode():
    """At the amplitude 1 a mode holds the energy 1 / 4. With no absorption it radiates that."""
    model = wire_model(qnm.Medium(index=3), 200 * nm, qnm.PlaneWave("TE"), (480 * THz, 510 * THz))
    mode = max(model.modes().physical, key=lambda mode: mode.q)
    radiation = mode.radiation()
    expected = 2 * np.pi * mode.frequency.real / (4 * mode.q)
    yield relative(
        "mode of a cylinder: radiated power", 2 * radiation.power(), expected, 0.5 / mode.q
    )


def cylinder_multipoles():
    exact, pumps = (
        wire.Wire(200 * nm, 12 - 0.4j, 1.3 - 0.05j, medium=1.5),
        np.array([200, 260]) * THz,
    )
    rod = qnm.Circle(
        200 * nm, qnm.Medium(epsilon=12 - 0.4j, mu=1.3 - 0.05j), center=(50 * nm, 300 * nm)
    )
    water = qnm.Medium(epsilon=1.5)
    structure = qnm.Structure(qnm.Stack(above=water, below=water), [rod])
    for kind, order in (("TM", [1, 0, 2, 4]), ("TE", [0, 1, 3, 5])):
        spectrum = qnm.Model(structure, qnm.PlaneWave(kind, angle=0.3), band=pumps).spectrum(
            pumps, multipoles=True
        )
        found = np.transpose([spectrum[f"p_{NAMES[i]}"] for i in order])
        expected = [exact.powers_by_order(f, kind) for f in pumps]
        yield relative(f"cylinder, {kind}: orders 0 to 3 against Mie", found, expected, 1e-5)


def sphere_multipoles(mesh=None, tolerance=1e-5):
    exact, pumps = sphere.Sphere(200 * nm, 12 - 0.1j), np.array([220, 300]) * THz
    ball = qnm.Sphere(200 * nm, qnm.Medium(epsilon=12 - 0.1j), center=(100 * nm, 0, 50 * nm))
    model = qnm.Model(qnm.Structure(qnm.Stack(), [ball]), qnm.PlaneWave(angle=0.5), band=pumps)
    spectrum = replace(model, mesh=mesh or model.mesh).spectrum(pumps, multipoles=True)
    found = np.transpose([spectrum[f"cross_section_{name}"] for name in NAMES])
    yield relative(
        "sphere: six multipoles against Mie",
        found,
        [exact.multipoles(f).ravel() for f in pumps],
        tolerance,
    )


def zero_of_the_metasurface():
    model = metasurface(angle=0.0)
    spectrum = model.spectrum(np.linspace(7.40, 7.53, 131) * THz)
    roots, mode = spectrum.zeros("r_tm"), model.modes().nearest(7.47 * THz).frequency
    yield count("metasurface: zeros of r", len(roots.frequencies), 1)
    yield relative("metasurface: pole of r against the mode", roots.poles, mode, 1e-9)
    zero = roots.frequencies[0]
    yield Row(
        "metasurface: the zero's distance from the axis, in linewidths",
        abs(zero.imag) / (2 * mode.imag),
        0.03,
    )
    mirror = stack.Stack(layers=[stack.Layer(1.45**2, 12.2 * um)], below=stack.PEC)
    exact = strip.Strip(5 * um, common.graphene(0.3, 40e-12), mirror, 10 * um).powers(zero.real)
    found = model.spectrum(zero.real)["absorptance"]
    yield absolute(
        f"metasurface: absorptance of {found[0]:.5f} there",
        found,
        exact.absorbed / exact.supplied,
        1e-5,
    )


def zeros_of_a_slab():
    """Those of r lie on the axis, under poles whose decay is known."""
    pumps = np.linspace(100, 260, 161) * THz
    slab = qnm.Structure(qnm.Stack(layers=[qnm.Layer(qnm.Medium(index=2), 1 * um)]))
    spectrum = qnm.Model(slab, qnm.PlaneWave(), band=pumps[[0, -1]]).spectrum(
        pumps, method="full-wave"
    )
    roots, spacing = spectrum.zeros("r_tm"), from_wavelength(4 * um)
    yield relative("slab: zeros of r", roots.frequencies, np.array([2, 3]) * spacing, 1e-9)
    yield relative(
        "slab: poles of r", roots.poles, (np.array([2, 3]) + 1j * np.log(3) / np.pi) * spacing, 1e-7
    )
    yield count("slab: zeros of t", len(spectrum.zeros("t_tm").frequencies), 0)


def bands_of_a_bragg_stack():
    """Against the dispersion relation of two alternating layers. One branch enters the band."""
    period, band = 1 * um, (30 * THz, 140 * THz)
    layer = qnm.Rectangle((0.3 * um, 0.2 * um), qnm.Medium(index=2))
    crystal = qnm.Structure(qnm.Crystal(period=(period, 0.2 * um)), [layer])
    model = qnm.Model(crystal, qnm.PlaneWave("TE"), band=band)
    bands = qnm.band_diagram(model, path=[0.1 * np.pi / period, np.pi / period], points=5)
    phase = common.vacuum_wavenumber(bands.frequencies.real) * um
    trace = np.cos(0.6 * phase) * np.cos(0.7 * phase) - 1.25 * np.sin(0.6 * phase) * np.sin(
        0.7 * phase
    )
    misfit = trace - np.cos(bands.values * period + 0.1 * np.pi)[:, None]
    yield Row("Bragg stack: dispersion relation", np.nanmax(np.abs(misfit)), 1e-6)
    yield count("Bragg stack: branches", bands.frequencies.shape[1], 2)
    yield count("Bragg stack: modes on them", np.isfinite(bands.frequencies).sum(), 5)


def _other_cells():
    """Each with its stack, its shapes and its frequency. Only order 0 travels."""
    gold, silicon = qnm.material("Au", "Johnson"), qnm.material("Si", "Green-2008")
    oxide, hbn = qnm.material("SiO2", "Kischkat"), qnm.material("hBN", normal="y")
    sheet, tilted = graphene(0.4, 0.2), qnm.Medium(epsilon=[[5, 1, 0.5], [1, 4, 0], [0.5, 0, 6]])
    wedge = np.array([(-90, 0), (90, 0), (40, 120)]) * nm
    fine, wide = qnm.Stack(below=GLASS, period=260 * nm), qnm.Stack(below=oxide, period=300 * nm)
    spacer = replace(fine, layers=[qnm.Layer(GLASS, 30 * nm)], below=gold)
    wire, ribbon = qnm.Circle(50 * nm, gold, center=(0, 60 * nm)), qnm.Strip(150 * nm, sheet)
    flake = qnm.Rectangle((200 * nm, 40 * nm), hbn, center=(0, 20 * nm))
    oval = qnm.Ellipse((80 * nm, 40 * nm), silicon, center=(0, 90 * nm), rotation=0.5)
    slot = qnm.Rectangle((80 * nm, 60 * nm), qnm.vacuum, center=(0, -30 * nm))
    return {
        "gold wires on glass": (fine, [wire], RED),
        "gold wires on a spacer": (spacer, [wire], RED),
        "silicon wedges": (fine, [qnm.Polygon(wedge, silicon)], RED),
        "turned silicon ovals": (fine, [oval], RED),
        "anisotropic wedges": (fine, [qnm.Polygon(wedge, tilted)], RED),
        "slots in silicon": (replace(fine, layers=[qnm.Layer(silicon, 90 * nm)]), [slot], RED),
        "pec wires": (fine, [replace(wire, material=qnm.pec)], RED),
        "graphene on polar oxide": (wide, [ribbon], 33 * THz),
        "hBN on graphene": (replace(fine, layers=[sheet]), [flake], 39 * THz),
        "graphene over pec": (replace(spacer, below=qnm.pec), [ribbon], 20 * THz),
    }


def other_cells():
    """At conical incidence: r against the power, the shares against R + T, and reciprocity."""
    flip = np.diag([1, -1])
    for name, (around, shapes, pump) in _other_cells().items():
        light = qnm.PlaneWave((1, 0.5j), angle=35 * deg, azimuth=40 * deg)
        model = qnm.Model(qnm.Structure(around, shapes), light, band=(pump, pump))
        spectrum, r = (
            model.spectrum(pump, method="full-wave"),
            model.jones(pump, method="full-wave").r[0],
        )
        leaving = np.sum(np.abs(r @ (1, 0.5j)) ** 2) / 1.25
        yield absolute(f"{name}: |r|² against R", leaving, spectrum["reflectance"], 1e-5)
        shares = sum(column for key, column in spectrum.columns.items() if "_in_" in key)
        whole = (
            shares / spectrum["p_incident"] + spectrum["reflectance"] + spectrum["transmittance"]
        )
        yield absolute(f"{name}: the shares, R and T add up", whole, 1, 1e-5)
        back = (
            replace(model, light=replace(light, azimuth=220 * deg))
            .jones(pump, method="full-wave")
            .r[0]
        )
        yield absolute(f"{name}: reciprocity", back, flip @ r.T @ flip, 1e-5)


QUICK = [
    *(stack_coefficients, layer_as_a_shape, conical_grating, shares_of_materials),
    *(harmonic_coefficients, dipole_over_glass, rod_on_a_substrate, far_field_of_a_mode),
    *(cylinder_multipoles, zero_of_the_metasurface, zeros_of_a_slab, bands_of_a_bragg_stack),
]
