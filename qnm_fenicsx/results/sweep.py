"""The results of a case file's sweep, as the user sees them."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from mpi4py import MPI

from qnm_fenicsx.axes import AXES
from qnm_fenicsx.errors import InputError
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.response.columns import NEWER, Columns
from qnm_fenicsx.results.spectrum import column_of, unit_of
from qnm_fenicsx.results.tables import Tabular
from qnm_fenicsx.storage.points import Point

# What a picture shows unasked: the first that there is of the pump's, and of a generated wave's.
_GENERATED = product(("p", "energy"), ("radiated", "reflected"), ("2", "3", "mixed"))
MAIN = (
    ("absorptance", "purcell", "cross_section_scattered", "energy_absorbed"),
    ("conversion_db", *map("_".join, _GENERATED)),
)


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Tabular):
    """One table for all points: `sweep["absorptance"]`, with a row for each point and frequency.

    Each swept key has a column, in SI. The column `failed` is 1 where the numbers are NaN.
    """

    _keys: tuple[Any, ...]
    _points: list[Point]
    _labels: list[str]
    resumed: int  # points that an earlier run had finished
    _comm: MPI.Comm

    @property
    def failures(self) -> dict[str, str]:
        """The cause at each point that failed."""
        return {
            at: p.failure for at, p in zip(self._labels, self._points, strict=True) if p.failure
        }

    @property
    def warnings(self) -> dict[str, list[str]]:
        """At each point that has any."""
        return {
            at: p.warnings for at, p in zip(self._labels, self._points, strict=True) if p.warnings
        }

    @cached_property
    def tables(self) -> dict[str, Columns]:
        """The columns of the "spectrum", the "modes" and the "jones" matrices, as far as asked."""
        names = dict.fromkeys(name for point in self._points for name in point.tables)
        return {name: self._joined(name) for name in names}

    @property
    def _main(self) -> str:
        if not self.tables:
            raise InputError("every point of the sweep failed")
        return "spectrum" if "spectrum" in self.tables else "modes"

    @property
    def columns(self) -> Columns:
        """Of the spectrum, or else of the modes."""
        return self.tables[self._main]

    def __getitem__(self, name: str) -> Array:
        return column_of(self.columns, name)

    def _parts(self, table: str) -> list[Columns]:
        """Each point's columns, all with the same names."""
        solved = [point.tables[table] for point in self._points if table in point.tables]
        names = dict.fromkeys(
            name for part in sorted(solved, key=len, reverse=True) for name in part
        )
        samples = {name: next(part[name] for part in solved if name in part) for name in names}
        blank = {name: column for name, column in solved[0].items() if name.startswith("pump_")}
        parts = []
        for point in self._points:
            own = point.tables.get(table, blank)
            count = len(next(iter(own.values()))) if own else 1
            part = {}
            for name in sorted(names, key=lambda name: bool(NEWER.search(name))):
                # An order that is closed, or a material that absorbs nothing, has no column.
                is_zero = own is not blank and ("_order_" in name or "_in_" in name)
                filler = "" if samples[name].dtype.kind == "U" else 0.0 if is_zero else np.nan
                part[name] = own.get(name, np.full(count, filler))
            parts.append(part | {"failed": np.full(count, int(bool(point.failure)))})
        return parts

    def _joined(self, table: str) -> Columns:
        parts = self._parts(table)
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        counts = [len(part["failed"]) for part in parts]
        grids = np.meshgrid(*(key.values for key in self._keys), indexing="ij")
        return columns | {
            k.name: g.ravel().repeat(counts) for k, g in zip(self._keys, grids, strict=True)
        }

    def _arrays(self, table: str) -> Columns:
        """Shaped (*keys, rows), and padded where points differ in their number of rows."""
        parts, arrays = self._parts(table), {}
        rows = max(len(part["failed"]) for part in parts)
        for name in parts[0]:
            filler = np.array("" if parts[0][name].dtype.kind == "U" else np.nan)
            padded = [
                np.append(part[name], filler.repeat(rows - len(part[name]))) for part in parts
            ]
            arrays[name] = np.reshape(padded, (*(len(key.values) for key in self._keys), rows))
        return arrays

    def _unit(self, name: str) -> str:
        return unit_of(name, max(point.dimension for point in self._points))

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` over the swept keys and `pump_hz`.

        If the points differ in their frequencies, or hold modes, the last dimension is `row`.
        """
        import xarray

        arrays = self._arrays(self._main)
        coordinates: dict[str, Any] = {key.name: key.values for key in self._keys}
        pumps = {n: a.reshape(-1, a.shape[-1]) for n, a in arrays.items() if n.startswith("pump_")}
        is_shared = bool(pumps) and all((rows == rows[0]).all() for rows in pumps.values())
        dimensions = (*coordinates, "pump_hz" if is_shared else "row")
        for name, rows in pumps.items() if is_shared else ():
            coordinates[name] = "pump_hz", rows[0], {"units": self._unit(name)}
        variables = {
            name: (dimensions, array, {"units": self._unit(name)})
            for name, array in arrays.items()
            if name not in coordinates
        }
        return xarray.Dataset(variables, coordinates)

    def _shown(self) -> list[str]:
        return [name for names in MAIN for name in [n for n in names if n in self.columns][:1]]

    def _summary(self) -> tuple[str, list[str], list[list[str]]]:
        title = f"Sweep of {len(self._points)} points"
        title += f", {self.resumed} of them from an earlier run" * bool(self.resumed)
        title += f"; {len(self.failures)} failed" * bool(self.failures)
        rows = []
        for name in self._shown() if self.tables else ():
            arrays = self._arrays(self._main)
            if not np.isnan(values := arrays[name]).all():
                peak = int(np.nanargmax(values))
                pump, label = arrays["pump_hz"].flat[peak], self._labels[peak // values.shape[-1]]
                rows.append([name, f"{values.flat[peak]:.5g}", f"{pump / 1e12:.7g}", label])
        return title, ["column", "peak", "pump (THz)", "at"] if rows else [], rows

    def plot(self, *names: str, table: str | None = None) -> Any:
        """A map where a key has many values, and else a family of curves. Modes are coloured by Q.

        Args:
            *names: Of the spectrum's columns; by default the main ones.
            table: "modes" for those, where there is a spectrum too.

        Returns:
            A matplotlib figure on rank 0, and None on the others.
        """
        from qnm_fenicsx.plotting.maps import plot_swept_modes, plot_swept_spectra

        if (table := table or self._main) not in self.tables:
            raise InputError(f"this sweep has no table {table}, only {', '.join(self.tables)}")
        arrays = self._arrays(table)
        chosen = names or (self._shown() if table != "modes" else ())
        shown = {(name, self._unit(name)): column_of(arrays, name) for name in chosen}
        if self._comm.rank:
            return None
        found = (n for n, a in AXES.items() if {f"pump_{a.key}", f"resonance_{a.key}"} & {*arrays})
        axis = AXES[next(found, "THz")]
        if table == "modes":
            return plot_swept_modes(self._keys, arrays, axis)
        return plot_swept_spectra(self._keys, arrays["pump_hz"], shown, axis)
