"""Ovals, lattices, holes and perfect conductors, and random shapes with known measures."""

from collections import Counter
from math import pi, sqrt

import numpy as np
from scipy import special

import qnm_fenicsx as qnm
from qnm_fenicsx.meshing.simplices import (
    barycentric,
    facet_vertices,
    quadrature,
    reference_vertices,
)
from qnm_fenicsx.units import THz, deg, from_wavelength, nm, um

from .materials import shares
from .rows import GLASS, Row, balance, graphene, in_3d, relative

F = from_wavelength(1 * um)
PLASMA, DAMPING = 1000 * THz, 10 * THz
DRUDE = qnm.Medium(epsilon=1, poles=[qnm.Pole(PLASMA, damping=DAMPING)])
FINE_SOLID, FROM_ABOVE = qnm.MeshOptions(accuracy=3e-5, use_symmetry=False), qnm.PlaneWave()


def _dipole_mode(depolarisation):
    """Where 1 + L (ε − 1) = 0."""
    return 0.5j * DAMPING + np.sqrt(depolarisation * PLASMA**2 - DAMPING**2 / 4)


def _nearest_mode(shape, expected, **options):
    band = 0.98 * expected.real, 1.02 * expected.real
    model = qnm.Model(qnm.Structure(qnm.Stack(), [shape]), band=band, min_q=15, **options)
    return model.modes().nearest(expected.real).frequency


def ellipse():
    shape, expected = qnm.Ellipse((0.3 * nm, 1.2 * nm), DRUDE, rotation=25 * deg), _dipole_mode(0.2)
    found = _nearest_mode(shape, expected, light=qnm.PlaneWave())
    yield relative("turned ellipse: quasistatic dipole mode", found, expected, 1e-3)


def spheroid():
    eccentricity = sqrt(1 - 0.5**2)
    expected = _dipole_mode((eccentricity**-2 - 1) * (np.arctanh(eccentricity) / eccentricity - 1))
    found = _nearest_mode(qnm.Ellipsoid(np.array([1, 0.5, 0.5]) * nm, DRUDE), expected)
    yield relative("spheroid: quasistatic dipole mode", found, expected, 1e-3)


def conducting_cylinder():
    structure = qnm.Structure(qnm.Stack(), [qnm.Circle(0.4 * um, qnm.pec)])
    orders, size, angles = np.arange(-20, 21), 0.8 * pi, np.array([0.3, 1.5, 4.0])
    for name, ratios in (
        ("TE", special.jv(orders, size) / special.hankel2(orders, size)),
        ("TM", special.jvp(orders, size) / special.h2vp(orders, size)),
    ):
        model = qnm.Model(structure, qnm.PlaneWave(name, intensity=1), band=(F, F))
        found, expected = model.spectrum(F)["p_scattered"], 2 * um / pi * np.sum(abs(ratios) ** 2)
        yield relative(f"pec cylinder, {name}: cross-section", found, expected, 3e-6)
        pattern = um / pi**2 * abs(np.exp(1j * np.outer(angles + pi / 2, orders)) @ ratios) ** 2
        yield relative(
            f"pec cylinder, {name}: far field", model.far_field(F, angles), pattern, 6e-6
        )


def conducting_sphere(mesh=FINE_SOLID, light=FROM_ABOVE, tolerance=1e-3):
    structure = qnm.Structure(qnm.Stack(), [qnm.Sphere(0.15 * um, qnm.pec)])
    model = qnm.Model(structure, light, band=(F, F), mesh=mesh)
    orders, size = np.arange(1, 10), 0.3 * pi
    j, y = (
        [f(orders, size, slope) for slope in (False, True)]
        for f in (special.spherical_jn, special.spherical_yn)
    )
    magnetic = j[0] / (j[0] - 1j * y[0])
    electric = (j[0] + size * j[1]) / (j[0] + size * j[1] - 1j * (y[0] + size * y[1]))
    expected = um**2 / (2 * pi) * (2 * orders + 1) @ (abs(electric) ** 2 + abs(magnetic) ** 2)
    found = model.spectrum(F, method="full-wave")["cross_section_scattered"]
    yield relative("pec sphere: cross-section", found, expected, tolerance)


