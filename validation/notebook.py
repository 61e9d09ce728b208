"""Run a demo as a notebook, from within demos/: `notebook.py NAME [--keep]`."""

import base64
import sys
from pathlib import Path

import jupytext
import nbclient
import nbformat

PICTURES = Path(__file__).resolve().parents[1] / "docs" / "pictures"
KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}
# Which of a demo's figures stands for it in the gallery, if not the first.
SHOWN = {"strip_third_harmonic": 1, "metasurface_third_harmonic": 1, "patch_array": 1}

name, pictures = sys.argv[1], []
notebook = nbclient.execute(jupytext.read(f"{name}.py"), kernel_name="python3", record_timing=False)
notebook.metadata = {"kernelspec": KERNEL}
for number, cell in enumerate(notebook.cells):
    cell.id, cell.metadata = f"cell-{number}", {}
    if cell.cell_type == "code":
        # Progress and warnings hold the times and the paths of one machine.
        cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        shown = [o.data["image/png"] for o in cell.outputs if "image/png" in o.get("data", {})]
        assert len(shown) == cell.source.count("save("), (
            "a cell must show the figures that it saves"
        )
        pictures += shown
if "--keep" in sys.argv:
    nbformat.write(notebook, f"{name}.ipynb")
    (PICTURES / f"{name}.png").write_bytes(base64.b64decode(pictures[SHOWN.get(name, 0)]))
