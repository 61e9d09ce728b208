"""The files of an output folder."""

import csv
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from qnm_fenicsx.storage import atomic

# A run removes those of these that it does not write, since they would pass for its own.
RESERVED = (
    "modes.csv",
    "modes.png",
    "spectrum.csv",
    "spectrum.png",
    "amplitudes.csv",
    "amplitude-modes.csv",
    "jones.csv",
    "jones.png",
    "sweep.nc",
    *(
        "pulse.csv",
        "pulse.png",
        "pulse-spectrum.csv",
        "pulse-spectrum-2.csv",
        "pulse-spectrum-3.csv",
    ),
)


def prepare(folder: Path) -> None:
    """Find out before the solve whether the results can be written."""
    atomic.require_writable(folder, (*RESERVED, atomic.MANIFEST))
    atomic.recover(folder)


def write(folder: Path, files: Mapping[str, bytes], record: Mapping[str, Any]) -> None:
    atomic.replace_set(folder, files, RESERVED, record)


def as_csv(columns: Mapping[str, Any]) -> bytes:
    """A table whose numbers read back exactly. A complex column becomes re_NAME and im_NAME."""
    cells: dict[str, list[Any]] = {}
    for name, column in columns.items():
        values = np.asarray(column)
        parts = {name: values}
        if np.iscomplexobj(values):
            parts = {f"re_{name}": values.real, f"im_{name}": values.imag}
        for title, part in parts.items():
            is_float = part.dtype.kind == "f"
            cells[title] = [f"{v:.16e}" for v in part.tolist()] if is_float else part.tolist()
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(cells)
    writer.writerows(zip(*cells.values(), strict=True))
    return text.getvalue().encode()


def as_png(figure: Any) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=150)
    return picture.getvalue()
