"""What to do about the faults that the checks find: which cells to split, and what to say."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.indicators import Faults
from qnm_fenicsx.maxwell.problem import Problem

# The estimated errors that pass. A mesh that was asked to be coarser, as in 3D, passes with these
# multiples of its own accuracy.
POWER_ERROR, POWER_PER_ACCURACY = 5e-3, 200.0
FREQUENCY_ERROR, FREQUENCY_PER_ACCURACY = 1e-4, 100.0
# Improvements of one result, each of which takes up to 3 (in 3D, 8) times as long as the last.
MOST_ROUNDS = {2: 6, 3: 1}
MOST_MODE_ROUNDS = 2
MOST_PML_LEVEL = 2  # their echo is then at the level of rounding
LEFT_OVER = 0.2  # of the allowed error, in the cells that are not split
LEAST_LEFT = 0.01  # the same of the whole error: one halving gains no more where it is large


@dataclass(frozen=True)
class Outcome[T]:
    result: T
    faults: Faults
    allowed: float
    doubts: list[str]  # its other warnings
    recheck: "Callable[[], Outcome[T]] | None" = None  # solves its worst points alone

    @property
    def fails(self) -> bool:
        return self.faults.worst > self.allowed


def allowed_in_power(accuracy: float) -> float:
    return max(POWER_ERROR, POWER_PER_ACCURACY * accuracy)


def allowed_in_frequency(accuracy: float) -> float:
    return max(FREQUENCY_ERROR, FREQUENCY_PER_ACCURACY * accuracy)


def cells_to_split(faults: Faults, allowed: float) -> Array:
    """The fewest that hold nearly all the error."""
    errors = np.asarray(faults.cells)
    rising = np.sort(errors)
    spared = max(LEFT_OVER * allowed, LEAST_LEFT * faults.unresolved)
    return errors >= rising[min(int(np.searchsorted(np.cumsum(rising), spared)), len(rising) - 1)]


def complaint(problem: Problem, outcome: Outcome[Any], subject: str, limit: str) -> str:
    """The place, the size and the cure of the worst fault. `limit` says why it was not mended."""
    faults, allowed = outcome.faults, outcome.allowed
    size = f"{subject} may be off by {_share(faults.worst)}"
    if faults.unresolved >= max(faults.echo, min(faults.breach, allowed)):
        cell = problem.grid.cells[[int(np.argmax(faults.cells))]]
        place = problem.grid.place(cell.corners[0].mean(axis=0))
        return (
            f"{size}: the mesh does not resolve the field near {place}, in "
            f"{problem.materials[cell.material[0]].label}. {limit}. Lower the mesh's accuracy "
            "value, or round any sharp corner and widen any narrow gap there"
        )
    if faults.echo > allowed:
        return (
            f"{size}: the field does not die in the absorbing layers {faults.echo_place}, as at a "
            f"Rayleigh anomaly or a guide's cutoff. {limit}. Move the frequency slightly, add a "
            "little loss, or lower the mesh's accuracy value"
        )
    return (
        f"{size}: {faults.breach_cause}. {limit}. A lossless backward wave, or a half-space of "
        "negative index, does that: add loss, or give the material as a layer"
    )


def _share(error: float) -> str:
    return "their whole size" if error > 1 else f"{100 * error:.2g} %"
