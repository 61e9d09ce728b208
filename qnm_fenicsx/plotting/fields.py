"""A picture of a field, with the geometry outlined, on labelled axes."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from qnm_fenicsx.errors import InputError
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.modal.field import MeshField
from qnm_fenicsx.modal.pieces import sample
from qnm_fenicsx.parallel import together
from qnm_fenicsx.plotting.figures import figure_of, length_unit, new_figure
from qnm_fenicsx.plotting.rendering import RenderError, render
from qnm_fenicsx.plotting.views import View, choose_view, outlines
from qnm_fenicsx.units import THz

COMPONENTS = ("Ex", "Ey", "Ez", "Hx", "Hy", "Hz", "|E|", "|H|")
PARTS: dict[str, tuple[Any, str]] = {
    "real": (np.real, "Re {}"),
    "imag": (np.imag, "Im {}"),
    "abs": (np.abs, "|{}|"),
}
# The field is infinite at an edge, so this share of the picture's area may exceed the colours.
SATURATED = 0.003


def plot_field(
    field: MeshField,
    component: str = "|E|",
    *,
    part: str = "real",
    plane: tuple[str, float] | None = None,
    window: Sequence[Sequence[float]] | None = None,
    ax: Any = None,
) -> Figure | None:
    """Collective. Returns the figure on rank 0, and None elsewhere. Grey is outside the mesh.

    part: "real", "imag" or "abs", of a component such as "Ex".
    plane: the cut through a 3D field, as ("z", 1e-8) in metres. By default it lies just above
        flat shapes, and along x and z through a body.
    window: ((left, right), (bottom, top)) in metres. It may span several periods.
    ax: matplotlib axes to draw in, which only rank 0 needs.
    """
    if component not in COMPONENTS:
        raise InputError(f"component must be one of {', '.join(COMPONENTS)}, not {component!r}")
    if part not in PARTS:
        raise InputError(f"part must be one of {', '.join(PARTS)}, not {part!r}")
    problem, comm = field.problem, field.problem.comm
    view = choose_view(problem, plane, window)
    gathered = comm.gather(_triangles(field, view, component, part))
    with together(comm):
        if gathered is None:
            return None
        triangles = np.concatenate(gathered)
        name = component if "|" in component else PARTS[part][1].format(component)
        if not len(triangles):
            raise InputError("the plane or the window misses the meshed space: give it in metres")
        if not triangles[..., 2].any():
            raise InputError(f"{name} is zero throughout this picture: choose another component")
        if ax is None:
            width, height = np.ptp(view.window, axis=0)
            ax = new_figure(6.4, 1.1 + 4.5 * np.clip(height / width, 0.4, 1.2)).subplots()
        _draw(ax, field, view, triangles, name)
        return figure_of(ax)


def _triangles(field: MeshField, view: View, component: str, part: str) -> Array:
    """This rank's part of the view, shaped (triangles, 3, [x, y, value])."""
    dimension, degree = field.problem.dimension, field.problem.grid.degree
    simplices, copies = sample(field, degree + 2, view.box)
    parts = [np.zeros((0, 3, 3))]
    for _, points, six in copies:
        if "|" in component:
            values = np.linalg.norm(six[..., :3] if "E" in component else six[..., 3:], axis=2)
        else:
            values = PARTS[part][0](six[..., COMPONENTS.index(component)])
        table = np.concatenate([points, values[..., None]], axis=2)
        parts.append(view.flattened(table[:, simplices].reshape(-1, dimension + 1, dimension + 1)))
    return np.concatenate(parts)


def _colour_limit(triangles: Array) -> float:
    areas = np.abs(np.linalg.det(triangles[:, 1:, :2] - triangles[:, :1, :2]))
    sizes = np.abs(triangles[..., 2]).max(axis=1)
    limit = np.quantile(sizes, 1 - SATURATED, weights=areas, method="inverted_cdf")
    return float(limit or sizes.max())


def _draw(ax: Any, field: MeshField, view: View, triangles: Array, name: str) -> None:
    problem, is_signed = field.problem, "|" not in name
    span = np.ptp(view.window, axis=0).max() * problem.unit
    length, metres = length_unit(span)
    scale = problem.unit / metres
    window, limit = view.window * scale, _colour_limit(triangles)
    limits = (-limit if is_signed else 0.0, limit)
    picture = _paint(ax, triangles * (scale, scale, 1), window, limits)

    colour = "black" if is_signed else "white"
    for segments, width in zip(outlines(problem, view), (0.6, 1.3), strict=True):
        ax.add_collection(LineCollection(list(segments * scale), colors=colour, linewidths=width))
    across, upward = (f"{'xyz'[axis]} ({length})" for axis in view.axes)
    frequency = field.frequency / THz
    title = f"{frequency.real:.6g}" + (f" {frequency.imag:+.3g}j" if frequency.imag else "")
    title += " THz"
    if view.normal is not None:
        place = round(view.box[0, view.normal] * scale, 3) + 0.0
        title += f", at {'xyz'[view.normal]} = {place:g} {length}"
    ax.set(xlim=window[:, 0], ylim=window[:, 1], xlabel=across, ylabel=upward, title=title)
    ax.set(aspect="equal", facecolor="0.7")

    unit = "V/m" if "E" in name else "A/m"
    if field.is_normalised:
        unit += "\nper √(J/m)" if problem.dimension == 2 else "\nper √J"
    bar = ax.figure.colorbar(
        picture,
        cax=ax.inset_axes((1.03, 0, 0.035, 1)),
        label=f"{name} ({unit})",
        extend="both" if is_signed else "max",
    )
    bar.formatter.set_powerlimits((-2, 3))
    bar.ax.yaxis.set_offset_position("left")


def _paint(ax: Any, triangles: Array, window: Array, limits: tuple[float, float]) -> Any:
    colours = "RdBu_r" if limits[0] < 0 else "inferno"
    style = {"cmap": colours, "norm": Normalize(*limits)}
    try:
        image = render(triangles, window, colours, limits)
    except RenderError as error:
        warnings.warn(
            f"pyvista cannot render here ({error}), so matplotlib draws the field. With no "
            "display it needs OSMesa: on Debian or Ubuntu, the package libosmesa6",
            stacklevel=5,
        )
        x, y, values = triangles.reshape(-1, 3).T
        corners = np.arange(len(x)).reshape(-1, 3)
        return ax.tripcolor(x, y, corners, values, antialiased=False, rasterized=True, **style)
    return ax.imshow(image, extent=window.T.ravel(), origin="upper", **style)
