"""Sweeps, axes and Jones matrices from case files, mostly on a film whose answer is known."""

import json

import numpy as np
import pytest
import xarray
from exact import stack
from launch import python_on

import qnm_fenicsx as qnm
from qnm_fenicsx.cases.case import Case
from qnm_fenicsx.cli import main
from qnm_fenicsx.units import THz, deg, from_wavelength, nm

FILM = """
[materials.film]
epsilon = "4-0.2j"
[stack]
layers = [{ material = "film", thickness = "100 nm" }]
[light]
polarization = "TE"
[mesh]
degree = 2
[spectrum]
pump = ["500 nm", "700 nm"]
points = 3
"""
GRID = """
[sweep]
light.angle = ["0 deg", "0.5 rad"]
"stack.layers.1.thickness" = { from = "50 nm", to = "0.15 um", points = 3 }
"""


@pytest.fixture
def written(tmp_path):
    def write(text):
        (tmp_path / "case.toml").write_text(text)
        return tmp_path / "case.toml"

    return write


def reflectance(frequency, angle, thickness):
    film = stack.Stack(layers=[stack.Layer(4 - 0.2j, thickness)])
    return abs(stack.coefficients(film, frequency, angle, "TE")[0]) ** 2


def table_in(folder, name="spectrum"):
    return np.genfromtxt(folder / f"{name}.csv", delimiter=",", names=True, deletechars="")


def test_two_ranks_share_a_grid_and_write_one_table(written, tmp_path):
    job = python_on(2, "-m", "qnm_fenicsx", "run", written(FILM + GRID), "--out", tmp_path)
    assert job.returncode == 0, job.stderr
    table = table_in(tmp_path)
    keys = table["light.angle"], table["stack.layers.1.thickness"]
    assert keys[0] == pytest.approx(np.repeat([0, 0.5], 9))
    assert keys[1] == pytest.approx(np.tile(np.repeat([50, 100, 150], 3), 2) * nm, rel=1e-12, abs=0)
    expected = list(map(reflectance, table["pump_hz"], *keys))
    assert table["reflectance"] == pytest.approx(expected, rel=1e-9)
    dataset = xarray.load_dataset(tmp_path / "sweep.nc")
    assert dataset["reflectance"].dims == ("light.angle", "stack.layers.1.thickness", "pump_hz")
    assert dataset["reflectance"].values.ravel() == pytest.approx(expected, rel=1e-9)
    assert (tmp_path / "spectrum.png").exists()
    assert not (tmp_path / "sweep-points").exists()


def test_an_interrupted_sweep_goes_on_but_a_changed_case_starts_anew(
    written, tmp_path, monkeypatch
):
    solve, solved = Case.solve, []

    def counting(case, *arguments):
        if len(solved) == 4:
            solved.append(None)
            raise KeyboardInterrupt
        solved.append(case)
        return solve(case, *arguments)

    monkeypatch.setattr(Case, "solve", counting)
    case = qnm.read_case(written(FILM + GRID))
    with pytest.raises(KeyboardInterrupt):
        case.sweep("full-wave", tmp_path)
    damaged = next((tmp_path / "sweep-points").iterdir())
    damaged.write_bytes(damaged.read_bytes()[:500])
    sweep = case.sweep("full-wave", tmp_path)
    assert (sweep.resumed, len(solved)) == (3, 8)
    keys = sweep["pump_hz"], sweep["light.angle"], sweep["stack.layers.1.thickness"]
    assert sweep["reflectance"] == pytest.approx(list(map(reflectance, *keys)), rel=1e-9)
    changed = qnm.read_case(written(FILM.replace("4-0.2j", "5") + GRID))
    assert changed.sweep("full-wave", tmp_path).resumed == 0


def test_a_point_that_fails_is_marked_and_the_others_run(written, tmp_path, capsys):
    path = written(FILM + '[sweep]\n"light.angle" = ["95 deg", "10 deg"]')
    assert main(["run", str(path), "--out", str(tmp_path)]) == 1
    assert "at light.angle = 95 deg, the point failed" in capsys.readouterr().err
    table = table_in(tmp_path)
    assert table["failed"].tolist() == [1, 1, 1, 0, 0, 0]
    assert np.isnan(table["reflectance"][:3]).all()
    assert table["reflectance"][3] == pytest.approx(
        reflectance(table["pump_hz"][3], 10 * deg, 100 * nm)
    )
    assert "between -90" in str(json.loads((tmp_path / "qnm-fenicsx.json").read_text())["failures"])


