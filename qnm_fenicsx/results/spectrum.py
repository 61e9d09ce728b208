"""A spectrum, as the user sees it."""

from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from typing import Any

import numpy as np
from mpi4py import MPI

from qnm_fenicsx.axes import AXES, axis_column, axis_named
from qnm_fenicsx.errors import InputError
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.parallel import on_root
from qnm_fenicsx.response.columns import NEWER
from qnm_fenicsx.response.zeros import zeros_and_poles
from qnm_fenicsx.results.modes import Modes
from qnm_fenicsx.results.tables import Tabular
from qnm_fenicsx.results.zeros import Zeros

SUMMARISED = (
    "p_",
    "energy_",
    "purcell",
    "conversion",
    "truncation",
    "reflectance",
    "transmittance",
    "absorptance",
)


def column_of(columns: dict[str, Array], name: str) -> Array:
    if name not in columns:
        nearest = ", ".join(get_close_matches(name, columns, n=3, cutoff=0))
        raise KeyError(f"this spectrum has no column {name}; the nearest are {nearest}")
    return columns[name]


def complex_column(columns: dict[str, Array], name: str) -> Array:
    if f"re_{name}" in columns:
        return columns[f"re_{name}"] + 1j * columns[f"im_{name}"]
    return column_of(columns, name)


def unit_of(name: str, dimension: int) -> str:
    """The dimension is 1 for a flat stack."""
    per_size = ("/m^2", "/m", "")[dimension - 1]
    units = {
        "phase_": "rad",
        "p_": f"W{per_size}",
        "energy_": f"J{per_size}",
        "duration": "s",
        "cross_section": "m" if dimension < 3 else "m^2",
        "conversion_db": "dB",
        **dict.fromkeys(("re_a", "im_a"), "(J/m)^0.5" if dimension < 3 else "J^0.5"),
        **{f"{s}_{axis.key}": axis.unit for s in ("pump", "resonance") for axis in AXES.values()},
    }
    if name.endswith(("_error", "_hz")):
        return "Hz" if name.endswith("_hz") else "1"
    return next((unit for start, unit in units.items() if name.startswith(start)), "1")


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum(Tabular):
    """Columns of numbers, with a row for each pump frequency: `spectrum["p_absorbed"]`.

    A pair of columns re_NAME and im_NAME is also the complex `spectrum["NAME"]`, and its unwrapped
    phase in radians `spectrum["phase_NAME"]`.

    modes: those that the expansion used; None for the method "full-wave".
    amplitude_columns: each physical mode's amplitude and share, numbered as in `modes`.
    """

    columns: dict[str, Array]
    method: str
    harmonic: int | None
    modes: Modes | None
    _dimension: int
    _comm: MPI.Comm
    amplitude_columns: dict[str, Array] = field(default_factory=dict)
    axis: str = "THz"

    def __post_init__(self) -> None:
        columns = self.columns | axis_column("pump", self.axis, self.frequencies)
        ordered = sorted(columns.items(), key=lambda item: bool(NEWER.search(item[0])))
        object.__setattr__(self, "columns", dict(ordered))

    def __getitem__(self, name: str) -> Array:
        columns = self.columns | self.amplitude_columns
        if name.startswith("phase_"):
            order = np.argsort(self.frequencies, kind="stable")
            phases = np.angle(self[name.removeprefix("phase_")])
            known = order[np.isfinite(phases[order])]
            phases[known] = np.unwrap(phases[known])
            return phases
        return complex_column(columns, name)

    def zeros(self, name: str) -> Zeros:
        """Where a coefficient vanishes in the complex plane, and its poles.

        Roots are sought over the spectrum's range, and up to half its width from the real axis.

        Args:
            name: Such as "r_tm" or "t_te_order_-1".

        Returns:
            A `Zeros`.
        """
        if not np.iscomplexobj(values := self[name]):
            raise InputError(f'zeros need a complex coefficient, such as "r_tm", not {name}')
        zeros, poles = on_root(self._comm, lambda: zeros_and_poles(self.frequencies, values))
        return Zeros(name, *zeros, *poles, self._comm)

    @property
    def frequencies(self) -> Array:
        return self.columns["pump_hz"]

    def unit(self, name: str) -> str:
        """The unit of the column `name`."""
        return unit_of(name, self._dimension)

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` over the pump frequency, with a unit on every variable."""
        import xarray

        variables = {
            name: ("pump_hz", column, {"units": self.unit(name)})
            for name, column in (self.columns | self.amplitude_columns).items()
        }
        coordinates = {"pump_hz": variables.pop("pump_hz")}
        coordinates |= {name: variables.pop(name) for name in [*variables] if name[:5] == "pump_"}
        return xarray.Dataset(variables, coordinates, attrs={"method": self.method})

    def _summary(self) -> tuple[str, list[str], list[list[str]]]:
        rows, axis = [], axis_named(self.axis)
        for name, column in self.columns.items():
            if name.startswith(SUMMARISED) and not (
                "_order_" in name
                or "_in_" in name
                or name.endswith("_incident")
                or np.isnan(column).all()
            ):
                peak = np.nanargmax(column)
                place = f"{axis.of(self.frequencies[peak]):.7g}"
                rows.append([name, f"{column[peak]:.5g}", self.unit(name).strip("1"), place])
        title = f"Peaks over {len(self.frequencies)} points ({self.method})"
        return title, ["column", "peak", "unit", f"pump ({axis.unit})"], rows

    def plot(self, *names: str, ax: Any = None, axis: str | None = None) -> Any:
        """Columns against the pump frequency.

        Args:
            *names: Of the columns; by default the main ones.
            ax: Matplotlib axes to draw in, which only rank 0 needs.
            axis: "THz", "nm", "um", "eV" or "1/cm"; by default the model's.

        Returns:
            A matplotlib figure on rank 0, and None on the others.
        """
        from qnm_fenicsx.plotting.curves import plot_spectrum

        shown = replace(self, axis=axis or self.axis)
        return plot_spectrum(shown, names, ax) if self._comm.rank == 0 else None

    def plot_shares(self) -> Any:
        """Each mode's share of the field on the structure, and the remainder's."""
        from qnm_fenicsx.plotting.curves import plot_shares

        modes = None if self.modes is None else self.modes.frequencies
        return plot_shares(self, modes) if self._comm.rank == 0 else None
