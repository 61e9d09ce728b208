"""Modes, as the user sees them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any, overload

import numpy as np

from qnm_fenicsx.axes import axis_column
from qnm_fenicsx.errors import InputError
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.modal.field import MeshField
from qnm_fenicsx.modal.mode_set import ModeSet, nearest_of, quality_factor
from qnm_fenicsx.modal.norm import overlaps
from qnm_fenicsx.results.fields import Mode
from qnm_fenicsx.results.tables import Tabular
from qnm_fenicsx.storage.modes import save_modes

LAST = (
    "q_lower_bound",
    "polarization",
    "azimuthal_order",
)  # newer columns, which must not move the older ones
ALL_SHOWN = 12  # a longer table shows the physical modes alone


@dataclass(frozen=True, eq=False, repr=False)
class Modes(Tabular, Sequence[Mode]):
    """Modes by rising frequency. Index them with a number, a slice or a mask."""

    mode_set: ModeSet  # for the package's own use
    axis: str = "THz"

    def __len__(self) -> int:
        return len(self.mode_set)

    def __iter__(self) -> Iterator[Mode]:
        return (self[i] for i in range(len(self)))

    @overload
    def __getitem__(self, index: int) -> Mode: ...
    @overload
    def __getitem__(self, index: slice | Array) -> "Modes": ...
    def __getitem__(self, index: Any) -> Any:
        if not isinstance(index, int | np.integer):
            return Modes(self.mode_set[index], self.axis)
        problem, pairs = self.mode_set.problem, self.mode_set.pairs[index]
        frequency = complex(problem.frequency(pairs.values))
        return Mode(
            frequency,
            MeshField(frequency, problem, pairs.right, is_normalised=True),
            kind=self.mode_set.kinds[index],
            residual=float(pairs.residuals),
            _left=MeshField(frequency, problem, pairs.left, True, side=-1),
        )

    @property
    def frequencies(self) -> Array:
        return self.mode_set.frequencies

    @property
    def notes(self) -> tuple[str, ...]:
        """What the list leaves out, if anything."""
        return self.mode_set.notes

    @property
    def q(self) -> Array:
        return quality_factor(self.frequencies)

    @property
    def physical(self) -> "Modes":
        return Modes(self.mode_set.physical, self.axis)

    def nearest(self, frequency: complex) -> Mode:
        """The nearest physical mode.

        Args:
            frequency: In Hz. A real one is compared with the real parts.

        Returns:
            A `Mode`.

        Raises:
            InputError: If there is no physical mode.
        """
        if not len(physical := self.physical):
            raise InputError("there is no physical mode here: widen the band, or lower min_q")
        return physical[nearest_of(physical.frequencies, frequency)]

    def overlaps(self) -> Array:
        """The paper's unconjugated product of each left mode with each right one: the identity."""
        return overlaps(self.mode_set.problem, self.mode_set.pairs)

    @property
    def columns(self) -> dict[str, Array]:
        return (
            {
                "re_frequency_hz": self.frequencies.real,
                "im_frequency_hz": self.frequencies.imag,
                "q": self.q,
                "kind": self.mode_set.kinds.astype(str),
                "residual": self.mode_set.pairs.residuals,
            }
            | dict(sorted(self.mode_set.columns.items(), key=lambda item: item[0] in LAST))
            | axis_column("resonance", self.axis, self.frequencies.real)
        )

    def _summary(self) -> tuple[str, list[str], list[list[str]]]:
        shown = self.physical if len(self) > ALL_SHOWN else self
        hidden = len(self) - len(shown)
        title = f"{len(self.physical)} physical modes" + f", {hidden} others not shown" * bool(
            hidden
        )
        title += "; the list is incomplete (see notes)" * bool(self.notes)
        header = ["Re f (THz)", "Im f (THz)", "Q", "kind", "residual"]
        rows = [
            [f"{f.real:.8g}", f"{f.imag:.6g}", f"{mode.q:.6g}", mode.kind, f"{mode.residual:.0e}"]
            for mode, f in zip(shown, shown.frequencies / 1e12, strict=True)
        ]
        own = axis_column("resonance", self.axis, shown.frequencies.real)
        for name, column in (own | shown.mode_set.columns).items():
            if name == "q_lower_bound" and np.isfinite(shown.q).all():
                continue
            header.append(name)
            style = "" if column.dtype.kind == "U" else ".1e" if "error" in name else ".6g"
            for row, value in zip(rows, column, strict=True):
                row.append(format(value, style))
        return title, header, rows

    def plot(self, ax: Any = None) -> Any:
        """The modes in the complex plane.

        Args:
            ax: Matplotlib axes to draw in, which only rank 0 needs.

        Returns:
            A matplotlib figure on rank 0, and None on the others.
        """
        from qnm_fenicsx.plotting.curves import plot_modes

        is_first = self.mode_set.problem.comm.rank == 0
        return (
            plot_modes(self.frequencies, self.columns["kind"], ax, self.axis) if is_first else None
        )

    def save(self, path: str | PathLike[str]) -> None:
        """Store the modes with their mesh, for `Model.load_modes` on any number of ranks.

        Args:
            path: The HDF5 file to write.
        """
        save_modes(self.mode_set, path)
