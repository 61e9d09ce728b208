"""Case files give the Python objects that they spell, or a message that finds the fault."""

from dataclasses import fields

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qnm_fenicsx as qnm
from qnm_fenicsx.cases import materials as case_materials
from qnm_fenicsx.cases import structure as case_structure
from qnm_fenicsx.cases import study as case_study
from qnm_fenicsx.cli.main import EXAMPLES
from qnm_fenicsx.units import THz, deg, eV, nm, ps, um

METASURFACE = (EXAMPLES / "metasurface.toml").read_text()
BAND = '[modes]\nband = ["1 THz", "2 THz"]\n'
PERIODIC = f'{BAND}[stack]\nperiod = "1 um"\n'


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "case.toml").write_bytes(text.encode(encoding))
        return qnm.read_case(tmp_path / "case.toml")

    return read


def edited(*changes):
    text = METASURFACE
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    return text


def test_every_example_reads():
    cases = {path.stem: qnm.read_case(path) for path in EXAMPLES.glob("*.toml")}
    assert (cases["disk"].structure.dimension, cases["disk"].light) == (3, None)
    assert cases["groove-grating"].modes_band == pytest.approx((399.7233 * THz, 651.7227 * THz))
    assert cases["plasmonic-crystal"]._options["bloch_vector"] == [10.499976e6, 0]
    assert cases["groove-grating"].materials["gold"].poles[0].plasma == pytest.approx(
        1.25913e16 / (2 * np.pi)
    )


def test_metasurface(read):
    case = read(METASURFACE)
    graphene = qnm.Graphene(fermi_level=0.3 * eV, relaxation_time=40 * ps)
    [strip] = case.structure.shapes
    assert strip.material.conductivity(7 * THz) == pytest.approx(graphene.conductivity(7 * THz))
    assert (strip.width, strip.material.sigma3, case.structure.periods) == (5e-6, 1.2e-18j, (1e-5,))
    assert case.structure.stack.below is qnm.pec
    assert (case.light.angle, case.light.amplitude) == pytest.approx((20 * deg, 0.868e5))
    assert np.array_equal(case.spectrum["frequencies"], np.linspace(7.4e12, 7.53e12, 521))
    assert np.allclose(case._options["band"], np.outer([1, 3], [7.4e12, 7.53e12]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_typed_on_windows(read, encoding):
    typed = edited(
        *[('"5 um"', '"5µm"'), ("12.2 um", "12200 nm"), ("10 um", "1e-5 m"), ("20 deg", "20°")],
        *[('"TM"', '"tm"'), ("18j", "18i"), ("[light]", "[Light]"), ("width", "Width")],
        *[('"7.40 THz", "7.53 THz"', '"7530 GHz", "7,4 THz"'), ('"pec"', '"PEC"'), ("\n", "\r\n")],
    )
    assert repr(read(typed, encoding)) == repr(read(METASURFACE))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("width", "widht", r"shapes\[1\]: unknown key 'widht'. Did you mean 'width'"),
        ('model = "graphene"', 'model = "kubo"', "graphene: the key 'temperature' is missing"),
        ("[light]", "[ligth]", "Did you mean 'light'"),
        ("model =", "modle =", "materials.graphene: .*Did you mean 'model'"),
        ('model = "graphene"', "", "'fermi_level' needs model = \"graphene\""),
        ("type =", "tpye =", "Did you mean 'type'"),
        ('"strip"', '"stripe"', "Did you mean 'strip'"),
        ('material = "glass"', 'material = "glas"', "layer 1.material: .*Did you mean 'glass'"),
        ('"5 um"', "5", r"shapes\[1\].width: 5 has no unit"),
        ('"5 um"', "5 um", "line 21.*need quotes"),
        ('"5 um"', "“5 um”", "straight quotes"),
        ('"5 um"', '"5 ps"', "width: 'ps' is not a unit of length"),
        ('"5 um"', '"-5 um"', "width must be positive"),
        ('"5 um"', '"15 um"', "width of 1.5e-05 m .* period of 1e-05 m"),
        ('width = "5 um"', "", "'width' is missing"),
        ('width = "5 um"', 'width = "5 um"\nWidth = "6 um"', "'width' is given twice"),
        (', thickness = "12.2 um"', "", "layer 1: the key 'thickness' is missing"),
        ("1.45", "nan", "materials.glass.index: must be a finite"),
        ("index = 1.45", 'epsilon = "2+0.1j"', r"glass: epsilon .*exp\(\+jωt\).*allow_gain"),
        ("materials.glass", "materials.vacuum", "built in"),
        ("20 deg", "90 deg", "light: angle .* not 90°"),
        ("7.40 THz", "0 THz", "spectrum.pump: .*0 THz.* reaches 0 Hz"),
        ("521", "1e12", "points: 1000000000000 .* limit of 200000.*max_points"),
        ("521", "1", "points: must be 2 or more"),
        ("521", "52.1", "whole number"),
        ("harmonic = 3", "harmonic = 4", "harmonic: must be 2 or 3"),
        ("harmonic = 3", "[mesh]\ndegree = 0", "mesh: degree"),
        ('amplitude = "0.868 kV/cm"', 'power = "1 W"', "light.power: .*2D cell.*W/m"),
        ("[[shapes]]", "[shapes]", "double brackets"),
        ("[stack]", "[crystal]\n[stack]", "either stack or crystal"),
    ],
)
def test_a_fault_is_named(read, old, new, words):
    with pytest.raises(qnm.InputError, match=f"case.toml: .*{words}"):
        read(edited((old, new)))


