"""A spectrum, as the user sees it."""

from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

import numpy as np
from mpi4py import MPI

from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.results.modes import Modes
from qnm_fenicsx.results.tables import Tabular


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum(Tabular):
    """Columns of numbers, with a row for each pump frequency: `spectrum["p_absorbed"]`.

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

    def __getitem__(self, name: str) -> Array:
        columns = self.columns | self.amplitude_columns
        if name not in columns:
            nearest = ", ".join(get_close_matches(name, columns, n=3, cutoff=0))
            raise KeyError(f"this spectrum has no column {name}; the nearest are {nearest}")
        return columns[name]

    @property
    def frequencies(self) -> Array:
        return self.columns["pump_hz"]

    def unit(self, name: str) -> str:
        """The unit of the column `name`."""
        is_2d = self._dimension < 3
        if name.endswith("_error"):
            return "1"
        if name.startswith("p_"):
            return ("W/m^2", "W/m", "W")[self._dimension - 1]
        if name.startswith("cross_section"):
            return "m" if is_2d else "m^2"
        if name.startswith(("re_a", "im_a")):
            return "(J/m)^0.5" if is_2d else "J^0.5"
        return "Hz" if name == "pump_hz" else "dB" if name.startswith("conversion_db") else "1"

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` over the pump frequency, with a unit on every variable."""
        import xarray

        variables = {
            name: ("pump_hz", column, {"units": self.unit(name)})
            for name, column in (self.columns | self.amplitude_columns).items()
        }
        coordinates = {"pump_hz": variables.pop("pump_hz")}
        return xarray.Dataset(variables, coordinates, attrs={"method": self.method})

    def _summary(self) -> tuple[str, list[str], list[list[str]]]:
        rows = []
        for name, column in self.columns.items():
            if name.startswith(("p_", "purcell", "conversion", "truncation")) and not (
                "_order_" in name or name == "p_incident" or np.isnan(column).all()
            ):
                peak = np.nanargmax(column)
                place = f"{self.frequencies[peak] / 1e12:.7g}"
                rows.append([name, f"{column[peak]:.5g}", self.unit(name).strip("1"), place])
        title = f"Peaks over {len(self.frequencies)} points ({self.method})"
        return title, ["column", "peak", "unit", "pump (THz)"], rows

    def plot(self, *names: str, ax: Any = None) -> Any:
        """Columns against the pump frequency.

        Args:
            *names: Of the columns; by default the powers.
            ax: Matplotlib axes to draw in, which only rank 0 needs.

        Returns:
            A matplotlib figure on rank 0, and None on the others.
        """
        from qnm_fenicsx.plotting.curves import plot_spectrum

        return plot_spectrum(self, names, ax) if self._comm.rank == 0 else None

    def plot_shares(self) -> Any:
        """Each mode's share of the field on the structure, and the remainder's."""
        from qnm_fenicsx.plotting.curves import plot_shares

        modes = None if self.modes is None else self.modes.frequencies
        return plot_shares(self, modes) if self._comm.rank == 0 else None
