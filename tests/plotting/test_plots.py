"""Pictures and exports show the numbers that the results hold."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import pyvista
from launch import MPIRUN
from matplotlib import colormaps

import qnm_fenicsx as qnm
from qnm_fenicsx.modal.pieces import cut, lattice
from qnm_fenicsx.plotting import rendering
from qnm_fenicsx.plotting.figures import new_figure
from qnm_fenicsx.storage import paraview
from qnm_fenicsx.units import THz, deg, eV, ps, um

pytestmark = pytest.mark.filterwarnings("error:pyvista cannot render")

ENVIRONMENT = dict(os.environ)
GRAPHENE = qnm.Graphene(fermi_level=0.3 * eV, relaxation_time=1 * ps, sigma3=1.2e-18j)
PUMPS = np.linspace(3.5, 4.0, 21) * THz


def grating(angle=20 * deg, **mesh):
    stack = qnm.Stack(below=qnm.Medium(index=1.45), period=10 * um)
    return qnm.Model(
        qnm.Structure(stack, [qnm.Strip(5 * um, GRAPHENE)]),
        qnm.PlaneWave("TM", angle=angle, amplitude=1e4),
        band=(3 * THz, 12.5 * THz),
        mesh=qnm.MeshOptions(accuracy=1e-4, **mesh),
    )


@pytest.fixture(scope="module")
def model():
    return grating()


@pytest.fixture(scope="module")
def spectrum(model):
    return model.third_harmonic(PUMPS)


@pytest.fixture(scope="module")
def field(model):
    return model.field(3.7 * THz)


def curves(ax):
    return {line.get_label(): line.get_xydata().T for line in ax.lines}


def shown_values(figure, points):
    """The values that the colour bar gives to the pixels at points in µm, and its limit."""
    image = figure.axes[0].images[0]
    pixels, (left, right, bottom, top) = np.asarray(image.get_array()), image.get_extent()
    columns = ((points[:, 0] - left) / (right - left) * pixels.shape[1]).astype(int)
    rows = ((top - points[:, 1]) / (top - bottom) * pixels.shape[0]).astype(int)
    levels = np.linspace(0, 1, 256)
    palette = 255 * colormaps[image.cmap.name](levels)
    misfits = np.abs(pixels[rows, columns][:, None] - palette).sum(axis=2)
    return image.norm.inverse(levels[misfits.argmin(axis=1)]), image.norm.vmax


def assert_shows(figure, points, expected):
    shown, limit = shown_values(figure, points)
    assert np.abs(expected).max() > 0.1 * limit
    assert np.abs(shown - expected).max() < 0.02 * limit


def test_modes_are_told_apart(model):
    modes = model.modes()
    kinds = np.where(np.arange(len(modes)) == 0, "pml", "qnm").astype(object)
    (ax,) = replace(modes, mode_set=replace(modes.mode_set, kinds=kinds)).plot().axes
    x, y = curves(ax)["quasinormal"]
    assert len(x) > 2 and x + 1j * y == pytest.approx(modes.frequencies[1:] / THz)
    assert curves(ax)["of the PMLs"].shape == (2, 1)
    assert modes[:0].plot().axes[0].texts[0].get_text() == "no modes"


def test_harmonic_is_drawn_against_its_own_frequency(spectrum):
    pump, harmonic = spectrum.plot().axes
    assert list(curves(pump)) == ["p_absorbed", "p_reflected", "p_transmitted"]
    x, y = curves(harmonic)["p_reflected_3"]
    assert x == pytest.approx(3 * PUMPS / THz) and (y == spectrum["p_reflected_3"]).all()
    assert (pump.get_ylabel(), harmonic.get_ylabel()) == ("Power (W/m)", "Power at 3ω (W/m)")


def test_named_columns_keep_their_units_apart(spectrum):
    assert len(spectrum.plot("p_absorbed", "conversion_db").axes) == 2
    ax = new_figure().subplots()
    assert spectrum.plot("p_reflected_3_order_0", ax=ax) is ax.figure
    assert ax.get_xlabel() == "Third harmonic frequency (THz)"
    with pytest.raises(qnm.InputError, match="differ in unit"):
        spectrum.plot("p_absorbed", "conversion_db", ax=ax)
    with pytest.raises(KeyError, match="p_absorbed"):
        spectrum.plot("p_absorbd")


def test_power_sweep_and_gaps(model, spectrum):
    scales = np.geomspace(0.01, 1, 5)
    ax = model.third_harmonic(3.7 * THz, scale=scales).plot().axes[1]
    assert (curves(ax)["p_absorbed_3"][0] == scales).all() and ax.get_xscale() == "log"
    broken = np.where(np.isin(np.arange(21), [4, 6]), np.nan, spectrum["p_absorbed"])
    figure = replace(spectrum, columns=spectrum.columns | {"p_absorbed": broken}).plot()
    assert np.flatnonzero(figure.axes[0].lines[0].get_markevery()).tolist() == [5]
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert figure.canvas.manager is None


def test_shares(model, spectrum):
    pump, harmonic = spectrum.plot_shares().axes
    assert next(iter(curves(pump).values()))[1].max() > 0.5
    assert (curves(harmonic)["remainder"][1] == spectrum["share_3_remainder"]).all()
    with pytest.raises(qnm.InputError, match="no shares"):
        model.spectrum(3.7 * THz, method="full-wave").plot_shares()


def test_picture_has_the_bloch_phase_over_several_periods(field):
    figure = field.plot("Hz", part="imag", window=np.array([(-15, 15), (-3, 4)]) * um)
    points = np.array([(-13, 2), (-9, -1), (1, 1), (4, -2), (11, 1), (14, 3.5)])
    assert_shows(figure, points, field.magnetic(points * um)[:, 2].imag)
    (ax,) = figure.axes
    assert (ax.get_xlabel(), ax.images[0].colorbar.ax.get_ylabel()) == ("x (µm)", "Im Hz (A/m)")
    ends = np.sort(np.array(ax.collections[1].get_segments())[..., 0], axis=1).round(9)
    assert np.diff(np.unique(ends, axis=0)).sum() == pytest.approx(3 * 5)


def test_mirror_halves_are_unfolded_with_their_signs(tmp_path):
    half = grating(0.0, mirrors={"x": "pec"}).field(3.7 * THz)
    points = np.array([(-2, 0.5), (2, 0.5), (-3, -0.4), (1.5, -0.6)])
    figure = half.plot("Ey", part="imag")
    assert_shows(figure, points, half.electric(points * um)[:, 1].imag)
    interfaces = np.array(figure.axes[0].collections[0].get_segments())
    assert np.abs(interfaces[..., 1]).max() < 1e-11
    half.export(tmp_path / "half.pvd")
    assert_holds(tmp_path / "half.pvd", half, 1)


def test_cuts_through_a_3d_field(tmp_path):
    patch = qnm.Rectangle((4 * um, 3 * um), GRAPHENE)
    field = qnm.Model(
        qnm.Structure(qnm.Stack(period=(8 * um, 8 * um)), [patch]),
        qnm.PlaneWave("TM"),
        band=(3 * THz, 4 * THz),
        mesh=qnm.MeshOptions(degree=2, accuracy=0.05, mirrors={"x": "pec", "y": "pmc"}),
    ).field(3.5 * THz)
    points = np.array([(-3, 0.7), (0.3, -0.9), (3.3, 1.1)])
    expected = field.electric(np.insert(points, 1, -1, axis=1) * um)[:, 0].real
    assert_shows(field.plot("Ex", plane=("y", -1 * um)), points, expected)
    rim = np.array(field.plot().axes[0].collections[1].get_segments())
    assert np.linalg.norm(np.diff(rim, axis=1), axis=2).sum() == pytest.approx(14)
    with pytest.raises(qnm.InputError, match="misses the meshed space"):
        field.plot(plane=("z", 1.0))
    field.export(tmp_path / "patch.pvd")
    assert 1 < np.abs(pyvista.read(tmp_path / "patch.pvd")[0]["E_real"]).max() < 1e4


def test_cut_of_a_divided_tetrahedron_has_its_area():
    points, simplices = lattice(3, 3)
    triangles = cut(points[simplices], 2, 0.4)[..., :2]
    areas = np.abs(np.linalg.det(triangles[:, 1:] - triangles[:, :1])) / 2
    assert len(simplices) == 27 and areas.sum() == pytest.approx(0.6**2 / 2)


def test_a_crash_of_the_renderer_falls_back(field, monkeypatch, tmp_path):
    (crash := tmp_path / "crash.py").write_text("import os; os.kill(os.getpid(), 9)")
    monkeypatch.setattr(rendering, "__file__", str(crash))
    with pytest.warns(UserWarning, match="libosmesa6"):
        colours = field.plot().axes[0].collections[0]
    typical = np.linalg.norm(field.electric([0, 0.5 * um]))
    assert typical < colours.norm.vmax < colours.get_array().max() / 3


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"component": "Bx"}, "component must be"),
        ({"component": "Ez"}, "zero throughout"),
        ({"part": "phase"}, "part must be"),
        ({"plane": ("z", 0)}, "is 2D"),
        ({"window": (0, 1)}, "window must be"),
        ({"window": ((-5, 5), (-1, 1))}, "in metres"),
    ],
)
def test_wrong_options(field, options, words):
    with pytest.raises(qnm.InputError, match=words):
        field.plot(**options)


def assert_holds(path, field, pieces):
    blocks = pyvista.read(path)
    assert len(blocks) == pieces
    mesh = blocks.combine(merge_points=False)
    assert mesh.bounds[:2] == pytest.approx((-5 * um, 5 * um))
    points = np.array([(-4.1, 1.3), (-1.2, -0.9), (2.2, 1.1)]) * um
    found = pyvista.PolyData(np.pad(points, ((0, 0), (0, 1)))).sample(mesh)
    for name, exact in (("E", field.electric(points)), ("H", field.magnetic(points))):
        written = found[f"{name}_real"] + 1j * found[f"{name}_imag"]
        assert np.abs(written - exact).max() < 0.02 * np.abs(exact).max()


def test_export_is_whole_or_not_at_all(field, tmp_path, monkeypatch):
    path = tmp_path / "a & b.pvd"
    field.export(path)
    field.export(path)
    files = sorted(tmp_path.rglob("*"))
    assert len(files) == 3

    def disk_full(*_):
        raise qnm.SolveError("no space left")

    monkeypatch.setattr(paraview, "_publish", disk_full)
    with pytest.raises(qnm.SolveError, match="no space"):
        field.export(path)
    assert sorted(tmp_path.rglob("*")) == files
    assert_holds(path, field, 1)
    with pytest.raises(qnm.InputError, match=r"\.pvd"):
        field.export(tmp_path / "field.vtu")


ON_TWO_RANKS = """
import sys
import numpy as np
import qnm_fenicsx as qnm
from qnm_fenicsx.units import THz, deg, eV, ps, um

