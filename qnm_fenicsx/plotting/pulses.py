"""A pulse's spectra, beside its course in time."""

import re
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qnm_fenicsx.axes import axis_named
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.plotting.curves import HARMONICS
from qnm_fenicsx.plotting.figures import new_figure
from qnm_fenicsx.response.columns import FATES
from qnm_fenicsx.units import THz, ps

DEPTH = 1e-4  # of the peak, down to which curves are shown
MOST_TRACES = 4


def plot_pulse(
    spectra: dict[int, dict[str, Array]],
    times: Array,
    incident: Array,
    traces: dict[int, dict[str, Array]],
    energy_unit: str,
    trace_label: str,
    axis: str,
) -> Figure:
    figure, own = new_figure(10, 0.6 + 3 * len(spectra)), axis_named(axis)
    for (left, right), order in zip(
        figure.subplots(len(spectra), 2, squeeze=False), spectra, strict=True
    ):
        x, pattern = own.of(spectra[order]["frequency_hz"]), rf"density_({'|'.join(FATES)})(_\d)?"
        densities = {
            found[1]: density * THz
            for name, density in spectra[order].items()
            if (found := re.fullmatch(pattern, name)) and density.any()
        }
        _draw(left, x, densities)
        unit = energy_unit.replace("^2", "²")
        left.set(xlabel=own.label, ylabel=f"Energy ({unit}) per THz", title=HARMONICS[order])
        strongest = sorted(traces[order].items(), key=lambda item: -item[1].max())[:MOST_TRACES]
        top = strongest[0][1].max() if strongest else 1.0
        right.fill_between(times / ps, top * incident, color="0.88", label="incident pulse, scaled")
        _draw(right, times / ps, dict(strongest) or {"_": incident})
        right.set(xlabel="Time (ps)", ylabel=trace_label.replace("^0.5", "$^{1/2}$"))
    return figure


def _draw(ax: Any, x: Array, curves: dict[str, Array]) -> None:
    if not (top := max((y.max() for y in curves.values()), default=0.0)) > 0:
        return
    for label, y in curves.items():
        if y.max() > DEPTH * top:
            ax.plot(x, y, label=label)
    shown = x[np.max([*curves.values()], axis=0) > DEPTH * top]
    ax.set(yscale="log", ylim=(DEPTH * top, 2 * top))
    if np.ptp(shown):
        ax.set_xlim(shown.min(), shown.max())
    ax.legend(fontsize="small")
