"""The picture of a material's data beside its fit."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qnm_fenicsx.materials.data import percent
from qnm_fenicsx.materials.tensors import Array


def plot_fit(fit: Any) -> Figure:
    figure = Figure(figsize=(6.4, 7), layout="constrained")
    reactive, lossy, error = figure.subplots(3, sharex=True)

    def broken(values: Array) -> Array:
        return np.insert(values, np.array(fit.gaps, dtype=int), np.nan)

    terahertz = broken(fit.frequencies / 1e12)
    is_table = fit.data.frequencies.size > 0
    # Only the table's own rows get a dot, not the points interpolated between them.
    rows = np.isin(broken(fit.frequencies), fit.data.frequencies).tolist()
    curves = [
        (fit.exact, "o:" if is_table else "-", "data" if is_table else "exact law"),
        (fit.fitted, "-" if is_table else "--", f"fit with {fit.pole_count} pole(s)"),
    ]
    for values, style, label in curves:
        parts = (
            (values.imag * 1e3, values.real * 1e3)
            if fit.data.is_sheet
            else (values.real, 0 - values.imag)
        )
        for axes, part in zip((reactive, lossy), parts, strict=True):
            axes.plot(terahertz, broken(part), style, markersize=3, markevery=rows, label=label)
    reactive.set_ylabel("Im σ (mS)" if fit.data.is_sheet else "Re ε")
    lossy.set_ylabel("Re σ (mS), the loss" if fit.data.is_sheet else "−Im ε, the loss")
    reactive.legend()
    reactive.set_title(f"{fit.data.source}: {percent(fit.error)} rms", parse_math=False)
    error.plot(terahertz, broken(100 * fit.errors), color="black")
    error.set(xlabel="Frequency (THz)", ylabel="Relative error (%)", ylim=(0, None))
    if terahertz[-1] > 10 * terahertz[0]:
        error.set_xscale("log")
    return figure
