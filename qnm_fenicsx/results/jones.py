"""Jones matrices, as the user sees them."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from mpi4py import MPI

from qnm_fenicsx.axes import axis_column, axis_named
from qnm_fenicsx.errors import InputError
from qnm_fenicsx.geometry.light import BASES, PlaneWave
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.response.columns import order_suffix
from qnm_fenicsx.results.spectrum import Spectrum
from qnm_fenicsx.results.tables import Tabular


@dataclass(frozen=True, eq=False, repr=False)
class Jones(Tabular):
    """`r` and `t` are shaped (frequencies, outgoing, incident), in the order of `polarizations`."""

    frequencies: Array
    r: Array
    t: Array
    polarizations: tuple[str, str]
    axis: str
    _comm: MPI.Comm

    @classmethod
    def of(cls, spectrum: Spectrum, basis: str, order: tuple[int, ...], comm: MPI.Comm) -> "Jones":
        """From a spectrum whose rows are lit by TM and TE in turn."""
        tail = order_suffix(order) * any(order)
        if not any(f"re_{side}_tm{tail}" in spectrum.columns for side in "rt"):
            raise InputError(f"the order {order} does not travel at any of these frequencies")
        change = np.transpose([PlaneWave(name).jones for name in BASES[basis]])
        matrices = np.zeros((2, len(spectrum.frequencies) // 2, 2, 2), dtype=complex)
        for (i, side), (j, kind) in product(enumerate("rt"), enumerate(("tm", "te"))):
            if f"re_{side}_{kind}{tail}" in spectrum.columns:
                matrices[i, :, j] = spectrum[f"{side}_{kind}{tail}"].reshape(-1, 2)
        r, t = change.conj().T @ matrices @ change
        return cls(spectrum.frequencies[::2], r, t, BASES[basis], spectrum.axis, comm)

    def _entries(self) -> dict[str, Array]:
        names = list(enumerate(map(str.lower, self.polarizations)))
        return {
            f"{side}_{outgoing}_from_{incident}": matrices[:, i, j]
            for side, matrices in (("r", self.r), ("t", self.t))
            for (i, outgoing), (j, incident) in product(names, names)
        }

    @property
    def columns(self) -> dict[str, Array]:
        columns = {"pump_hz": self.frequencies} | axis_column("pump", self.axis, self.frequencies)
        for name, entry in self._entries().items():
            columns |= {f"re_{name}": entry.real, f"im_{name}": entry.imag}
        return columns

    def _summary(self) -> tuple[str, list[str], list[list[str]]]:
        axis, rows = axis_named(self.axis), []
        for name, entry in self._entries().items():
            peak = np.abs(entry).argmax()
            rows.append([name, f"{abs(entry[peak]):.5g}", f"{axis.of(self.frequencies[peak]):.7g}"])
        title = f"Jones matrices at {len(self.frequencies)} points"
        return title, ["entry", "largest modulus", f"pump ({axis.unit})"], rows

    def plot(self) -> Any:
        """The squared modulus and the phase of each entry.

        Returns:
            A matplotlib figure on rank 0, and None on the others.
        """
        from qnm_fenicsx.plotting.scattering import plot_jones

        return None if self._comm.rank else plot_jones(self.frequencies, self._entries(), self.axis)
