"""One pulse, as the user sees it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from mpi4py import MPI
from numpy.typing import ArrayLike

from qnm_fenicsx.axes import axis_column
from qnm_fenicsx.errors import InputError
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.modal.amplitudes import amplitudes
from qnm_fenicsx.modal.field import MeshField, reader_at
from qnm_fenicsx.response.columns import suffix_of
from qnm_fenicsx.response.pulses import Shot, Train
from qnm_fenicsx.results.spectrum import Spectrum, complex_column
from qnm_fenicsx.results.tables import Tabular

LEAD = 3 / 8  # of a pulse's length, by which the times start before its peak
SMOOTHING = 4  # times as many times as the widest spectrum has frequencies


@dataclass(frozen=True, eq=False, repr=False)
class Pulse(Tabular):
    """The response to one pulse. Every method is collective.

    Functions of time are complex envelopes: the field is Re(envelope · exp(j 2π f t)), with f the
    carrier or its harmonic. The incident pulse peaks at the origin at t = 0.

    energies: a `Spectrum` with one row.
    """

    energies: Spectrum
    _shot: Shot
    _size: float  # by which energies are divided: the period given to a flat stack, or 1
    _comm: MPI.Comm

    @cached_property
    def times(self) -> Array:
        """In seconds. They end after the structure has stopped ringing."""
        shot = self._shot
        count = SMOOTHING * max(len(train.frequencies) for train in shot.trains.values())
        return np.arange(count) * shot.window / count - LEAD * shot.envelope.length

    def spectrum(self, harmonic: int | None = None) -> dict[str, Array]:
        """The column frequency_hz, and for each energy its density per hertz.

        Args:
            harmonic: 2 or 3 for that harmonic; None for the pump.
        """
        train = self._train(harmonic)
        columns = {"frequency_hz": train.frequencies}
        for name, density in train.densities.items():
            if name.startswith("p_"):
                columns[f"density{name[1:]}"] = density / self._size
        return columns | axis_column("frequency", self.energies.axis, train.frequencies)

    def electric(self, points: ArrayLike, harmonic: int | None = None) -> Array:
        """The envelope of the total (Ex, Ey, Ez) in V/m, shaped (times, ..., 3).

        Args:
            points: Shaped (..., dimension), in metres.
            harmonic: 2 or 3 for that harmonic; None for the pump.
        """
        train = self._train(harmonic)
        assert train.wave is not None
        read = reader_at(train.wave.drive.regions.problem, points)
        steady = np.array([read(MeshField.of(train.wave, row))[..., :3] for row in train.rows])
        return self._in_time(harmonic or 1, train.coefficients * steady.T)

    @cached_property
    def columns(self) -> dict[str, Array]:
        """Against time_s: the incident envelope, and the amplitude of each physical mode."""
        shot, modes = self._shot, self.energies.modes
        incident = self._in_time(1, shot.coefficients(shot.trains[1].frequencies) / shot.scale)
        columns = {"time_s": self.times, "re_incident": incident.real, "im_incident": incident.imag}
        for order, train in shot.trains.items():
            assert train.wave is not None
            if modes is None or not train.wave.drive.regions.sources:
                continue
            a = amplitudes(train.wave.drive, modes.mode_set.physical.pairs)[train.rows]
            in_time = self._in_time(order, train.coefficients * a.T)
            for number, own in zip(
                np.flatnonzero(modes.mode_set.kinds == "qnm"), in_time.T, strict=True
            ):
                name = f"a{suffix_of(order)}_mode_{number}"
                columns |= {f"re_{name}": own.real, f"im_{name}": own.imag}
        return columns

    def __getitem__(self, name: str) -> Array:
        """A column against time. A pair re_NAME and im_NAME is also the complex NAME."""
        return complex_column(self.columns, name)

    def _train(self, harmonic: int | None) -> Train:
        if (harmonic or 1) not in self._shot.trains:
            raise InputError(f"this pulse was solved without the harmonic {harmonic}")
        return self._shot.trains[harmonic or 1]

    def _in_time(self, order: int, coefficients: Array) -> Array:
        """From Fourier coefficients along the last axis. The result is transposed."""
        offsets = self._shot.trains[order].frequencies - order * self._shot.carrier
        shifted = coefficients * np.exp(2j * np.pi * (offsets - offsets[0]) * self.times[0])
        summed = scipy.fft.ifft(shifted, len(self.times), norm="forward")
        return (summed * np.exp(2j * np.pi * offsets[0] * self.times)).T

    def _summary(self) -> tuple[str, list[str], list[list[str]]]:
        shot, energies = self._shot, self.energies
        title = f"Pulse of {shot.envelope.duration / 1e-12:.4g} ps at {shot.carrier / 1e12:.7g} THz"
        rows = [
            [name, f"{column[0]:.5g}", energies.unit(name)]
            for name, column in energies.columns.items()
            if name.startswith("energy") and "_order_" not in name and "_in_" not in name
        ]
        return title, ["column", "value", "unit"], rows

    def plot(self, point: ArrayLike | None = None) -> Any:
        """For the pump and the harmonic: the spectra, and the modes' amplitudes against time.

        Args:
            point: In metres. With it, the field there is shown in place of the amplitudes.

        Returns:
            A matplotlib figure on rank 0, and None on the others.
        """
        from qnm_fenicsx.plotting.pulses import plot_pulse

        traces, modes = {}, self.energies.modes
        for order in self._shot.trains:
            if point is not None:
                traces[order] = {"|E|": np.linalg.norm(self.electric(point, order), axis=-1)}
                continue
            traces[order] = {}
            for number, mode in enumerate(() if modes is None else modes.frequencies):
                if (name := f"re_a{suffix_of(order)}_mode_{number}") in self.columns:
                    traces[order][f"mode at {mode.real / 1e12:.5g} THz"] = np.abs(self[name[3:]])
        spectra = {order: self.spectrum(order) for order in traces}
        label = "|E| (V/m)" if point is not None else f"|a| ({self.energies.unit('re_a')})"
        units = self.energies.unit("energy_absorbed"), label, self.energies.axis
        incident = np.abs(self["incident"])
        return (
            None if self._comm.rank else plot_pulse(spectra, self.times, incident, traces, *units)
        )
