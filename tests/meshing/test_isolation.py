"""gmsh and its user leave each other alone, and drawings of every style are read."""

import os
import signal

import gmsh
import numpy as np
import pytest
from checks.materials import shares

import qnm_fenicsx as qnm
from qnm_fenicsx.units import THz, nm, um

ROD = """SetFactory("OpenCASCADE");
DefineConstant[ r = 0.5 ];
Rectangle(1) = {-2 * r, -2 * r, 0, 4 * r, 4 * r};
Disk(2) = {0, 0, 0, r};
BooleanFragments{ Surface{1, 2}; Delete; }{}
Physical Surface("rod") = {2}; Physical Surface("air") = {3};
"""
BUILT_IN_KERNEL = """r = 5e-7;
For i In {1:4}
  Point(i) = {r * Cos(i * Pi / 2), r * Sin(i * Pi / 2), 0};
  Point(i + 4) = {r * Sqrt(8) * Cos((i + 0.5) * Pi / 2), r * Sqrt(8) * Sin((i + 0.5) * Pi / 2), 0};
EndFor
Point(9) = {0, 0, 0};
For i In {1:4}
  Circle(i) = {i, 9, i % 4 + 1}; Line(i + 4) = {i + 4, i % 4 + 5};
EndFor
Curve Loop(1) = {1:4}; Curve Loop(2) = {5:8}; Plane Surface(1) = {1}; Plane Surface(2) = {2, 1};
Physical Surface("rod") = {1}; Physical Surface("air") = {2};
"""
DISK = "Disk(2) = {0, 0, 0, r};"
GROUPS = {"rod": qnm.Medium(index=3), "air": qnm.vacuum}
EXACT = 157.625869e12 + 1.646887e12j  # the root of order 3 of the cylinder's Bessel equation


def rod(source, groups=GROUPS, unit=um):
    structure = qnm.Structure(qnm.Stack(), qnm.GmshGeometry(source, groups, unit=unit))
    return qnm.Model(structure, qnm.PlaneWave("TE"), band=(150 * THz, 165 * THz), min_q=20)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (ROD + "Mesh.RecombineAll = 1; Mesh 2;\n", {}),
        (ROD.replace(DISK, f"Macro Rod\n{DISK}\nReturn\nCall Rod;"), {}),
        (ROD.replace(DISK, 'Include "disk.geo";'), {}),
        (
            ROD.replace('"rod"', "7").replace('"air"', "8").replace("0.5", "5e6"),
            {"groups": {7: GROUPS["rod"], "8": qnm.vacuum}, "unit": 1e-13},
        ),
        (BUILT_IN_KERNEL, {"unit": 1.0}),
    ],
    ids=["meshed", "macro", "include", "large and numbered", "in metres"],
)
def test_every_style_of_drawing_gives_the_rods_mode(geo, tmp_path, text, options):
    (tmp_path / "disk.geo").write_text(DISK + "\n")
    modes = rod(geo(text), **options).modes().physical
    assert modes.frequencies == pytest.approx([EXACT] * 2, rel=3e-7)


def test_a_slip_does_not_spoil_the_next_file(geo):
    before = rod(geo(ROD)).size()
    with pytest.raises(qnm.InputError, match="cannot read"):
        rod(geo(ROD.replace("4 * r};", "4 * r;"))).size()
    assert rod(geo(ROD)).size() == before


def test_the_users_settings_pass_neither_in_nor_out(geo, session):
    before = rod(geo(ROD)).size()
    gmsh.option.setNumber("Mesh.MeshSizeFactor", 0.3)
    gmsh.parser.setNumber("r", [0.3])
    assert rod(geo(ROD)).size() == before
    rod(geo(ROD + "Mesh.Algorithm = 5; s = 1;\n")).size()
    assert (gmsh.option.getNumber("Mesh.Algorithm"), list(gmsh.parser.getNames())) == (6, ["r"])


def test_a_live_model_is_the_one_that_was_given(geo, session):
    gmsh.model.add("first")
    gmsh.merge(str(geo(ROD)))
    first, again = rod(gmsh.model), rod(gmsh.model)
    gmsh.model.add("second")
    assert first.modes().physical.frequencies == pytest.approx([EXACT] * 2, rel=3e-7)
    gmsh.model.setCurrent("first")
    assert not len(gmsh.model.mesh.getElementTypes())
    gmsh.model.occ.addPoint(0.1, 0, 0)
    gmsh.model.occ.synchronize()
    with pytest.raises(qnm.InputError, match="'first' was changed"):
        again.size()


def test_a_crash_of_gmsh_is_a_message(geo, monkeypatch):
    monkeypatch.setattr(gmsh.model.mesh, "generate", lambda _: os.kill(os.getpid(), signal.SIGSEGV))
    with pytest.raises(qnm.SolveError, match=r"gmsh crashed \(Segmentation fault"):
        rod(geo(ROD)).size()


def test_a_straight_sided_circle_gets_a_warning_with_its_error(geo, session, tmp_path):
    gmsh.open(str(geo(ROD + "Mesh.MeshSizeMax = 0.15; Mesh 2;\n")))
    gmsh.write(str(path := tmp_path / "rod.msh"))
    with pytest.warns(qnm.AccuracyWarning, match="straight-sided") as caught:
        error = abs(rod(path).modes().nearest(EXACT).frequency / EXACT - 1)
    stated = float(str(caught[0].message).split("about ")[1].split(". ")[0])
    assert stated == pytest.approx(error, rel=0.1)


CELL = """SetFactory("OpenCASCADE");
Rectangle(1) = {-300, -250, 0, 600, 250 + top}; Rectangle(2) = {-300, top, 0, 600, 300};
Rectangle(3) = {-80, top - 120, 0, 160, 120};
BooleanDifference(4) = { Surface{1}; Delete; }{ Surface{3}; };
BooleanFragments{ Surface{2, 3, 4}; Delete; }{}
Physical Surface("air") = {2, 3}; Physical Surface("substrate") = {4};
"""


def test_a_groove_in_a_lossy_substrate_equals_the_built_in_one_unless_it_is_shifted(geo):
    substrate = qnm.Medium(epsilon=9 - 0.8j)

    def solved(shapes):
        structure = qnm.Structure(qnm.Stack(below=substrate, period=600 * nm), shapes)
        model = qnm.Model(structure, qnm.PlaneWave(), band=(420 * THz,) * 2)
        return shares(model.spectrum(420 * THz, method="full-wave"))

    def drawn(top):
        groups = {"air": qnm.vacuum, "substrate": substrate}
        return solved(qnm.GmshGeometry(geo(f"top = {top};\n{CELL}"), groups, unit=nm))

    built_in = solved([qnm.Rectangle(np.array([160, 120]) * nm, qnm.vacuum, center=(0, -60 * nm))])
    assert drawn(0) == pytest.approx(built_in, abs=1e-5)
    with pytest.raises(qnm.InputError, match="interface at y = 0 runs through"):
        drawn(30)
