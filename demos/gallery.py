"""What the demos share: figures and printing that work alike in a notebook and under mpirun."""

from pathlib import Path
from typing import Any

from mpi4py import MPI

from qnm_fenicsx.plotting.figures import new_figure

FOLDER = Path(__file__).resolve().parent.parent / "results" / "demos"
IS_ROOT = MPI.COMM_WORLD.rank == 0


def panels(rows: int = 1, columns: int = 1, size: tuple[float, float] = (5.0, 3.6)) -> Any:
    """A figure and its axes. `size` is that of one panel, in inches."""
    figure = new_figure(columns * size[0], rows * size[1])
    return figure, figure.subplots(rows, columns)


def as_inset(ax: Any, title: str) -> None:
    """Strip a picture of a field of its axes and colour bar."""
    for bar in ax.child_axes:
        bar.set_visible(False)
    ax.set(xticks=[], yticks=[], xlabel="", ylabel="")
    ax.set_title(title, fontsize="small", pad=2)


def save(figure: Any, name: str, dpi: int = 130) -> Any:
    """Write results/demos/NAME.png, and return the figure for a notebook to show."""
    if IS_ROOT:
        FOLDER.mkdir(parents=True, exist_ok=True)
        figure.savefig(FOLDER / f"{name}.png", dpi=dpi)
    return figure


def say(*items: Any) -> None:
    if IS_ROOT:
        print(*items, flush=True)