def test_options(read):
    case = read(
        edited(
            ('["7.40 THz", "7.53 THz"]', '"7.46 THz"'), ("points = 521", ""), ("= false", "= true")
        )
        + 'direction = "Down"\n[mesh]\ntolerance = 1e-3\nmax_size = "1 um"\nmirrors = {x = "PEC"}\n'
        + '[solver]\nmax_memory = "2 GB"\npetsc = { mat_mumps_icntl_14 = 50 }\n[modes]\nmin_q = 20'
    )
    assert case.spectrum.pop("frequencies").tolist() == [7.46e12]
    assert case.spectrum == {"harmonic": 3, "depletion": True, "direction": "down"}
    assert (case._errors, case._options["min_q"]) == ({"tolerance": 1e-3}, 20)
    assert case._options["mesh"] == qnm.MeshOptions(max_size=1e-6, mirrors={"x": "pec"})
    assert case._options["solver"] == qnm.SolverOptions(
        max_memory=2e9, petsc={"mat_mumps_icntl_14": 50}
    )


def test_the_limit_on_points_has_an_override(read):
    case = read(edited(("521", "300000")) + "[solver]\nmax_points = 300000")
    assert len(case.spectrum["frequencies"]) == 300_000


@pytest.mark.parametrize(
    ("table", "target"),
    [
        (case_study.MeshTable, qnm.MeshOptions),
        (case_study.SolverTable, qnm.SolverOptions),
        (case_study.LightTable, qnm.PlaneWave),
        (case_study.DipoleTable, qnm.Dipole),
        (case_materials.MediumTable, qnm.Medium),
        (case_materials.SheetTable, qnm.Sheet),
        (case_materials.GrapheneTable, qnm.Graphene),
        (case_materials.PoleTable, qnm.Pole),
        (case_materials.SheetPoleTable, qnm.SheetPole),
        (case_structure.StackTable, qnm.Stack),
        (case_structure.CrystalTable, qnm.Crystal),
        *case_structure.SHAPES.values(),
    ],
)
def test_each_argument_has_its_key(table, target):
    arguments = {field.name for field in fields(target) if field.init} - {"name", "frequency"}
    others = {"model", "type", "estimate_error", "tolerance", "carrier_density", "mobility"}
    assert set(table.readers) - others == arguments


def test_tensors_and_ready_forms(read):
    case = read(
        f"""{PERIODIC}layers = ["tmd", {{ material = "gyro", thickness = "1 um" }}]
        [materials.gyro]
        epsilon = [[4, "1j", 0], ["-1j", 4, 0], [0, 0, 3]]
        mu = [1, 2, 3]
        chi2 = {{ form = "zincblende", chi_xyz = "100 pm/V" }}
        [materials.silica]
        model = "sellmeier"
        strengths = [1.1]
        wavelengths = ["100 nm"]
        [materials.tmd]
        model = "sheet"
        sigma = "0.1 mS"
        poles = [{{ weight = [1e10, 0, 2e10], resonance = "1 eV", damping = "20 meV" }}]
        sigma2 = {{ form = "tmd_monolayer", strength = "2j", normal = "y", angle = "30 deg" }}
        [dipole]
        position = ["0 um", "1 um"]
        moment = [1, "1j", 0]"""
    )
    gyro, silica, tmd = (case.materials[name] for name in ("gyro", "silica", "tmd"))
    assert (gyro.epsilon_tensor[1, 0], gyro.mu_tensor[2, 2]) == (-1j, 3)
    assert np.array_equal(gyro.chi2, qnm.zincblende(1e-10))
    assert silica.permittivity(299.792458 * THz) == pytest.approx(1 + 1.1 / 0.99)
    assert np.allclose(tmd.sigma2, qnm.tmd_monolayer(2j, normal="y", angle=30 * deg))
    assert (tmd.sigma, tmd.poles[0].damping) == pytest.approx((1e-4, 4.835978 * THz))
    assert case.structure.stack.sheets == [(0, tmd)]
    assert case.light.moment == [1, 1j, 0]


def test_a_prism(read):
    [prism] = read(
        f"""{BAND}[[shapes]]
        type = "Prism"
        vertices = [["0 um", "0 um"], ["2 um", "0 um"], ["0 um", "1 um"]]
        height = "1 um"
        center = [0, 0, "500 nm"]
        material = 'pec'"""
    ).structure.shapes
    assert np.allclose(prism.bounds / um, [[0, 0, 0], [2, 1, 1]])


