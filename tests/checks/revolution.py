"""Bodies of revolution: against series, a mesh-free disk, balances of power and the 3D path."""

from dataclasses import replace

import numpy as np
from exact import common, disk, sphere
from exact.regenerate import read_reference

import qnm_fenicsx as qnm
from checks.published import RED, dipole_over_glass, sphere_multipoles
from checks.rows import GLASS, Row, against_full_wave, count, example, graphene, relative
from checks.shapes import conducting_sphere
from qnm_fenicsx.units import THz, deg, from_wavelength, nm, rad_per_s, um

PLASMA = 1.3659e16 * rad_per_s
DRUDE = qnm.Medium(epsilon=1, poles=[qnm.Pole(PLASMA, damping=0.0023 * PLASMA)])
SOLID = qnm.MeshOptions(use_symmetry=False)


def disk_on_glass():
    case = example("disk-on-glass")
    solved = case.solve(case.model())
    modes, table = solved["modes"].physical, read_reference("disk-on-glass.modes.csv")
    expected = np.repeat(table["re_frequency_hz"] + 1j * table["im_frequency_hz"], 2)
    yield relative("disk on glass: 4 modes", modes.frequencies, expected, 2e-6)
    yield count(
        "disk on glass: orders", int((modes.columns["azimuthal_order"] == [1, -1, 2, -2]).sum()), 4
    )
    table, spectrum = read_reference("disk-on-glass.spectrum.csv"), solved["spectrum"]
    rows = np.abs(spectrum.frequencies[:, None] - table["pump_hz"]).argmin(axis=0)
    names = table.dtype.names[1:]
    yield relative(
        "disk on glass: powers", [spectrum[n][rows] for n in names], [table[n] for n in names], 5e-3
    )


def small_disk():
    modes = example("disk").model().modes().physical
    yield relative(
        "small disk: 4 modes, with retardation", modes.frequencies, disk.small_disk_modes(), 2e-6
    )


def _sphere_rows(name, ball, exact, poles, band, pumps, **options):
    model = qnm.Model(qnm.Structure(qnm.Stack(), [ball]), qnm.PlaneWave(), band=band, **options)
    modes = model.modes().physical
    yield relative(f"{name}: 8 poles", modes.frequencies, np.repeat(poles, [3, 5]), 1e-6)
    yield Row(f"{name}: biorthonormal", np.abs(modes.overlaps() - np.eye(len(modes))).max(), 1e-9)
    expected = [exact.cross_sections(f) for f in pumps]
    for light in (qnm.PlaneWave(), qnm.PlaneWave((1, 0.5j), angle=60 * deg, azimuth=0.4)):
        spectrum = replace(model, light=light).spectrum(pumps)
        found = np.transpose(
            [spectrum[f"cross_section_{part}"] for part in ("absorbed", "scattered")]
        )
        yield relative(f"{name}: cross-sections at {light.angle / deg:.0f}°", found, expected, 1e-4)


def turned_drude_sphere():
    exact = sphere.Sphere(40 * nm, common.lorentz(PLASMA, 0.0023 * PLASMA))
    poles = np.array([919.46631 + 149.65682j, 1236.1051 + 22.52367j]) * THz
    band = (880 * THz, 1280 * THz)
    yield from _sphere_rows(
        "Drude sphere",
        qnm.Sphere(40 * nm, DRUDE),
        exact,
        poles,
        band,
        np.linspace(*band, 41),
        min_q=2.5,
    )


def turned_coated_sphere():
    exact = sphere.Sphere(500 * nm, 2.0, sigma=common.graphene(0.4, 1e-12))
    poles = [exact.mode(1, 11 * THz), exact.mode(2, 15 * THz)]
    ball = qnm.Sphere(500 * nm, qnm.Medium(epsilon=2), coating=graphene(0.4, 1))
    band = (0.95 * poles[0].real, 1.02 * poles[1].real)
    yield from _sphere_rows("coated sphere", ball, exact, poles, band, np.linspace(*band, 41))


def dipole_over_glass_in_3d():
    return dipole_over_glass(3)


def dipole_round_a_sphere():
    """A sphere cannot tell a dipole on the axis from one beside it, but the orders can."""
    ball, band = qnm.Sphere(40 * nm, qnm.Medium(epsilon=-6 - 1j)), (RED, RED)
    structure, rates = qnm.Structure(qnm.Stack(), [ball]), []
    for radial, across in (((0, 0, 1), (1, 0, 0)), ((0.48, 0.64, 0.6), (0.8, -0.6, 0))):
        radial, across = np.array(radial), np.array(across)
        dipole = qnm.Dipole(80 * nm * radial, 1e-29 * (radial + 0.7 * across))
        spectrum = qnm.Model(structure, dipole, band=band).spectrum(RED, method="full-wave")
        rates.append([spectrum[name][0] for name in ("p_absorbed", "p_radiated")])
    yield relative("dipole off the axis of a sphere, against one on it", rates[1], rates[0], 1e-4)


def turned_conducting_sphere():
    return conducting_sphere(qnm.MeshOptions(), qnm.PlaneWave("TE", angle=0.7), 1e-5)


