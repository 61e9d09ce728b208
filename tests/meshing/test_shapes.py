"""Lattices, turned shapes, holes, perfect conductors and bare stacks."""

from dataclasses import replace

import numpy as np
import pytest
from checks import shapes
from checks.materials import shares
from checks.rows import GLASS, balance, graphene
from exact import common, emitter, layered, stack, strip

import qnm_fenicsx as qnm
from qnm_fenicsx.geometry.lattice import Lattice
from qnm_fenicsx.units import THz, deg, from_wavelength, nm, um

F = from_wavelength(1 * um)
BODY, QUICK = qnm.Medium(index=3), qnm.MeshOptions(degree=2, accuracy=1e-2)


def at(frequency, structure, light=None, **options):
    return qnm.Model(structure, light, band=(frequency, frequency), **options)


@pytest.mark.parametrize("seed", range(16))
def test_a_random_shape_has_its_volume_and_area(seed):
    assert shapes.misfit_of_mesh(seed) <= 1


@pytest.mark.parametrize("check", [shapes.conducting_cylinder, shapes.hexagonal_crystal])
def test_known_answer(check):
    assert [row for row in check() if not row.holds] == []


@pytest.mark.slow
def test_a_hexagonal_array_equals_its_rectangular_cell():
    assert [row for row in shapes.hexagonal_array(QUICK, 0.03) if not row.holds] == []


@pytest.mark.parametrize(
    "vectors", [[(1, 0), (2.3, -0.8)], [(0, 1), (0.866025, 0.5)], [(1, 1), (-1, 1)]]
)
def test_the_box_of_a_lattice_repeats_as_the_lattice_does(vectors):
    lattice = Lattice.of(None, vectors, 2)
    numbers = lattice.steps @ np.linalg.inv(vectors)
    assert numbers == pytest.approx(np.rint(numbers), abs=1e-11)
    assert np.prod(lattice.periods) == pytest.approx(abs(np.linalg.det(vectors)))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"lattice": [(1, 0), (2, 0)]}, "parallel"),
        ({"lattice": [(1, 0.123), (0, 1)]}, "lies along x"),
        ({"lattice": [(1, 0), (0, 1)], "period": 1}, "not both"),
        ({"lattice": [(1, 0)]}, "2 vectors"),
    ],
)
def test_a_faulty_lattice_is_named(options, words):
    with pytest.raises(qnm.InputError, match=words):
        qnm.Stack(**options)


def test_a_well_rounded_bar_rests_on_its_substrate():
    bar = qnm.Rectangle((100 * nm, 140 * nm), BODY, corner_radius=46 * nm, center=(0, 70 * nm))
    grid = at(100 * THz, qnm.Structure(qnm.Stack(below=GLASS), [bar]), qnm.PlaneWave()).stages.grid
    area = shapes.measures(grid.cells, 2, -9)[0] * (grid.unit / nm) ** 2
    assert area == pytest.approx(100 * 140 - (4 - np.pi) * 46**2, rel=2e-8)


@pytest.mark.parametrize("turns", [0, 1])
def test_the_one_mirror_plane_of_a_prism_is_found_and_meshed(turns):
    corners = np.array([(-1, -1), (1, -1), (0, 1.5)]) * 100 * nm
    prism = qnm.Prism(corners, 80 * nm, BODY, center=(0, 0, 40 * nm), rotation=turns * np.pi / 2)
    structure = qnm.Structure(qnm.Stack(below=GLASS, period=(500 * nm,) * 2), [prism])
    grid = at(100 * THz, structure, mesh=QUICK).stages.grid
    assert grid.mirror_axes == (turns,)
    assert shapes.measures(grid.cells, 2, -9)[0] * (grid.unit / nm) ** 3 == pytest.approx(2e6)


def test_turning_a_strip_equals_turning_the_light():
    sheet = graphene(0.4, 0.5)
    turned = qnm.Structure(qnm.Stack(), [qnm.Strip(2 * um, sheet, rotation=35 * deg)])
    expected = strip.Strip(2 * um, common.graphene(0.4, 0.5e-12), angle=35 * deg).powers(8 * THz)
    found = at(8 * THz, turned, qnm.PlaneWave()).spectrum(8 * THz)["p_absorbed"]
    assert found == pytest.approx([expected.absorbed], rel=2e-5, abs=0)


def test_slits_in_a_sheet_equal_the_ribbons_between_them():
    around = qnm.Stack(layers=[graphene(0.4, 0.5)], below=GLASS, period=3 * um)
    model = at(7 * THz, qnm.Structure(around, [qnm.Strip(1 * um, qnm.hole)]), qnm.PlaneWave())
    exact = strip.Strip(2 * um, common.graphene(0.4, 0.5e-12), stack.Stack(below=1.45**2), 3 * um)
    expected = exact.powers(7 * THz).absorbed
    assert model.spectrum(7 * THz)["p_absorbed"] == pytest.approx([expected], rel=8e-6, abs=0)


