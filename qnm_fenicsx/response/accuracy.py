"""Accuracy warnings for a spectrum."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from qnm_fenicsx.errors import ConversionWarning
from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.modal.mode_set import ModeSet, quality_factor
from qnm_fenicsx.response.columns import Columns, total_power
from qnm_fenicsx.response.request import Request

UNDEPLETED = 0.01  # converted, at which the neglect of depletion shows in the third digit
NOTICEABLE = 0.01  # of the field, missed by a pure sum over modes
INEXACT = 1e-4  # a hundred times what a modal spectrum is held to, which a direct solve should beat
UNDAMPED = 1e10  # a Q that only rounding limits
STEEP = 0.05  # the change of a power on a line's flank that would show in a figure


def accuracy_warnings(
    problem: Problem,
    request: Request,
    columns: Columns,
    modes: ModeSet | None,
    second: float = np.inf,
) -> Iterator[Any]:
    """`second` is the power that the structure takes from a second light."""
    if "converged" in columns and not columns["converged"].all():
        failed = request.frequencies[columns["converged"] == 0] / 1e12
        yield (
            f"the depleted pump did not converge at {len(failed)} points, the first at "
            f"{failed[0]:.7g} THz: their powers are NaN, and the column converged is 0"
        )
    if "stable" in columns and (is_unstable := columns["converged"] > columns["stable"]).any():
        yield (
            f"the steady state is unstable at {is_unstable.sum()} points, the first at "
            f"{request.frequencies[is_unstable][0] / 1e12:.7g} THz: there the device would pulse "
            "by itself, and the column stable is 0"
        )
    if request.order and not request.depletion:
        taken = np.maximum(np.minimum(total_power(columns, 1), second), 1e-300)
        if (
            share := np.max(total_power(columns, request.harmonic or "mixed") / taken)
        ) > UNDEPLETED:
            is_steady = request.harmonic and not request.envelopes
            yield ConversionWarning(
                f"{share:.1%} of the pump is converted, above the {100 * UNDEPLETED:.0f} % up to "
                "which an undepleted pump holds. "
                + ("Set depletion to true" if is_steady else "Lower its amplitude")
            )
    truncation = max(column.max() for name, column in columns.items() if "truncation" in name)
    if request.method == "modes-only" and truncation > NOTICEABLE:
        yield (
            f"the pure sum over modes misses up to {truncation:.0%} of the field (see the columns "
            'truncation_error). Widen the band of modes, or use the method "modal"'
        )
    if request.method == "full-wave" and truncation > INEXACT and not request.depletion:
        yield (
            f"the linear solver leaves an error of {truncation:.0e} in the field. Check its petsc "
            "options; without any, rounding in very small cells is the cause"
        )
    if modes is not None:
        yield from _narrow_lines(problem, request, modes)


def _narrow_lines(problem: Problem, request: Request, modes: ModeSet) -> Iterator[str]:
    """A line that moves by δ changes the power Δ away by about δ/Δ for each factor of its field."""
    accuracy, worst, q = problem.grid.accuracy, 0.0, 0.0
    harmonic = request.harmonic or 1
    # A pulse averages over its spectrum.
    widths = np.array([1 / (np.pi * envelope.duration) for envelope in request.envelopes] or [0])
    for mode in modes.physical.frequencies:
        for order, factors in {harmonic: 1, 1: harmonic}.items():
            distance = (np.abs(order * request.frequencies - mode) + widths).min() / abs(mode)
            # A mode that nothing damps is one that no light reaches.
            change = factors * accuracy / distance if abs(quality_factor(mode)) < UNDAMPED else 0.0
            worst, q = max((worst, q), (change, float(quality_factor(mode))))
    if worst > STEEP:
        yield (
            f"the mesh is too coarse for the linewidth of a mode with Q = {q:.4g}: its error of "
            f"about {accuracy:.0e} in frequency can change powers on that line's flank by "
            f"{worst:.0%}. Lower the mesh's accuracy value"
        )
