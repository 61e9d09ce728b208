"""Each demo's notebook is its script. validation/demos.py runs them."""

from pathlib import Path

import jupytext
import nbformat
import pytest

DEMOS = Path(__file__).parent.parent / "demos"
SCRIPTS = sorted(set(DEMOS.glob("*.py")) - {DEMOS / "gallery.py"})


def cells_of(notebook):
    return [(cell.cell_type, cell.source) for cell in notebook.cells]


def test_scripts_and_notebooks_come_in_pairs():
    assert SCRIPTS
    assert {path.stem for path in DEMOS.glob("*.ipynb")} == {path.stem for path in SCRIPTS}


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_notebook_matches_its_script(script):
    notebook = nbformat.read(script.with_suffix(".ipynb"), 4)
    cure = f"run python validation/demos.py --keep {script.stem}"
    assert cells_of(notebook) == cells_of(jupytext.read(script)), cure
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs), cure
    assert script.with_suffix(".ipynb").stat().st_size < 500_000
    assert f"(pictures/{script.stem}.png)" in (DEMOS.parent / "docs" / "gallery.md").read_text()
    assert notebook.metadata.kernelspec.name == "python3"
    assert "\nassert " in script.read_text()
