"""Pictures of scattering: radiation patterns, Jones matrices, and zeros beside poles."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qnm_fenicsx.axes import axis_named
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.plotting.figures import figure_of, new_figure
from qnm_fenicsx.units import THz

FAINT = 1e-4  # a smaller coefficient is zero by symmetry, and its phase is noise


def plot_pattern(angles: Array, cuts: dict[str, Array], frequency: float, ax: Any = None) -> Figure:
    """The angles run from the stack's plane, with its normal at the top."""
    ax = new_figure(5.2, 5).add_subplot(projection="polar") if ax is None else ax
    for plane, powers in cuts.items():
        ax.plot(angles, powers, label=f"plane {plane}")
    ticks = np.arange(0, 360, 30)
    ax.set_thetagrids(ticks, [f"{abs(tick % 180 - 90)}°" for tick in ticks])
    ax.set_rlim(0, peak := 1.05 * max(map(np.max, cuts.values())) or 1)
    ax.set_rticks(np.arange(1, 5) * peak / 4.2, ["", "", "", ""])
    unit = "W/m/rad" if len(cuts) == 1 else "W/sr"
    ax.set_title(
        f"{frequency / THz:.6g} THz; outer ring {peak / 1.05:.3g} {unit}", fontsize="medium"
    )
    ax.set_xlabel("Angle from the normal; the upper half is above")
    if len(cuts) > 1:
        ax.legend(loc="upper left", bbox_to_anchor=(-0.12, 1.02), fontsize="small")
    return figure_of(ax)


def plot_jones(frequencies: Array, entries: dict[str, Array], axis: str) -> Figure:
    own, order = axis_named(axis), np.argsort(frequencies)
    x, sides = own.of(frequencies[order]), "rt"
    sides = (
        "".join(s for s in sides if any(e.any() for n, e in entries.items() if n[0] == s)) or sides
    )
    figure = new_figure(1.5 + 4.2 * len(sides), 5.6)
    panels = figure.subplots(2, len(sides), sharex=True, squeeze=False).T
    for side, (sizes, phases) in zip(sides, panels, strict=True):
        named = [(name, entry[order]) for name, entry in entries.items() if name[0] == side]
        for (name, entry), style in zip(named, ("-", "--", ":", "-."), strict=True):
            label = name[2:].upper().replace("_FROM_", " from ")
            (line,) = sizes.plot(x, np.abs(entry) ** 2, style, label=label)
            if np.abs(entry).max() > FAINT:
                phases.plot(x, np.unwrap(np.angle(entry)), style, color=line.get_color())
        sizes.set_ylabel(f"|{side}|²")
        sizes.legend(fontsize="small")
        phases.set(xlabel=own.label, ylabel=f"Phase of {side} (rad)")
    return figure


def plot_zeros(name: str, zeros: Array, poles: Array, ax: Any = None) -> Figure:
    ax = new_figure().subplots() if ax is None else ax
    ax.axhline(0, color="0.6", linewidth=0.8)
    for roots, marker, label in ((poles, "xC3", "poles"), (zeros, "oC0", f"zeros of {name}")):
        ax.plot(roots.real / THz, roots.imag / THz, marker, fillstyle="none", label=label)
    ax.set(xlabel="Re f (THz)", ylabel="Im f (THz)")
    # Roots at one real part would leave nothing but rounding along that axis.
    reach = max(np.ptp(ax.get_xlim()), np.ptp(ax.get_ylim())) / 2
    ax.set_xlim(np.mean(ax.get_xlim()) + np.array([-reach, reach]))
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.locator_params(axis="x", nbins=5)
    ax.legend()
    return figure_of(ax)