def small_body(harmonic, mesh):
    medium = qnm.Medium(index=2.5, chi3=1e-19, chi2=qnm.zincblende(1e-10))
    cone = qnm.Cone(90 * nm, 110 * nm, medium, top_radius=60 * nm, center=(30 * nm, 0, 55 * nm))
    light, pump = (
        qnm.PlaneWave((1, 0.6), angle=40 * deg, azimuth=25 * deg, amplitude=1e7),
        from_wavelength(2.4 * um),
    )
    model = qnm.Model(
        qnm.Structure(qnm.Stack(below=GLASS), [cone]),
        light,
        band=[(pump, pump), (harmonic * pump,) * 2],
        mesh=mesh,
    )
    return model, pump


def harmonics_against_3d():
    point, direction = (
        [(60 * nm, 20 * nm, 50 * nm), (30 * nm, 0, 40 * nm)],
        [(0.3, 0.5, 0.8), (-0.7, 0.1, -0.4)],
    )
    for harmonic in (2, 3):
        found = []
        for mesh in (qnm.MeshOptions(), replace(SOLID, accuracy=1e-3)):
            model, pump = small_body(harmonic, mesh)
            spectrum = model.spectrum(pump, harmonic=harmonic, method="full-wave")
            powers = [spectrum["p_scattered"][0], spectrum[f"p_radiated_{harmonic}"][0]]
            found.append(
                (
                    powers,
                    model.far_field(pump, direction, harmonic=harmonic),
                    model.field(pump, harmonic=harmonic).electric(point),
                )
            )
        name, (own, solid) = f"cone at 40°, harmonic {harmonic}", found
        yield relative(f"{name}: powers against 3D", own[0], solid[0], 0.01)
        yield relative(f"{name}: far field against 3D", own[1], solid[1], 0.01)
        yield Row(
            f"{name}: field against 3D",
            np.abs(own[2] - solid[2]).max() / np.abs(solid[2]).max(),
            0.02,
        )


def harmonic_balance():
    """The zincblende harmonic's far field comes from its currents, and its power from the PMLs."""
    model, pump = small_body(2, qnm.MeshOptions(degree=3))
    radiation = model.radiation(pump, harmonic=2)
    expected = model.second_harmonic(pump, method="full-wave")["p_radiated_2"]
    yield relative(
        "cone, second harmonic: far field against the PMLs",
        radiation.power() + radiation.power(side="below"),
        expected,
        3e-3,
    )


def random_bodies(seed=0, count=12):
    """Of every round shape, each lit from a random side. Two routes give the scattered power."""
    generator = np.random.default_rng(seed)
    for number in range(count):
        size, height, lift = generator.uniform((80, 60, 0), (260, 240, 60)) * nm
        media = [qnm.Medium(epsilon=e) for e in (generator.uniform(2, 12), 6 - 1j, -12 - 1.5j)]
        medium, sheet = generator.choice([*media, qnm.pec]), qnm.Sheet(sigma=2e-3 - 1e-3j)
        at = {
            "center": (*generator.normal(size=2) * 100 * nm, height / 2 + lift * (number % 3 > 0))
        }
        outline = [
            (0, -height / 2),
            (size, -height / 2),
            (size / 3, 0),
            (size / 2, height / 2),
            (0, height / 3),
        ]
        shape = [
            qnm.Ring(size / 2, size, medium, height=height, corner_radius=15 * nm, **at),
            qnm.Revolved(outline, medium, corner_radius=10 * nm, **at),
            qnm.Ellipsoid(
                (size, size, height / 2.2),
                medium,
                coating=None if medium is qnm.pec else sheet,
                **at,
            ),
            qnm.Ring(size / 2, size, sheet, **at),
            qnm.Cone(size, height, media[0], rotation=np.pi, rotation_axis=(1, 0, 0), **at),
            qnm.Cylinder(size, height, media[1], **at),
        ][number % 6]
        below = [GLASS, qnm.pec, qnm.vacuum][generator.integers(3)]
        side = "below" if below is GLASS and number % 2 else "above"
        light = qnm.PlaneWave(
            generator.normal(size=2) + 1j * generator.normal(size=2),
            angle=generator.uniform(-1.2, 1.2),
            azimuth=generator.uniform(0, 6),
            side=side,
        )
        model = qnm.Model(qnm.Structure(qnm.Stack(below=below), [shape]), light, band=(RED, RED))
        radiation = model.radiation(RED)
        power = radiation.power() + (0 if below is qnm.pec else radiation.power(side="below"))
        expected = model.spectrum(RED)["p_scattered"]
        yield relative(
            f"body {number}, a {type(shape).__name__}: far field against the PMLs",
            power,
            expected,
            1e-3,
        )


def silicon_disk():
    case = example("silicon-disk")
    model, pumps = case.model().with_errors(), case.spectrum["frequencies"]
    spectrum = model.third_harmonic(pumps)
    errors = [
        spectrum[f"{name}_error"].max() for name in ("p_scattered", "p_absorbed_3", "p_radiated_3")
    ]
    yield Row("silicon disk: estimated error", max(errors), 0.01)
    yield against_full_wave("silicon disk", case.model(), pumps, 1e-4, every=40, harmonic=3)


QUICK = [
    disk_on_glass,
    dipole_over_glass_in_3d,
    turned_conducting_sphere,
]
SLOW = [
    *(small_disk, turned_drude_sphere, turned_coated_sphere, dipole_round_a_sphere),
    *(harmonic_balance, sphere_multipoles, harmonics_against_3d, random_bodies, silicon_disk),
]