graphene = qnm.Graphene(fermi_level=0.3 * eV, relaxation_time=1 * ps)
stack = qnm.Stack(below=qnm.Medium(index=1.45), period=10 * um)
model = qnm.Model(
    qnm.Structure(stack, [qnm.Strip(5 * um, graphene)]),
    qnm.PlaneWave("TM", angle=20 * deg, amplitude=1e4),
    band=(3 * THz, 12.5 * THz),
    mesh=qnm.MeshOptions(accuracy=1e-4),
)
field = model.field(3.7 * THz)
field.export("field.pvd")
try:
    field.plot("Ez")
except qnm.InputError:
    print("refused")
figure = field.plot("Ex")
assert (figure is None) == (model.comm.rank > 0) and "pyvista" not in sys.modules
if figure:
    np.save("image.npy", np.asarray(figure.axes[0].images[0].get_array()))
"""


@pytest.mark.slow
def test_two_ranks_give_the_same_picture_and_export(field, tmp_path):
    done = subprocess.run(
        [MPIRUN, "-n", "2", sys.executable, "-c", ON_TWO_RANKS],
        cwd=tmp_path,
        env=ENVIRONMENT | {"MPIEXEC_TIMEOUT": "120"},
        capture_output=True,
        text=True,
        timeout=130,
    )
    assert done.returncode == 0 and done.stdout.count("refused") == 2, done.stderr
    serial = np.asarray(field.plot("Ex").axes[0].images[0].get_array(), dtype=float)
    assert np.abs(np.load(tmp_path / "image.npy") - serial).mean() < 1e-11
    assert_holds(tmp_path / "field.pvd", field, 2)
