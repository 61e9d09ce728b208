"""Curves: modes in the complex plane, spectra, and each mode's share."""

import re
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from matplotlib.figure import Figure

from qnm_fenicsx.axes import axis_named
from qnm_fenicsx.errors import InputError
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.plotting.figures import figure_of, new_figure
from qnm_fenicsx.response.columns import FATES, SHARES
from qnm_fenicsx.response.multipoles import NAMES as MULTIPOLES
from qnm_fenicsx.units import THz, ps


class Spectrum(Protocol):
    """Named columns over the pump's frequencies."""

    @property
    def columns(self) -> dict[str, Array]: ...
    @property
    def amplitude_columns(self) -> dict[str, Array]: ...
    @property
    def harmonic(self) -> int | None: ...
    @property
    def frequencies(self) -> Array: ...
    @property
    def axis(self) -> str: ...
    def __getitem__(self, name: str) -> Array: ...
    def unit(self, name: str) -> str: ...


KINDS = {
    "qnm": ("quasinormal", "x", "C3"),
    "pml": ("of the PMLs", "^", "C2"),
    "mesh": ("set by the mesh", "s", "C7"),
}
QUANTITIES = {
    "p_": "Power",
    "energy_": "Energy",
    "cross_section": "Cross-section",
    "conversion_db": "Conversion",
    "purcell": "Purcell factor",
    "share": "Share of the field",
    "phase": "Phase",
    **dict.fromkeys(SHARES, "Share of the incident power"),
    "re_a": "Amplitude",
    "im_a": "Amplitude",
}
HARMONICS = {1: "Pump", 2: "Second harmonic", 3: "Third harmonic"}
MIXED = 4  # the panel of a mixed wave, which is shown against the pump's frequency
MOST_SHARES = 8
DEEPEST = 1e-14  # of the peak: a lesser power is the rounding of one that symmetry forbids


def plot_modes(frequencies: Array, kinds: Array, ax: Any = None, axis: str = "THz") -> Figure:
    """On a wavelength axis too, the imaginary part is shown as positive for decay."""
    own = axis_named(axis)
    ax = new_figure().subplots() if ax is None else ax
    frequencies = own.of(frequencies).conj() if own.is_reciprocal else own.of(frequencies)
    for kind in sorted(set(kinds), reverse=True):
        label, marker, colour = KINDS.get(kind, (kind, "o", "C0"))
        chosen = frequencies[kinds == kind]
        style = {"color": colour, "fillstyle": "none", "zorder": 3 if kind == "qnm" else 2}
        ax.plot(chosen.real, chosen.imag, marker, label=label, **style)
    symbol = {"THz": "f", "eV": "hf", "1/cm": "f/c"}.get(own.unit, "λ")
    sign = "−" * own.is_reciprocal
    ax.set(xlabel=f"Re {symbol} ({own.unit})", ylabel=f"{sign}Im {symbol} ({own.unit})")
    if not len(kinds):
        ax.text(0.5, 0.5, "no modes", ha="center", transform=ax.transAxes)
        return figure_of(ax)
    # A logarithmic axis would drop a mode that does not decay.
    decays = frequencies.imag
    if (decays > 1e-12 * frequencies.real).all() and decays.max() > 30 * decays.min():
        ax.set_yscale("log")
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.legend()
    return figure_of(ax)


def plot_spectrum(spectrum: Spectrum, names: Sequence[str] = (), ax: Any = None) -> Figure:
    """A panel for each frequency and unit. Given `ax`, by default only the pump's powers."""
    panels: dict[tuple[int, str], list[str]] = {}
    for name in names or _default_names(spectrum):
        # An unknown name raises here, with the nearest ones.
        if np.iscomplexobj(spectrum[name]):
            raise InputError(f"{name} is complex: plot re_{name}, im_{name} or phase_{name}")
        panels.setdefault((_harmonic_of(name), spectrum.unit(name)), []).append(name)
    if ax is not None:
        if names and len({unit for _, unit in panels}) > 1:
            raise InputError(f"{', '.join(names)} differ in unit, so they cannot share one axes")
        _draw(ax, spectrum, names or next(iter(panels.values())))
        return figure_of(ax)
    figure = new_figure(height=1.2 + 2.6 * len(panels))
    for axes, group in zip(_stacked(figure, len(panels)), panels.values(), strict=True):
        _draw(axes, spectrum, group)
    return figure