def test_a_gmsh_file_is_sought_beside_the_case(read, tmp_path):
    text = f'{BAND}[geometry]\nfile = "wire.geo"\nunit = "nm"\ngroups = {{ Core = "pec" }}'
    (tmp_path / "wires.geo").touch()
    with pytest.raises(qnm.InputError, match=r"geometry.file: .*wire.geo.*mean 'wires.geo'"):
        read(text)
    (tmp_path / "wire.geo").touch()
    geometry = read(text).structure.shapes
    assert (geometry.source, geometry.unit) == (tmp_path / "wire.geo", nm)
    assert geometry.materials == {"Core": qnm.pec}


def test_materials_keep_their_data_unless_a_fit_key_is_given(read, tmp_path):
    (tmp_path / "glass.csv").write_text("f (THz),n\n5,1.45\n25,1.45\n")
    fitted = [("index = 1.45", 'file = "glass.csv"'), ('model = "graphene"', 'model = "kubo"')]
    fitted.append(("relaxation_time", 'temperature = "300 K"\nrelaxation_time'))
    materials = read(edited(*fitted)).materials
    assert materials["glass"].permittivity(10 * THz) == pytest.approx(1.45**2)
    law = qnm.kubo_graphene(0.3 * eV, 40 * ps, 300)
    assert materials["graphene"].conductivity(9 * THz) == pytest.approx(law(9 * THz), rel=1e-14)
    assert materials["graphene"].fit.error < 4e-7
    asked = read(edited(*fitted, ("temperature", "tolerance = 0.01\ntemperature"))).materials
    assert asked["graphene"].valid_band == pytest.approx((7.4 * THz, 22.59 * THz))
    assert (len(asked["graphene"].poles), asked["graphene"].sigma3) == (1, 1.2e-18j)
    assert (materials["graphene"].name, materials["graphene"].sigma3) == ("graphene", 1.2e-18j)
    with pytest.raises(qnm.InputError, match=r"glass: .*cover 5 to 25 THz.*22.2 to 27 THz"):
        read(edited(*fitted, ("7.53", "9")))


VALUES = ["0", "-1", "inf", "true", '""', '"x"', '"1 um"', "[]", "[[]]", "{}", "[{}]", "1979-05-27"]
VALUES += ['["1 um"]', '[1, "2", [3]]', '"1e308"', '"1e300 THz"', '"1e-320 m"', "{ form = 1 }"]


@settings(derandomize=True, deadline=None, max_examples=400, database=None)
@given(st.sampled_from(sorted(EXAMPLES.glob("*.toml"))), st.sampled_from(VALUES), st.randoms())
def test_a_damaged_case_gives_no_traceback(tmp_path_factory, example, value, random):
    lines = example.read_text().splitlines()
    number = random.choice([i for i, line in enumerate(lines) if line and line[0] != "#"])
    line = lines[number]
    cut = random.randrange(len(line))
    lines[number] = random.choice(
        [f"{line.split('=')[0].strip('[]')} = {value}"] * 4 + ["", line[:cut] + line[cut + 1 :]]
    )
    path = tmp_path_factory.getbasetemp() / "damaged.toml"
    path.write_text("\n".join(lines))
    try:
        assert qnm.read_case(path).structure.dimension in (2, 3)
    except qnm.InputError as error:
        assert str(error).startswith(f"{path}: ")


def test_named_and_combined_materials_and_everyday_keys(read):
    case = read(
        """
        materials.crystal = { model = "uniaxial", ordinary = "slow", axis = "y", chi3 = 1e-20, \
            extraordinary = { name = "Al2O3", page = "Malitson-e" } }
        materials.slow = { name = "Al2O3", page = "Malitson-o" }
        materials.flake = { model = "monolayer", medium = { n = "4-1j" }, thickness = "0.6 nm" }
        materials.gated = { model = "graphene", carrier_density = "1e13 cm^-2", \
            mobility = "2000 cm^2/(V s)" }
        materials.oxide = { name = "MoO3", normal = "y", angle = "90 deg" }
        stack = { layers = ["flake", { material = "crystal", thickness = "1 um" }], pitch = "1 um" }
        light = { polarisation = "s" }
        modes = { band = ["1500 nm", "1600 nm"], bloch_vector = "2 1/um" }
        """
    )
    materials, f = case.materials, 190 * THz
    along, across = (qnm.material("Al2O3", f"Malitson-{ray}")(f) for ray in "oe")
    assert materials["crystal"].permittivity_tensor(f).diagonal() == pytest.approx(
        [along, across, along]
    )
    sigma = 2j * np.pi * f * 8.8541878e-12 * ((4 - 1j) ** 2 - 1) * 0.6 * nm
    assert materials["flake"].conductivity(f) == pytest.approx(sigma)
    assert materials["gated"].conductivity(1.0) == pytest.approx(eV * 1e17 * 0.2)
    assert materials["oxide"].epsilon_tensor.diagonal() == pytest.approx([6.07, 4.47, 5.78])
    assert (list(case.light.jones), case.model().bloch_vector) == ([0, 1], [2e6])
    with pytest.raises(qnm.InputError, match="loop is made from itself"):
        read(
            f'{PERIODIC}[materials.loop]\nmodel = "monolayer"\nmedium = "loop"\nthickness = "1 nm"'
        )
