"""Every shape's mesh is whole, and has the right amount of each material."""

from math import factorial, pi, sqrt

import basix
import numpy as np
import pytest
from checks.rows import GLASS, graphene
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import constants

import qnm_fenicsx as qnm
from qnm_fenicsx import units
from qnm_fenicsx.fem.sampling import Sampler, cell_patches
from qnm_fenicsx.meshing.simplices import barycentric, cell_type, quadrature
from qnm_fenicsx.meshing.singularities import find_ridges
from qnm_fenicsx.units import THz, nm, um

BODY, SHEET = qnm.Medium(index=2), graphene(0.5)
TRIANGLE = np.array([(0, 0), (2, 0), (0.5, 1)]) * um
QUICK = qnm.MeshOptions(degree=2, accuracy=1e-2)


def amounts(shapes, period=None):
    """The measures, in µm, of the body and of the sheet."""
    structure = qnm.Structure(qnm.Stack(below=GLASS, period=period), shapes)
    problem = qnm.Model(structure, band=(4 * THz, 5 * THz), mesh=QUICK).problem
    cells, dimension = problem.grid.cells, problem.dimension
    # No face is open inside the mesh, and no cell is folded or missing.
    on_box = [
        cells.facets_on(axis, end) for axis in range(dimension) for end in cells.bounds[:, axis]
    ]
    assert not (cells.outer_facets & ~np.any(on_box, axis=0)).any()
    points, weights = basix.make_quadrature(cell_type(dimension), 6)
    volume = np.sum(np.abs(np.linalg.det(cells.jacobians(points)) @ weights))
    assert volume == pytest.approx(np.prod(np.ptp(cells.bounds, axis=0)), rel=1e-11, abs=0)
    assert weights.sum() == pytest.approx(1 / factorial(dimension))
    return [
        sum(
            Sampler(problem.space, cell_patches(problem.space, r.where, 6)).weights.sum()
            for r in problem.regions
            if r.material is material
        )
        * (problem.unit / um) ** power
        for material, power in ((BODY, dimension), (SHEET, dimension - 1))
    ]


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        (qnm.Circle(1 * um, BODY, coating=SHEET), (pi, 2 * pi)),
        (
            qnm.Rectangle((2 * um, 1 * um), BODY, corner_radius=0.5 * um, coating=SHEET),
            (1 + pi / 4, 2 + pi),
        ),
        (qnm.Polygon(TRIANGLE, BODY, center=(0, 1 * um)), (1, 0)),
        (qnm.Disk(1 * um, SHEET), (0, pi)),
        (qnm.Polygon(TRIANGLE, SHEET), (0, 1)),
        (qnm.Sphere(1 * um, BODY, center=(0, 0, 1.5 * um), coating=SHEET), (4 * pi / 3, 4 * pi)),
        (qnm.Sphere(1 * um, BODY, center=(0, 0, 1 * um)), (4 * pi / 3, 0)),
        (qnm.Box(np.array([1, 2, 3]) * um, BODY, coating=SHEET), (6, 22)),
        (qnm.Cylinder(1 * um, 2 * um, BODY, center=(0.3 * um, 0.2 * um, 1 * um)), (2 * pi, 0)),
        (
            qnm.Cone(1 * um, 2 * um, BODY, top_radius=0.5 * um, center=(0, 0, 1 * um)),
            (3.5 * pi / 3, 0),
        ),
        (
            qnm.Cone(1 * um, 1 * um, BODY, center=(0, 0, 2 * um), coating=SHEET),
            (pi / 3, pi * (1 + sqrt(2))),
        ),
        (qnm.Prism(TRIANGLE, 1 * um, BODY, center=(0, 0, 0.5 * um)), (1, 0)),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_shape_has_its_volume_and_area(shape, expected):
    assert amounts([shape]) == pytest.approx(expected, rel=5e-3, abs=0)


@settings(max_examples=12, derandomize=True, deadline=None, database=None)
@given(st.integers(-30, 30), st.integers(-12, 12), st.integers(3, 19))
def test_a_wire_is_whole_wherever_it_lies_in_its_cell(x, y, radius):
    circle = qnm.Circle(radius * 100 * nm, BODY, center=(x * 100 * nm, y * 100 * nm), coating=SHEET)
    expected = (pi * radius**2 / 100, 2 * pi * radius / 10)
    assert amounts([circle], period=4 * um) == pytest.approx(expected, rel=5e-5, abs=0)


def test_a_patch_may_cross_the_corner_of_its_cell():
    disk = qnm.Disk(1 * um, SHEET, center=(1.7 * um, 1.2 * um))
    assert amounts([disk], period=(4 * um, 3 * um)) == pytest.approx((0, pi), rel=2e-6, abs=0)


def test_a_later_shape_covers_an_earlier_one():
    strip = qnm.Strip(4 * um, SHEET, center=(0, 1 * um))
    bar = qnm.Rectangle((1 * um, 1 * um), BODY, center=(0.2 * um, 1 * um))
    assert amounts([strip, bar]) == pytest.approx((1, 3))
    assert amounts([bar, strip]) == pytest.approx((1, 4))


def test_the_unit_of_the_input_does_not_show():
    def frequencies(width, band):
        structure = qnm.Structure(qnm.Stack(below=GLASS), [qnm.Strip(width, graphene())])
        return qnm.Model(structure, band=band, mesh=qnm.MeshOptions(degree=3)).modes().frequencies

    in_terahertz = frequencies(5 * um, (7 * THz, 8 * THz))
    in_nanometres = frequencies(
        5000 * nm, units.from_wavelength(np.array([42827.49, 37474.06]) * nm)
    )
    assert len(in_terahertz) == 1
    assert in_nanometres == pytest.approx(in_terahertz, rel=1e-11, abs=0)


def test_the_constants_are_scipys():
    ours = (
        units.SPEED_OF_LIGHT,
        units.EPSILON_0,
        units.ELEMENTARY_CHARGE,
        units.PLANCK,
        units.BOLTZMANN,
    )
    theirs = constants.c, constants.epsilon_0, constants.e, constants.h, constants.k
    assert ours == pytest.approx(theirs, rel=1e-11, abs=0)


@pytest.mark.parametrize("degree", range(1, 17))
def test_no_quadrature_point_lies_where_an_edge_cell_is_singular(degree):
    points, weights = quadrature(3, degree)
    assert barycentric(points).min() > 1e-6
    assert weights.min() > 0


def test_the_edges_of_a_metal_cylinder_keep_their_right_angles_in_quarter_point_cells():
    """Taken for slivers, they would be called ill posed."""
    disk = qnm.Cylinder(60 * nm, 30 * nm, qnm.Medium(epsilon=-12 - 0.5j), center=(0, 0, 15 * nm))
    structure = qnm.Structure(qnm.Stack(below=GLASS, period=(300 * nm, 300 * nm)), [disk])
    cells = qnm.Model(structure, band=(450 * THz,) * 2).stages.grid.cells
    in_metal = [min(ridge.sectors)[0] for ridge in find_ridges(cells, []) if ridge.sectors]
    assert len(in_metal) > 40
    assert in_metal == pytest.approx([pi / 2] * len(in_metal), abs=0.05)