def plot_shares(spectrum: Spectrum, modes: Array | None) -> Figure:
    if modes is None or not spectrum.amplitude_columns:
        raise InputError(
            'this spectrum has no shares: they need shapes, and the method "modal" or "modes-only"'
        )
    harmonics = [1, spectrum.harmonic] if spectrum.harmonic else [1]
    colours: dict[int, str] = {}
    figure = new_figure(7.5, 1.2 + 2.6 * len(harmonics))
    for ax, harmonic in zip(_stacked(figure, len(harmonics)), harmonics, strict=True):
        prefix = "share_" if harmonic == 1 else f"share_{harmonic}_"
        names = [name for name in spectrum.amplitude_columns if name.startswith(f"{prefix}mode_")]
        names.sort(key=lambda name: -np.nan_to_num(spectrum[name]).max())
        x = _abscissa(ax, spectrum, harmonic)
        for name in names[:MOST_SHARES]:
            number = int(name.rpartition("_")[2])
            frequency = modes[number].real / THz
            colour = colours.setdefault(number, f"C{len(colours)}")
            _curve(ax, x, spectrum[name], label=f"mode {number}, {frequency:.5g} THz", color=colour)
        _curve(ax, x, spectrum[f"{prefix}remainder"], label="remainder", color="black", ls="--")
        ax.set(yscale="log", ylabel="Share of the field")
        # The share of a mode that symmetry keeps dark is rounding.
        ax.set_ylim(max(ax.get_ylim()[0], 1e-5), max(2 * ax.dataLim.ymax, 2))
        title = f"largest {MOST_SHARES} of {len(names)}" if len(names) > MOST_SHARES else None
        ax.legend(title=title, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    return figure


def _stacked(figure: Figure, count: int) -> Array:
    return figure.subplots(count, squeeze=False)[:, 0]


def _default_names(spectrum: Spectrum) -> list[str]:
    start, suffixes = (
        "p" if "p_absorbed" in spectrum.columns else "energy",
        ("", "_2", "_3", "_mixed"),
    )
    names = [f"{start}_{fate}{suffix}" for suffix in suffixes for fate in (*FATES, *MULTIPOLES)]
    names = [name for name in ("purcell", *names) if name in spectrum.columns]
    return [name for name in names if spectrum[name].any()] or names


def published_names(spectrum: Spectrum) -> list[str]:
    """The default columns, but with a periodic cell's shares and phases for its pump's powers."""
    if "reflectance" not in spectrum.columns:
        return _default_names(spectrum)
    names = [*SHARES]
    for side in "rt" if "re_r_tm" in spectrum.columns else ():
        own = max(f"{side}_te", f"{side}_tm", key=lambda n: np.nansum(np.abs(spectrum[n])))
        names.append(f"phase_{own}")
    names += [name for name in _default_names(spectrum) if _harmonic_of(name) > 1]
    return [name for name in names if spectrum[name].any()]


def _harmonic_of(name: str) -> int:
    if "_mixed" in name.partition("_in_")[0]:
        return MIXED
    found = re.match(r"[a-z_]+?_([23])(_|$)", re.split("_order_|_mode_|_in_", name)[0])
    return int(found[1]) if found else 1


def _swept(spectrum: Spectrum) -> str:
    """The column that changes, in a spectrum at one frequency."""
    names = [name for name in ("duration", "amplitude_scale") if name in spectrum.columns]
    return names[0] if names and np.ptp(spectrum.frequencies) == 0 else ""


def _abscissa(ax: Any, spectrum: Spectrum, harmonic: int) -> Array:
    if swept := _swept(spectrum):
        label, unit = ("Duration (ps)", ps) if swept == "duration" else ("Amplitude scale", 1)
        scales = spectrum[swept] / unit
        ax.set_xlabel(f"{label}, with the pump at {spectrum.frequencies[0] / THz:.6g} THz")
        if scales.max() > 20 * scales.min():
            ax.set_xscale("log")
        return scales
    axis, harmonic = axis_named(spectrum.axis), 1 if harmonic == MIXED else harmonic
    is_nonlinear = spectrum.harmonic or "mixed_hz" in spectrum.columns
    name = f"{HARMONICS[harmonic]} {axis.quantity.lower()}" if is_nonlinear else axis.quantity
    ax.set_xlabel(f"{name} ({axis.unit})")
    if ax.get_xscale() == "linear":
        ax.ticklabel_format(axis="x", useOffset=False)
        ax.locator_params(axis="x", nbins=6)
    return axis.of(harmonic * spectrum.frequencies)


def _curve(ax: Any, x: Array, y: Array, **style: Any) -> None:
    order = np.argsort(x, kind="stable")
    # A point between two gaps has no line through it.
    known = np.pad(np.isfinite(y[order]), 1)
    marked = known[1:-1] & ((len(x) <= 15) | ~(known[:-2] | known[2:]))
    marker = "." if marked.any() else ""
    ax.plot(x[order], y[order], marker=marker, markevery=marked.tolist(), **style)


def _draw(ax: Any, spectrum: Spectrum, names: Sequence[str]) -> None:
    harmonics = {_harmonic_of(name) for name in names}
    harmonic = min(harmonics)
    x = _abscissa(ax, spectrum, harmonic)
    for name in names:
        _curve(ax, x, spectrum[name], label=name)
    quantities = {_quantity(name) for name in names}
    quantity = quantities.pop() if len(quantities) == 1 else "Value"
    if harmonic > 1 and len(harmonics) == 1:
        quantity += " of the mixed wave" if harmonic == MIXED else f" at {harmonic}ω"
    unit = spectrum.unit(names[0]).replace("^2", "²")
    ax.set_ylabel(quantity if unit == "1" else f"{quantity} ({unit})")
    values = np.concatenate([spectrum[name] for name in names])
    values = values[np.isfinite(values)]
    is_wide = len(values) and values.min() > 0 and values.max() > 1e3 * values.min()
    # The pump's reflection dips to zero, which is no reason to squeeze the rest.
    if is_wide and (_swept(spectrum) or not {"p_reflected", *SHARES} & {*names}):
        ax.set_yscale("log")
        ax.set_ylim(bottom=max(ax.get_ylim()[0], DEEPEST * values.max()))
    ax.legend(fontsize="small" if len(names) > 4 else None)


def _quantity(name: str) -> str:
    if "_error" in name:
        return "Relative error"
    return next((text for start, text in QUANTITIES.items() if name.startswith(start)), name)
