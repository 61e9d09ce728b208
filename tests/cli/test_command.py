"""How the command ends: one message, the right status, no hang, and nothing lost."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from launch import MPIRUN

from qnm_fenicsx.cli.main import EXAMPLES

STRIP = EXAMPLES / "strip.toml"
# Taken before any test starts MPI in this process, which may add variables of its own.
ENVIRONMENT = dict(os.environ)


@pytest.fixture
def command(tmp_path):
    def command(*arguments, ranks=1, fault=None, **variables):
        launcher = [MPIRUN, "-n", ranks] if ranks > 1 else []
        stand_in = Path(__file__).with_name("stand_in_command.py")
        program = [stand_in, fault] if fault else ["-m", "qnm_fenicsx"]
        return subprocess.run(
            list(map(str, [*launcher, sys.executable, *program, *arguments])),
            cwd=tmp_path,
            env=ENVIRONMENT | {"MPIEXEC_TIMEOUT": "280"} | variables,
            capture_output=True,
            text=True,
            timeout=300,
        )

    return command


def assert_fails(done, status, words):
    assert done.returncode == status, done.stderr
    assert done.stderr.count("error:") == done.stderr.count(words) == 1, done.stderr
    assert "Traceback" not in done.stderr


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_examples(command, tmp_path):
    assert command("example", ranks=2).stdout.count("coated-wire") == 1
    assert command("example", "strip").returncode == 0
    assert contents(tmp_path) == {"strip.toml": STRIP.read_bytes()}
    (tmp_path / "strip.toml").write_text("my changes")
    assert_fails(command("example", "strip"), 2, "exists and differs")
    assert_fails(command("example", "strap"), 2, "Did you mean 'strip'")
    assert command("--version").stdout.startswith("qnm-fenicsx 0.")


@pytest.mark.parametrize("ranks", [1, 2])
def test_bad_input(command, tmp_path, ranks):
    (tmp_path / "case.toml").write_text(STRIP.read_text().replace("width", "widht"))
    assert_fails(command("run", "case.toml", ranks=ranks), 2, "case.toml: shapes[1]: unknown key")
    assert_fails(command("run", STRIP, "--method", "x", ranks=ranks), 2, "invalid choice")
    assert list(contents(tmp_path)) == ["case.toml"]


def test_a_refusal_by_the_model_names_the_file(command):
    assert_fails(command("check", STRIP, ranks=2, fault="input"), 2, "strip.toml: no nonlinear")


def test_an_unwritable_folder_is_found_before_the_solve(command, tmp_path):
    (tmp_path / "file").touch()
    done = command("run", STRIP, "--out", "file/out", ranks=2, fault="solve")
    assert_fails(done, 2, "cannot write in the folder file/out")


def test_serial_copies_write_nothing(command, tmp_path):
    assert_fails(command("run", STRIP, OMPI_COMM_WORLD_SIZE="2"), 1, "2 serial copies")
    assert not contents(tmp_path)


def test_failed_runs_leave_earlier_results_whole(command, tmp_path):
    run = ("run", STRIP, "--out", "out", "--no-plots")
    done = command(*run, ranks=2, fault="none")
    assert (done.returncode, done.stderr, done.stdout.count("Done")) == (0, "warning: a doubt\n", 1)
    before = contents(tmp_path / "out")
    assert set(before) == {"modes.csv", "spectrum.csv", "qnm-fenicsx.json"}
    assert_fails(command(*run, ranks=2, fault="solve"), 1, "did not converge")
    assert_fails(command(*run, ranks=2, fault="one rank"), 1, "ZeroDivisionError: on one rank")
    assert command(*run, fault="killed").returncode == -9
    assert contents(tmp_path / "out") == before


def test_a_fit_is_reported_and_full_wave_writes_no_modes(command, tmp_path):
    (tmp_path / "glass.csv").write_text("f (THz),n\n5,1.45\n25,1.45\n")
    case = STRIP.read_text().replace("index = 1.45", 'file = "glass.csv"')
    (tmp_path / "case.toml").write_text(case)
    done = command("run", "case.toml", "--method", "full-wave", fault="none")
    assert "Material glass: glass.csv, which covers 5 to 25 THz" in done.stdout
    manifest = json.loads((tmp_path / "results/case/qnm-fenicsx.json").read_text())
    assert manifest["files"] == ["spectrum.csv", "spectrum.png", "fit-glass.png"]
    assert manifest["warnings"] == ["a doubt"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("sigma3 =", "# sigma3 =", "nonlinear"),
        ("index = 1.45", 'index = 1.45\nvalid_band = ["5 THz", "10 THz"]', "glass"),
    ],
)
def test_the_real_model_refuses_before_anything_is_written(command, tmp_path, old, new, words):
    (tmp_path / "case.toml").write_text(STRIP.read_text().replace(old, new))
    done = command("run", "case.toml", ranks=2)
    assert_fails(done, 2, "case.toml: ")
    assert words in done.stderr
    assert list(contents(tmp_path)) == ["case.toml"]


def test_materials_are_searched_by_words_and_by_range(command):
    done = command("materials", "Si", "Franta", "--covering", "300 um", "500 nm")
    pages = [line.split()[1] for line in done.stdout.splitlines()[1:]]
    assert "Franta-25C" in pages
    assert all(page.startswith("Franta") for page in pages)
    assert_fails(command("materials", "Au", "Johnson", "--covering", "3 um"), 2, "no material fits")
