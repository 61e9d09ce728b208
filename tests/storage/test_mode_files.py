"""Stored modes. reference/modes-version-1.h5 must open in every later release."""

import lzma
import shutil
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import h5py
import numpy as np
import pytest
from checks.rows import GLASS, graphene
from launch import python_on

import qnm_fenicsx as qnm
from qnm_fenicsx.solvers import eigen
from qnm_fenicsx.units import THz, deg, nm, um

VERSION_1 = Path(__file__).parents[1] / "reference" / "modes-version-1.h5"


def small_model(fermi_level=0.3, angle=20 * deg):
    layers = qnm.Stack(layers=[qnm.Layer(GLASS, 4 * um)], below=qnm.pec, period=10 * um)
    structure = qnm.Structure(layers, [qnm.Strip(5 * um, graphene(fermi_level, 1))])
    mesh = qnm.MeshOptions(degree=2, accuracy=3e-3)
    return qnm.Model(
        structure, qnm.PlaneWave(angle=angle, amplitude=1e3), band=(3 * THz, 4 * THz), mesh=mesh
    )


@pytest.mark.filterwarnings("ignore:the mesh is too coarse")
def test_version_1_opens_whole_and_needs_no_eigensolve(monkeypatch):
    fresh = small_model()
    expected, point = fresh.modes()[0], (1 * um, 1 * um)
    absorbed = fresh.spectrum([3 * THz, 3.5 * THz, 4 * THz])["p_absorbed"]
    monkeypatch.delattr(eigen, "search")
    model = small_model()
    modes = model.load_modes(VERSION_1)
    (mode,) = modes
    assert mode.kind == "qnm"
    assert mode.frequency == pytest.approx(expected.frequency, rel=2e-3, abs=0)
    assert modes.overlaps()[0, 0] == pytest.approx(1, abs=1e-11)
    products = (m.left.electric(point) @ m.electric(point) for m in (mode, expected))
    assert next(products) == pytest.approx(next(products), rel=0.05, abs=0)
    spectrum = model.spectrum([3 * THz, 3.5 * THz, 4 * THz])
    assert spectrum["p_absorbed"] == pytest.approx(absorbed, rel=2e-2, abs=0)
    assert spectrum["share_remainder"][1] < 0.5


@pytest.mark.filterwarnings("ignore:the mesh")
@pytest.mark.parametrize(
    ("name", "first"), [("3.h5", 291.13323 + 5.39206j), ("1-sphere.h5.xz", 302.6617 + 6.56197j)]
)
def test_a_round_body_opens_on_the_mesh_that_it_was_stored_with(name, first, tmp_path, monkeypatch):
    data = VERSION_1.with_name(f"modes-version-{name}").read_bytes()
    (tmp_path / "modes.h5").write_bytes(lzma.decompress(data) if name.endswith("xz") else data)
    monkeypatch.delattr(eigen, "search")
    structure = qnm.Structure(qnm.Stack(), [qnm.Sphere(100 * nm, qnm.Medium(index=5))])
    model = qnm.Model(structure, qnm.PlaneWave(), band=(250 * THz, 330 * THz))
    modes = model.load_modes(tmp_path / "modes.h5")
    assert ("azimuthal_order" in modes.columns) == (name == "3.h5")
    assert modes.frequencies[0] == pytest.approx(first * THz, rel=2e-7)
    assert modes.overlaps() == pytest.approx(np.eye(3), abs=1e-9)
    assert (
        np.abs(modes[0].magnetic((0, 0, 0))).max()
        > np.abs(modes[0].magnetic((0, 0, 150 * nm))).max()
    )


def test_extra_columns_survive(tmp_path):
    modes = qnm.split_q(small_model().modes())
    modes.save(tmp_path / "modes.h5")
    columns = small_model().load_modes(tmp_path / "modes.h5").columns
    assert columns["q_radiative"] == modes.columns["q_radiative"]
    assert columns["re_frequency_hz"] == pytest.approx(modes.frequencies.real, rel=1e-14, abs=0)