def hexagonal_crystal():
    """The rectangular cell has the primitive one's modes at K, and those at K + (0, 2π / √3 a)."""
    a, rod, vector = 1 * um, qnm.Medium(index=3), np.array([1.1, 0.7]) / um

    def modes(crystal, centres, bloch):
        shapes = [qnm.Circle(0.3 * a, rod, center=centre) for centre in centres]
        model = qnm.Model(
            qnm.Structure(crystal, shapes), band=(80 * THz, 170 * THz), bloch_vector=bloch
        )
        return model.modes().frequencies

    skew = qnm.Crystal(lattice=[(a / 2, sqrt(3) * a / 2), (-a / 2, sqrt(3) * a / 2)])
    found = [modes(skew, [(0, 0)], vector - (0, n * 2 * pi / sqrt(3) / a)) for n in (0, 1)]
    double = modes(qnm.Crystal(period=(a, sqrt(3) * a)), [(0, 0), (a / 2, sqrt(3) * a / 2)], vector)
    yield relative("hexagonal crystal: modes", np.sort(np.concatenate(found)), double, 9e-9)


def hexagonal_array(mesh=None, tolerance=2e-3):
    a, body = 0.9 * um, qnm.Medium(epsilon=4 - 0.2j)

    def solved(centres, **cell):
        shapes = [qnm.Cylinder(0.25 * um, 0.2 * um, body, center=(*xy, 0.1 * um)) for xy in centres]
        structure = qnm.Structure(qnm.Stack(below=GLASS, **cell), shapes)
        model = qnm.Model(structure, qnm.PlaneWave(), band=(F, F), mesh=mesh or qnm.MeshOptions())
        spectrum = model.spectrum(F, method="full-wave")
        return spectrum, spectrum["p_incident"]

    skew, incident = solved([(0, 0)], lattice=[(a, 0), (a / 2, sqrt(3) * a / 2)])
    double, twice = solved([(0, 0), (a / 2, sqrt(3) * a / 2)], period=(a, sqrt(3) * a))
    yield Row("hexagonal array: R, T and A", np.abs(shares(skew) - shares(double)).max(), tolerance)
    yield balance("hexagonal array", skew, tolerance)
    pairs = {"1_0": "1_-1", "0_1": "0_2", "1_1": "1_1"}
    found = [skew[f"p_transmitted_order_{order}"] / incident for order in pairs]
    expected = [double[f"p_transmitted_order_{order}"] / twice for order in pairs.values()]
    yield Row("hexagonal array: orders", np.abs(np.subtract(found, expected)).max(), tolerance)


def measures(cells, body, sheet):
    """The volume of the material number `body`, and the area of the sheet number `sheet`."""
    dimension, area = cells.dimension, 0.0
    points, weights = quadrature(dimension, 6)
    volumes = np.abs(np.linalg.det(cells.jacobians(points))) @ weights
    points, weights = quadrature(dimension - 1, 6)
    for marked, corners in zip(
        sheet == cells.facet_tags.T,
        reference_vertices(dimension)[facet_vertices(dimension)],
        strict=True,
    ):
        if marked.any():
            tangents = (
                cells[marked].jacobians(barycentric(points) @ corners)
                @ (corners[1:] - corners[0]).T
            )
            area += np.sum(np.sqrt(np.abs(np.linalg.det(tangents.mT @ tangents))) @ weights) / 2
    return volumes[cells.material == body].sum(), area