@pytest.mark.parametrize(
    ("line", "phrase"),
    [
        ("", "names no key"),
        ('"light.angel" = ["1 deg"]', "angle"),
        ('"materials.flim.epsilon" = [2]', "film"),
        ('"stack.layers.2.thickness" = ["1 nm"]', "from 1 to 1"),
        ('"light.angle" = "1 deg"', "list of values"),
        ('"light.angle" = [1, 2]', "no unit"),
        ('"light.angle" = ["1 deg", "1.0 deg"]', "twice"),
        ('"light.angle" = { from = "0 deg", to = "1 deg" }', "points"),
        ('"light.angle" = { from = "0 deg", to = "1 nm", points = 3 }', "unit of angle"),
    ],
)
def test_a_faulty_sweep_is_named(written, line, phrase):
    with pytest.raises(qnm.InputError, match=phrase):
        qnm.read_case(written(f"{FILM}[sweep]\n{line}"))


def test_a_swept_wavelength_is_a_frequency_and_words_stay_words(written):
    lines = '[sweep]\n"spectrum.pump" = ["500 nm", "600 nm"]\n"light.pol" = ["TM", "TE"]'
    sweep = qnm.read_case(written(FILM.replace("points = 3", "") + lines)).sweep("full-wave")
    assert sweep["spectrum.pump"] == pytest.approx(sweep["pump_hz"])
    assert sweep["light.pol"].tolist() == ["TM", "TE"] * 2
    assert sweep["re_r_te"].astype(bool).tolist() == [False, True] * 2
    assert sweep.to_xarray()["pump_hz"].dims[-1] == "row"
    assert len(sweep.plot().axes[0].lines) == 2


@pytest.mark.parametrize(
    ("pump", "column", "middle"),
    [
        ('["500 nm", "700 nm"]', "pump_nm", 600),
        ('["1.5 um", "0.5 um"]', "pump_um", 1),
        ('["2000 meV", "3 eV"]', "pump_ev", 2.5),
        ('["16000 1/cm", "18000 1/cm"]', "pump_per_cm", 17000),
        ('["400 THz", "600 THz"]\naxis = "µm"', "pump_um", from_wavelength(1e-6) / THz / 480),
    ],
)
def test_results_come_on_the_axis_of_the_case(written, pump, column, middle):
    case = qnm.read_case(written(FILM.replace('["500 nm", "700 nm"]', pump) + 'spacing = "axis"'))
    spectrum = case.solve(case.model(), "full-wave")["spectrum"]
    assert spectrum[column][1] == pytest.approx(middle)
    assert spectrum.plot().axes[0].lines[0].get_xdata()[1] == pytest.approx(middle)


def test_earlier_columns_keep_their_places_and_points_their_spacing(written):
    case = qnm.read_case(written(FILM))
    assert np.ptp(np.diff(case.spectrum["frequencies"])) < 1
    columns = case.model().with_errors().spectrum(**case.spectrum, method="full-wave").columns
    powers = [
        "p_absorbed",
        "p_reflected",
        "p_transmitted",
        "p_reflected_order_0",
        "p_transmitted_order_0",
    ]
    earlier = [
        "pump_hz",
        "p_incident",
        *powers,
        "truncation_error",
        *(f"{p}_error" for p in powers),
    ]
    assert [*columns][: len(earlier)] == earlier


def test_a_mirror_turns_the_hand_of_circular_light(written, tmp_path):
    path = written(FILM + 'jones = "circular"')
    assert main(["run", str(path), "--out", str(tmp_path), "--method", "full-wave"]) == 0
    table = table_in(tmp_path, "jones")
    turned, kept = (
        np.hypot(table[f"re_r_{h}_from_rcp"], table[f"im_r_{h}_from_rcp"]) for h in ("lcp", "rcp")
    )
    assert turned**2 == pytest.approx([reflectance(f, 0, 100 * nm) for f in table["pump_hz"]])
    assert kept.max() < 1e-11