@pytest.mark.parametrize("kept", [0, 0.1, 0.9])
def test_a_truncated_file_is_named(tmp_path, kept):
    data = VERSION_1.read_bytes()
    (tmp_path / "cut.h5").write_bytes(data[: int(kept * len(data))])
    with pytest.raises(qnm.InputError, match=r"cut\.h5 is truncated"):
        small_model().load_modes(tmp_path / "cut.h5")


def test_a_changed_byte_in_a_field_is_noticed(tmp_path):
    with h5py.File(VERSION_1) as file:
        place = file["fields/right"].id.get_chunk_info(0).byte_offset + 100
    data = bytearray(VERSION_1.read_bytes())
    data[place] ^= 1
    (tmp_path / "bad.h5").write_bytes(data)
    with pytest.raises(qnm.InputError, match="damaged"):
        small_model().load_modes(tmp_path / "bad.h5")


def test_a_newer_file_asks_for_an_upgrade(tmp_path):
    with h5py.File(shutil.copy(VERSION_1, tmp_path / "new.h5"), "r+") as file:
        file.attrs["version"] = 4
    with pytest.raises(qnm.InputError, match=r"version 4, newer.*Upgrade"):
        small_model().load_modes(tmp_path / "new.h5")


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (small_model(fermi_level=0.31), "strength of pole 1"),
        (small_model(angle=0), "angle of incidence"),
        (replace(small_model(), band=(3 * THz, 9 * THz)), "lies outside the band"),
    ],
)
def test_modes_of_another_model_are_refused(model, message):
    with pytest.raises(qnm.InputError, match=message):
        model.load_modes(VERSION_1)


def test_the_command_saves_and_loads_modes_and_estimates_errors(tmp_path):
    case = tmp_path / "wire.toml"
    text = (files("qnm_fenicsx") / "examples" / "coated-wire.toml").read_text()
    case.write_text(
        text.replace("harmonic = 3", "") + "[mesh]\ndegree = 4\nestimate_error = true\n"
    )
    tables = []
    for ranks, flag in ((2, "--save-modes"), (1, "--load-modes")):
        options = ["--no-plots", "--out", tmp_path / "out", flag, tmp_path / "modes.h5"]
        job = python_on(ranks, "-m", "qnm_fenicsx", "run", case, *options)
        assert job.returncode == 0, job.stderr
        tables.append(np.genfromtxt(tmp_path / "out" / "spectrum.csv", delimiter=",", names=True))
    assert tables[0]["p_absorbed"] == pytest.approx(tables[1]["p_absorbed"], rel=1e-11, abs=0)
    assert 0 < tables[1]["p_absorbed_error"].min() < tables[1]["p_absorbed_error"].max() < 1e-2
    assert "frequency_error" in (tmp_path / "out" / "modes.csv").read_text()


@pytest.mark.parametrize("name", ["modes-version-1-table.h5", "modes-version-2.h5"])
def test_modes_of_a_measured_material_open_with_the_fit_that_made_them(name, monkeypatch, tmp_path):
    case = qnm.read_case(VERSION_1.with_name("stored-table.toml"))
    expected = case.model().modes().physical
    monkeypatch.delattr(eigen, "search")
    modes = case.model().load_modes(VERSION_1.with_name(name)).physical
    assert modes.frequencies == pytest.approx(expected.frequencies, rel=1e-4, abs=0)
    assert modes.overlaps()[0, 0] == pytest.approx(1, abs=1e-11)
    assert 0 < modes.columns["fit_q_error"][0] < 0.05
    modes.save(tmp_path / "again.h5")
    again = case.model().load_modes(tmp_path / "again.h5")
    assert again.overlaps()[0, 0] == pytest.approx(1, abs=1e-11)
    assert again.columns["fit_q_error"] == modes.columns["fit_q_error"]
    layers = [qnm.Layer(qnm.material("Si", "Franta-25C"), 4 * um)]
    other = replace(case.structure, surroundings=replace(case.structure.stack, layers=layers))
    with pytest.raises(qnm.InputError, match=r"another model.*material 2"):
        replace(case.model(), structure=other).load_modes(VERSION_1.with_name(name))