def _random_shape(random, dimension, body, sheet):
    """Within a ball of radius 0.45 µm: a function of its placement, its volume and its area."""
    a, b, c = random.uniform(0.1, 0.25, 3) * um
    r = min(a, b, c) * random.choice([0, random.uniform(0.1, 0.95)])
    rim = 4 * max(a, b) * special.ellipe(1 - (min(a, b) / max(a, b)) ** 2)
    flat, edge = 4 * a * b - (4 - pi) * r**2, 4 * (a + b) - (8 - 2 * pi) * r
    x, y, z = 2 * (np.array([a, b, c]) - r)
    faces, edges = 2 * (x * y + y * z + z * x), pi * (x + y + z)
    triangle, sides = [(-a, -b), (a, -b), (0, b)], 2 * a + 2 * np.hypot(a, 2 * b)
    rounded, coated = {"corner_radius": r}, {"coating": sheet}
    choices = {
        2: [
            (qnm.Strip, (2 * a, sheet), {}, 0, 2 * a),
            (qnm.Circle, (a, body), coated, pi * a**2, 2 * pi * a),
            (qnm.Ellipse, ((a, b), body), coated, pi * a * b, rim),
            (qnm.Rectangle, ((2 * a, 2 * b), body), rounded | coated, flat, edge),
            (qnm.Polygon, (triangle, body), coated, 2 * a * b, sides),
        ],
        3: [
            (qnm.Disk, (a, sheet), {}, 0, pi * a**2),
            (qnm.Ellipse, ((a, b), sheet), {}, 0, pi * a * b),
            (qnm.Rectangle, ((2 * a, 2 * b), sheet), rounded, 0, flat),
            (qnm.Sphere, (a, body), coated, 4 * pi * a**3 / 3, 4 * pi * a**2),
            (qnm.Ellipsoid, ((a, b, c), body), {}, 4 * pi * a * b * c / 3, 0),
            (qnm.Cylinder, (a, 2 * c, body), coated, 2 * pi * a**2 * c, 2 * pi * a * (a + 2 * c)),
            (
                qnm.EllipticCylinder,
                ((a, b), 2 * c, body),
                coated,
                2 * pi * a * b * c,
                2 * (pi * a * b + rim * c),
            ),
            (
                qnm.Cone,
                (a, 2 * c, body),
                {"top_radius": b},
                2 * pi * c * (a * a + a * b + b * b) / 3,
                0,
            ),
            (qnm.Prism, (triangle, 2 * c, body), coated, 4 * a * b * c, 4 * a * b + 2 * c * sides),
            (
                qnm.Box,
                ((2 * a, 2 * b, 2 * c), body),
                rounded | coated,
                x * y * z + faces * r + edges * r**2 + 4 * pi * r**3 / 3,
                faces + 2 * edges * r + 4 * pi * r**2,
            ),
        ],
    }[dimension]
    return choices[random.integers(len(choices))]


def random_structure(seed):
    """A structure, and the volume and area that its mesh must have."""
    random = np.random.default_rng(seed)
    dimension, body, sheet = 3 if seed % 4 == 3 else 2, qnm.Medium(index=2), graphene(0.5)
    kind, sizes, options, *expected = _random_shape(random, dimension, body, sheet)
    options = options | {"rotation": random.choice([0, random.uniform(0, pi)])}
    if dimension == 3 and random.random() < 0.3:
        options["rotation_axis"] = tuple(random.normal(size=3))
    centre = random.uniform(-0.6, 0.6, dimension) * um * random.integers(2, size=dimension)
    if random.random() < 0.5:  # at rest on the stack
        centre[-1] = -kind(*sizes, **options).bounds[0, -1]
    first, second, shear = random.uniform((0.95, 0.95, -1), (1.5, 1.5, 1)) * um
    skew = {"lattice": [(first, 0), (shear, second)]}
    cells = [{}, {"period": (first, second)[: dimension - 1]}, *[skew] * (dimension == 3)]
    layers = [qnm.Layer(qnm.Medium(index=1.7), random.uniform(0.05, 0.5) * um)][
        : random.integers(2)
    ]
    around = qnm.Stack(layers=layers, below=GLASS, **cells[random.integers(len(cells))])
    if dimension == 2 and random.random() < 0.2:
        around = qnm.Crystal(**skew)
    structure = qnm.Structure(around, [kind(*sizes, center=tuple(centre), **options)])
    return structure, body, sheet, np.array(expected)


def misfit_of_mesh(seed):
    structure, *materials, expected = random_structure(seed)
    mesh = (
        qnm.MeshOptions(degree=2, accuracy=3e-3) if structure.dimension == 3 else qnm.MeshOptions()
    )
    solver = qnm.SolverOptions(max_memory=1e13)
    grid = qnm.Model(structure, band=(20 * THz, 21 * THz), mesh=mesh, solver=solver).stages.grid
    numbers = [structure.materials.index(m) if m in structure.materials else -9 for m in materials]
    found = measures(grid.cells, *numbers) * grid.unit ** (structure.dimension - np.arange(2.0))
    # Quadratic cells in 3D hold a curved body to 0.5 %, and quartic ones in 2D to 1e-5.
    errors = np.abs(found - expected) / np.where(expected > 0, expected, 1e-30)
    return errors.max() / (5e-3 if structure.dimension == 3 else 1e-5)


@in_3d
def random_meshes(count=500):
    outcomes = Counter()
    for seed in range(count):
        try:
            outcomes["right" if misfit_of_mesh(seed) <= 1 else "of the wrong size"] += 1
        except qnm.QnmError:
            outcomes["refused"] += 1
    yield Row(f"random shapes: {dict(outcomes)}", count - outcomes["right"], 0)
