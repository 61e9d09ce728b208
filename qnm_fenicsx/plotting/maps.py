"""Pictures over a parameter: maps, families of curves, and band diagrams."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from qnm_fenicsx.axes import Axis, axis_named
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.plotting.figures import figure_of, new_figure

MOST_CURVES = 7  # with more values a key gets a map
MOST_PANELS = 8  # for the values of further keys; the first ones are shown
WIDE, DEEPEST = 1e3, 1e-8  # ratios: above which colours are logarithmic, and down to which they go


def _label(key: Any) -> str:
    return f"{key.name} ({key.unit})" if key.unit else key.name


def _value(key: Any, i: int) -> str:
    value = key.shown[i]
    return f"{value if isinstance(value, str) else format(value, '.5g')} {key.unit}".strip()


def _slices(keys: Sequence[Any], others: list[int]) -> list[tuple[tuple[Any, ...], str]]:
    """An index and a title for each combination of the `others`."""
    places = list(np.ndindex(*(len(keys[i].shown) for i in others)))
    found = []
    for place in places[:MOST_PANELS]:
        at = dict(zip(others, place, strict=True))
        title = ", ".join(f"{keys[i].name} = {_value(keys[i], j)}" for i, j in at.items())
        title += f" (one of {len(places)})" * (len(places) > MOST_PANELS)
        found.append((tuple(at.get(i, slice(None)) for i in range(len(keys))), title))
    return found


def _longest_first(keys: Sequence[Any]) -> list[int]:
    return sorted(range(len(keys)), key=lambda i: -len(keys[i].shown))


def _is_wide(values: Array) -> bool:
    values = values[np.isfinite(values)]
    return bool(len(values) and values.min() > 0 and values.max() > WIDE * values.min())


def plot_swept_spectra(
    keys: Sequence[Any], pumps: Array, columns: dict[tuple[str, str], Array], axis: Axis
) -> Figure:
    """Arrays are shaped (*keys, frequencies). At a single frequency, a key takes its place."""
    order, is_single = _longest_first(keys), pumps.shape[-1] == 1
    drawn, slices = order[: 1 + is_single], _slices(keys, order[1 + is_single :])
    figure = new_figure(0.8 + 5.2 * len(columns), 0.8 + 3.3 * len(slices))
    panels = figure.subplots(len(slices), len(columns), squeeze=False)
    for row, (index, title) in zip(panels, slices, strict=True):
        for ax, ((name, unit), array) in zip(row, columns.items(), strict=True):
            values, x, family = array[index], axis.of(pumps[index]), keys[drawn[-1]]
            ax.set(title=title, xlabel=axis.label)
            if is_single:
                values = np.atleast_2d(values[..., 0].T if drawn[0] < drawn[-1] else values[..., 0])
                x = np.broadcast_to(keys[drawn[0]].shown, values.shape)
                family = family if len(drawn) > 1 else None
                ax.set_xlabel(_label(keys[drawn[0]]))
            label = name if unit == "1" else f"{name} ({unit})"
            _draw(ax, x, family, values, label, not name.endswith("ance") and _is_wide(values))
    return figure


def _draw(ax: Any, x: Array, family: Any, values: Array, label: str, is_wide: bool) -> None:
    is_numeric = family is not None and family.shown.dtype.kind == x.dtype.kind == "f"
    if is_numeric and len(values) > MOST_CURVES and np.isfinite(x).all():
        rows, top = np.argsort(family.shown), np.nanmax(values, initial=-np.inf)
        norm = LogNorm(max(np.nanmin(values), DEEPEST * top), top) if is_wide else None
        y = np.broadcast_to(family.shown[rows, None], x.shape)
        picture = ax.pcolormesh(
            x[rows], y, values[rows], cmap="inferno", norm=norm, shading="nearest"
        )
        ax.figure.colorbar(picture, ax=ax, label=label)
        ax.set(ylabel=_label(family), facecolor="0.7")
    else:
        for i, (along, curve) in enumerate(zip(x, values, strict=True)):
            ax.plot(
                along, curve, ".-" if len(curve) <= 15 else "-", label=family and _value(family, i)
            )
        ax.set(ylabel=label, yscale="log" if is_wide else "linear")
        if family:
            ax.legend(title=family.name, fontsize="small")
    if x.dtype.kind == "f":
        ax.ticklabel_format(axis="x", useOffset=False)
        ax.locator_params(axis="x", nbins=6)


def _coloured_by_q(ax: Any, x: Array, y: Array, q: Array) -> None:
    is_finite, is_lossless = np.isfinite(q) & (q != 0), np.isinf(q)
    if is_finite.any():
        dots = ax.scatter(
            x[is_finite], y[is_finite], 16, np.abs(q[is_finite]), norm="log", zorder=3
        )
        ax.figure.colorbar(dots, ax=ax, label="Q")
    if is_lossless.any():
        ax.scatter(x[is_lossless], y[is_lossless], 12, "black", zorder=3, label="infinite Q")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")


def plot_swept_modes(keys: Sequence[Any], columns: dict[str, Array], axis: Axis) -> Figure:
    first, *others = _longest_first(keys)
    slices = _slices(keys, others)
    figure = new_figure(6.4, 0.9 + 3.3 * len(slices))
    for ax, (index, title) in zip(
        figure.subplots(len(slices), squeeze=False)[:, 0], slices, strict=True
    ):
        is_physical = columns["kind"][index] == "qnm"
        x = np.broadcast_to(keys[first].shown[:, None], is_physical.shape)
        frequencies, q = (columns[name][index][is_physical] for name in ("re_frequency_hz", "q"))
        _coloured_by_q(ax, x[is_physical], axis.of(frequencies), q)
        ax.set(title=title, xlabel=_label(keys[first]), ylabel=axis.label)
    return figure


def plot_bands(
    values: Array,
    frequencies: Array,
    q: Array,
    light_lines: list[tuple[Array, Array, Array]],
    ticks: tuple[Array, Sequence[str]] | None,
    axis: str,
    ax: Any = None,
) -> Figure:
    """With `ticks` the values are distances along a path, and else angles."""
    ax, own = new_figure().subplots() if ax is None else ax, axis_named(axis)
    scale = np.degrees(1) if ticks is None else 1e-6
    for x, f, excess in light_lines:
        if excess.min() < 0 < excess.max():
            ax.contour(
                x * scale, own.of(f), excess, [0], colors="0.5", linestyles="--", linewidths=0.9
            )
    if ax.collections:
        ax.plot([], [], "--", color="0.5", linewidth=0.9, label="light lines")
    y = own.of(frequencies.real)
    ax.plot(values * scale, y, color="0.3", linewidth=0.7)
    _coloured_by_q(ax, np.broadcast_to(values[:, None] * scale, y.shape), y, q)
    ax.set(ylabel=own.label, xlabel="Angle (°)" if ticks is None else "Along the path (rad/µm)")
    if ticks is not None and len(ticks[1]):
        ax.set_xticks(ticks[0] * scale, ticks[1])
        ax.set_xlabel("Bloch vector")
        ax.grid(axis="x")
    return figure_of(ax)
