"""The user's own geometry."""

import gmsh
import numpy as np
import pytest
from checks.rows import GLASS, example, graphene
from exact.regenerate import COATED_WIRE, METASURFACE

import qnm_fenicsx as qnm
from qnm_fenicsx.units import THz, deg, um

WIRE = """SetFactory("OpenCASCADE");
Rectangle(1) = {-8, -8, 0, 16, 16}; Disk(2) = {0, 0, 0, 1};
BooleanFragments{ Surface{1, 2}; Delete; }{}
Physical Surface("core") = {2}; Physical Surface("air") = {3};
rim[] = Boundary{ Surface{2}; }; Physical Curve("rim") = {rim[]};
MeshSize{ PointsOf{ Surface{3}; } } = 3; MeshSize{ PointsOf{ Surface{2}; } } = 0.3;
Mesh.MeshSizeExtendFromBoundary = 1;
"""
CELL = """SetFactory("OpenCASCADE");
Rectangle(1) = {0, -4, 0, 10, 4}; Rectangle(2) = {0, 0, 0, 10, 4};
Point(21) = {1, 0, 0}; Point(22) = {6, 0, 0}; Line(21) = {21, 22};
BooleanFragments{ Surface{1, 2}; Delete; }{ Curve{21}; Delete; }
Physical Surface("glass") = {1}; Physical Surface("air") = {2}; Physical Curve("strip") = {21};
"""


def wire(source, **changes):
    materials = example("coated-wire").materials
    groups = {"core": materials["core"], "air": qnm.vacuum, "rim": materials["graphene"]} | changes
    groups = {name: material for name, material in groups.items() if material is not None}
    structure = qnm.Structure(qnm.Stack(), qnm.GmshGeometry(source, groups, unit=um))
    return qnm.Model(structure, qnm.PlaneWave(), band=(5.5 * THz, 6.7 * THz))


def cell(source):
    layers = qnm.Stack(layers=[qnm.Layer(GLASS, 12.2 * um)], below=qnm.pec, period=10 * um)
    geometry = qnm.GmshGeometry(
        source, {"glass": GLASS, "air": qnm.vacuum, "strip": graphene()}, unit=um
    )
    return qnm.Model(
        qnm.Structure(layers, geometry), qnm.PlaneWave(angle=20 * deg), band=(7.4 * THz, 7.5 * THz)
    )


def meshed(source, version=4.1, binary=0, order=4):
    gmsh.open(str(source))
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(order)
    gmsh.option.setNumber("Mesh.MshFileVersion", version)
    gmsh.option.setNumber("Mesh.Binary", binary)
    gmsh.write(str(path := source.with_name(f"model-{version}-{binary}.msh")))
    return path


def test_every_form_of_one_model_gives_the_same_modes(geo, session):
    source, expected = geo(WIRE), [COATED_WIRE.mode(1, 6.1 * THz)] * 2
    found = [
        wire(meshed(source, *form)).modes().frequencies for form in ((2.2, 0), (4.1, 0), (4.1, 1))
    ]
    found.append(wire(gmsh.model).modes().frequencies)
    assert np.array(found) == pytest.approx(np.tile(found[0], (4, 1)), rel=1e-11, abs=0)
    assert found[0] == pytest.approx(expected, rel=2e-6, abs=0)
    model = wire(source)
    assert model.modes().frequencies == pytest.approx(expected, rel=2e-6, abs=0)
    assert model.spectrum(6 * THz)["p_scattered"][0] == pytest.approx(
        COATED_WIRE.powers(6 * THz).scattered, rel=1e-3, abs=0
    )
    assert gmsh.model.mesh.getNodes()[0].size > 100


def test_a_periodic_geo_file_is_tied_graded_and_continued_by_the_stack(geo):
    model = cell(geo(CELL))
    assert model.modes().physical.frequencies == pytest.approx(
        [METASURFACE.mode(3)], rel=8e-7, abs=0
    )
    spectrum = model.spectrum(7.47 * THz)
    assert spectrum["p_reflected"][0] == pytest.approx(
        METASURFACE.powers(7.47 * THz).reflected, rel=2e-3, abs=0
    )


@pytest.mark.parametrize(
    ("text", "changes", "message"),
    [
        (WIRE, {"coer": GLASS}, "no physical group 'coer'; did you mean 'core'"),
        (WIRE, {"air": None}, "group 'air' of .* has no material"),
        (WIRE, {"rim": GLASS}, "'rim' is 1D and needs a sheet"),
        (WIRE, {"air": GLASS}, "differ from the stack's"),
        (WIRE.split("Physical")[0], {}, "no physical groups"),
        (
            WIRE + 'Physical Surface("all") = {2, 3};\n',
            {"all": GLASS},
            "two groups, 'core' and 'all'",
        ),
        (
            WIRE
            + "Point(91) = {2, 2, 0}; Point(92) = {4, 2, 0};"
            + 'Line(91) = {91, 92}; Physical Curve("loose") = {91};\n',
            {"loose": graphene()},
            "sheet 'loose' is not embedded",
        ),
        ("Rectangle(1) = {0, 0", {}, "gmsh cannot read"),
    ],
)
def test_a_faulty_model_is_named(geo, text, changes, message):
    with pytest.raises(qnm.InputError, match=message):
        wire(geo(text), **changes).size()


def test_a_cell_in_two_groups_of_an_old_mesh_file_is_named(geo, session):
    path = meshed(geo(WIRE + 'Physical Surface("all") = {2, 3};\n'), 2.2, order=1)
    with pytest.raises(qnm.InputError, match=r"two (physical )?groups"):
        wire(path, all=GLASS).size()


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(qnm.InputError, match=r"absent\.msh does not exist"):
        wire(tmp_path / "absent.msh").size()


def test_periodic_faces_that_differ_are_named(geo, session):
    sizes = "MeshSize{:} = 1; MeshSize{ Point In BoundingBox{-1, -5, -1, 0.5, 5, 1} } = 0.4;\n"
    with pytest.raises(qnm.InputError, match="periodic faces at the lowest and the highest x"):
        cell(meshed(geo(CELL + sizes), order=1)).size()


@pytest.mark.slow
def test_a_doubly_periodic_model_equals_the_drawn_one(geo):
    text = """SetFactory("OpenCASCADE");
    Box(1) = {-2, -2, -2, 4, 4, 2}; Box(2) = {-2, -2, 0, 4, 4, 2};
    Rectangle(50) = {-1, -1, 0, 2, 2};
    BooleanFragments{ Volume{1, 2}; Delete; }{ Surface{50}; Delete; }
    Physical Volume("glass") = {1}; Physical Volume("air") = {2}; Physical Surface("patch") = {50};
    """
    sheet, layers = graphene(0.5, 1), qnm.Stack(below=GLASS, period=(4 * um, 4 * um))
    groups = {"glass": GLASS, "air": qnm.vacuum, "patch": sheet}
    imported, drawn = (
        qnm.Model(
            qnm.Structure(layers, shapes),
            band=(5 * THz, 7.5 * THz),
            mesh=qnm.MeshOptions(degree=2, accuracy=1e-2),
        ).modes()
        for shapes in (
            qnm.GmshGeometry(geo(text), groups, unit=um),
            [qnm.Rectangle((2 * um, 2 * um), sheet)],
        )
    )
    assert len(drawn.physical) == 2
    assert imported.physical.frequencies == pytest.approx(
        drawn.physical.frequencies, rel=0.02, abs=0
    )
