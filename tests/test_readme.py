"""The README's snippets run. Its `make` lines are what runs these tests, and the demo's case."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
BLOCKS = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "README.md").read_text(), flags=re.DOTALL)


def run(script, folder):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    job = subprocess.run(
        ["sh", "-ec", script],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert job.returncode == 0, job.stderr
    return job.stdout


def test_no_snippet_is_left_out():
    assert [language for language, _ in BLOCKS] == ["sh", "python", "sh"]


def test_the_demo(tmp_path):
    assert [line.split()[:2] for line in BLOCKS[0][1].splitlines()] == [
        ["make", "demo"],
        ["make", "test"],
        ["make", "docs"],
    ]
    (recipe,) = re.findall(
        r"^demo:.*\n\t\.venv/bin/(.*)", (ROOT / "Makefile").read_text(), re.MULTILINE
    )
    assert "7.46486" in run(recipe.replace("qnm_fenicsx/", f"'{ROOT}'/qnm_fenicsx/"), tmp_path)
    assert (tmp_path / "results" / "strip" / "spectrum.png").stat().st_size > 10_000


def test_the_python_snippet(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(BLOCKS[1][1], names)
    assert len(names["modes"].physical) == 24
    assert names["spectrum"]["p_radiated_3"].max() == pytest.approx(0.656, rel=0.01)
    assert (tmp_path / "strip.png").stat().st_size > 10_000


@pytest.mark.slow
def test_the_case_file_snippet(tmp_path):
    assert "unknowns" in run(BLOCKS[2][1], tmp_path)
    table = np.genfromtxt(tmp_path / "results/metasurface/spectrum.csv", delimiter=",", names=True)
    assert table["conversion_db"].max() == pytest.approx(-16.8, abs=0.05)