@pytest.mark.parametrize("polarization", ["TM", "TE"])
def test_a_groove_in_pec_equals_a_ridge_on_it(polarization):
    filling, light = qnm.Medium(epsilon=2 - 0.3j), qnm.PlaneWave(polarization, angle=25 * deg)
    groove = qnm.Rectangle((0.7 * um, 0.3 * um), filling, center=(0, -0.15 * um))
    cut = qnm.Structure(qnm.Stack(below=qnm.pec, period=1 * um), [groove])
    ridge = qnm.Rectangle((0.3 * um, 0.3 * um), qnm.pec, center=(0.5 * um, -0.15 * um))
    filled = qnm.Stack(layers=[qnm.Layer(filling, 0.3 * um)], below=qnm.pec, period=1 * um)
    first, second = (at(F, s, light).spectrum(F) for s in (cut, qnm.Structure(filled, [ridge])))
    for name in ("p_absorbed", "p_reflected_order_0", "p_reflected_order_-1"):
        assert first[name] == pytest.approx(second[name], rel=5e-5, abs=0)
    assert balance("", first, 1e-6).holds


def test_a_conductor_on_a_lossy_substrate_scatters_as_a_good_metal_does():
    def scattered(material):
        bar = qnm.Rectangle((0.3 * um, 0.1 * um), material, center=(0, 0.05 * um))
        structure = qnm.Structure(qnm.Stack(below=qnm.Medium(epsilon=3 - 1j)), [bar])
        model = at(F, structure, qnm.PlaneWave("TE"), mesh=qnm.MeshOptions(degree=4, accuracy=1e-4))
        return model.spectrum(F, method="full-wave")["p_scattered"][0]

    # The metal's difference falls as its skin depth.
    limit = 2 * scattered(qnm.Medium(epsilon=-4e4)) - scattered(qnm.Medium(epsilon=-1e4))
    assert scattered(qnm.pec) == pytest.approx(limit, rel=7e-4, abs=0)


def test_a_bare_stack_needs_neither_a_period_nor_a_shape():
    film = 4 - 0.5j
    bare = qnm.Structure(
        qnm.Stack(layers=[qnm.Layer(qnm.Medium(epsilon=film), 80 * nm)], below=GLASS)
    )
    exact = stack.Stack(1.0, [stack.Layer(film, 80 * nm)], 1.45**2)
    model = at(F, bare, qnm.PlaneWave(angle=60 * deg, intensity=10))
    spectrum = model.spectrum(F)
    assert shares(spectrum)[0] == pytest.approx(layered.multilayer(exact, F, 60 * deg), abs=1e-11)
    assert (spectrum["p_incident"][0], spectrum.unit("p_incident")) == (pytest.approx(5), "W/m^2")
    purcell = replace(model, light=qnm.Dipole((0, 30 * nm), (1, 0, 0))).spectrum(F)["purcell"]
    assert purcell == pytest.approx([emitter.purcell_factor(exact, F, 30 * nm, 0)], rel=5e-6)


@pytest.mark.parametrize(
    "shape", [qnm.Strip(1 * um, graphene(name="doped")), qnm.Disk(0.5 * um, graphene(name="doped"))]
)
def test_pictures_name_the_materials_the_cell_and_the_light(shape):
    around = qnm.Stack(below=GLASS, period=(2 * um,) * (shape.dimension - 1))
    structure, light = qnm.Structure(around, [shape]), qnm.PlaneWave(angle=20 * deg)
    figures = structure.plot(light), at(5 * THz, structure, light, mesh=QUICK).plot_mesh()
    plain, meshed = ({text.get_text() for text in f.legends[0].get_texts()} for f in figures)
    assert plain == {"vacuum", "ε = 2.103", "doped", "cell", "light at 20°"}
    assert meshed == plain | {"PML (darker)"}
    assert figures[0].axes[0].get_xlabel() == "x (µm)"
    assert figures[0].axes[0].get_xlim() == pytest.approx((-1, 1))


def test_a_bare_sheet_has_no_plasmon_at_normal_incidence():
    bare = qnm.Structure(qnm.Stack(layers=[graphene(0.3, 2)], below=GLASS))
    model = qnm.Model(bare, qnm.PlaneWave(), band=(15 * THz, 40 * THz), min_q=20)
    periodic = replace(model, structure=model.stages.structure)
    assert len(periodic.modes().physical) > 0 == len(model.modes().physical)


def test_a_bare_slab_has_its_resonance_and_the_slope_of_that():
    def slab(thickness):
        layers = qnm.Stack(layers=[qnm.Layer(BODY, thickness)])
        return qnm.Model(
            qnm.Structure(layers), qnm.PlaneWave(), band=(90 * THz, 110 * THz), min_q=2
        )

    modes, expected = slab(1 * um).modes().physical, F / 3 * (1 + 1j * np.log(2) / (2 * np.pi))
    assert modes.frequencies == pytest.approx([expected], rel=2e-6)
    assert qnm.derivatives(modes, slab, 1 * um) == pytest.approx([-expected / um], rel=1e-4)
