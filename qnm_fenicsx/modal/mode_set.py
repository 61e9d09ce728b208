"""Modes with their problem, as the other parts of the package use them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qnm_fenicsx.bands import Band
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.options import SolverOptions
from qnm_fenicsx.solvers.eigenpairs import Eigenpairs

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


@dataclass(frozen=True, eq=False)
class ModeSet:
    problem: Problem
    pairs: Eigenpairs
    kinds: Array
    bands: tuple[Band, ...]  # in which these are all the modes
    min_q: float
    solver: SolverOptions
    columns: dict[str, Array] = field(default_factory=dict)  # beyond the usual ones
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.kinds)

    def __getitem__(self, rows: Any) -> "ModeSet":
        columns = {name: column[rows] for name, column in self.columns.items()}
        return replace(
            self, pairs=self.pairs[rows], kinds=self.kinds[rows], bands=(), columns=columns
        )

    @staticmethod
    def join(parts: Sequence["ModeSet"]) -> "ModeSet":
        """With the first part's columns, which are NaN where a later one lacks them."""
        columns = {
            name: np.concatenate([p.columns.get(name, np.full(len(p), np.nan)) for p in parts])
            for name in parts[0].columns
        }
        return replace(
            parts[0],
            pairs=Eigenpairs.join([part.pairs for part in parts]),
            kinds=np.concatenate([part.kinds for part in parts]),
            columns=columns,
            notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        )

    def with_columns(self, **columns: Array) -> "ModeSet":
        return replace(self, columns=self.columns | columns)

    @property
    def frequencies(self) -> Array:
        return self.problem.frequency(self.pairs.values)

    @property
    def physical(self) -> "ModeSet":
        return self[self.kinds == "qnm"]
