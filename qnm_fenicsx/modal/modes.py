"""Modes, as the user sees them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any, overload

import numpy as np

from qnm_fenicsx.errors import InputError
from qnm_fenicsx.io.tables import Tabular
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.modal.diagnosis import si_norm
from qnm_fenicsx.modal.field import Field
from qnm_fenicsx.options import Band, SolverOptions
from qnm_fenicsx.solvers.eigen import Eigenpairs

# An imaginary part below this share of the real one is rounding.
LOSSLESS = 1e-13


def nearest_of(frequencies: Array, target: complex) -> int:
    return int(np.abs((frequencies if np.imag(target) else frequencies.real) - target).argmin())


def quality_factor(frequency: Any) -> Any:
    frequency = np.asarray(frequency)
    is_lossless = np.abs(frequency.imag) <= LOSSLESS * frequency.real
    return np.where(
        is_lossless, np.inf, frequency.real / np.where(is_lossless, 1, 2 * frequency.imag)
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Mode(Field):
    """A normalised mode. `frequency` is complex, in Hz, with Im > 0 for decay.

    kind: "qnm" for a physical mode; "pml" for one of the absorbing layers; "mesh" for one that the
        mesh does not resolve, as at a metal's corner or near a material's resonance.
    """

    kind: str
    residual: float
    left: Field

    @property
    def q(self) -> float:
        return float(quality_factor(self.frequency))

    def volume(self, point: Sequence[float], direction: Sequence[complex]) -> complex:
        """The complex mode volume 1 / (2 ε₀ ε (u·E)(u·E_left)) at a point, in m² (2D) or m³."""
        from qnm_fenicsx.analysis.emitters import mode_volume

        return mode_volume(self, point, direction)

    def __repr__(self) -> str:
        return f"Mode({self.frequency / 1e12:.9g} THz, Q={self.q:.6g}, kind={self.kind!r})"


@dataclass(frozen=True, eq=False, repr=False)
class Modes(Tabular, Sequence[Mode]):
    """Modes by rising frequency. Index them with a number, a slice or a mask.

    notes: what the list leaves out, if anything.
    """

    _problem: Problem
    _pairs: Eigenpairs
    _kinds: Array
    _bands: tuple[Band, ...]  # in which these are all the modes
    _min_q: float
    _solver: SolverOptions
    _extra: dict[str, Array] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self._kinds)

    def __iter__(self) -> Iterator[Mode]:
        return (self[i] for i in range(len(self)))

    @overload
    def __getitem__(self, index: int) -> Mode: ...
    @overload
    def __getitem__(self, index: slice | Array) -> "Modes": ...
    def __getitem__(self, index: Any) -> Any:
        pairs = self._pairs[index]
        if not isinstance(index, int | np.integer):
            extra = {name: column[index] for name, column in self._extra.items()}
            return replace(self, _pairs=pairs, _kinds=self._kinds[index], _bands=(), _extra=extra)
        frequency = complex(self._problem.frequency(pairs.values))
        return Mode(
            frequency,
            self._problem,
            pairs.right,
            kind=self._kinds[index],
            residual=float(pairs.residuals),
            left=Field(frequency, self._problem, pairs.left, -1),
        )

    @staticmethod
    def join(parts: Sequence["Modes"]) -> "Modes":
        """With the first part's columns, which are NaN where a later one lacks them."""
        extra = {
            name: np.concatenate([p._extra.get(name, np.full(len(p), np.nan)) for p in parts])
            for name in parts[0]._extra
        }
        return replace(
            parts[0],
            _pairs=Eigenpairs.join([part._pairs for part in parts]),
            _kinds=np.concatenate([part._kinds for part in parts]),
            _extra=extra,
            notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        )

    def _complete_in(self, bands: tuple[Band, ...]) -> "Modes":
        return replace(self, _bands=bands)

    @property
    def frequencies(self) -> Array:
        return self._problem.frequency(self._pairs.values)

    @property
    def q(self) -> Array:
        return quality_factor(self.frequencies)

    @property
    def physical(self) -> "Modes":
        return self[self._kinds == "qnm"]

    def nearest(self, frequency: complex) -> Mode:
        """The nearest physical mode. A real frequency is compared with the real parts."""
        if not len(physical := self.physical):
            raise InputError("there is no physical mode here: widen the band, or lower min_q")
        return physical[nearest_of(physical.frequencies, frequency)]

    def overlaps(self) -> Array:
        """The paper's unconjugated product of each left mode with each right one: the identity."""
        operator, k = self._problem.operator, self._pairs.values
        projected = operator.project(self._pairs.left, self._pairs.right)
        norms = si_norm(self._problem, np.sqrt(k[:, None] * k))
        return np.sum(operator.slopes(k[:, None], k) * projected, axis=0) / norms

    @property
    def columns(self) -> dict[str, Array]:
        return {
            "re_frequency_hz": self.frequencies.real,
            "im_frequency_hz": self.frequencies.imag,
            "q": self.q,
            "kind": self._kinds.astype(str),
            "residual": self._pairs.residuals,
        } | self._extra

    def _summary(self) -> tuple[str, list[str], list[list[str]]]:
        shown = self.physical if len(self) > 12 else self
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
        for name, column in shown._extra.items():
            header.append(name)
            for row, value in zip(rows, column, strict=True):
                row.append(f"{value:.1e}" if "error" in name else f"{value:.6g}")
        return title, header, rows

    def plot(self, ax: Any = None) -> Any:
        """The modes in the complex plane. Returns the figure on rank 0, and None elsewhere."""
        from qnm_fenicsx.io.plots import plot_modes

        return plot_modes(self, ax) if self._problem.comm.rank == 0 else None

    def save(self, path: str | PathLike[str]) -> None:
        """Store the modes with their mesh, for `Model.load_modes` on any number of ranks."""
        from qnm_fenicsx.io.mode_files import save_modes

        save_modes(self, path)
