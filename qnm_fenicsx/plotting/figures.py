"""Figures that need no display and leave nothing behind in pyplot."""

import io
from typing import Any

from matplotlib.figure import Figure

LENGTHS = {"m": 1.0, "mm": 1e-3, "µm": 1e-6, "nm": 1e-9}


class NotebookFigure(Figure):
    """A notebook shows it even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def new_figure(width: float = 6.4, height: float = 4.2) -> Figure:
    return NotebookFigure(figsize=(width, height), layout="constrained")


def length_unit(span: float) -> tuple[str, float]:
    """The name and the size in metres of the unit for an axis."""
    name = next((name for name, size in LENGTHS.items() if span >= size), "nm")
    return name, LENGTHS[name]


def figure_of(axes: Any) -> Figure:
    """The whole figure, also of axes in a subfigure."""
    return axes.figure.figure
