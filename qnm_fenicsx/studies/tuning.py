"""Tuning parameters to a target, by Newton's method on the modes' own derivatives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from qnm_fenicsx.errors import NEGLIGIBLE, VANISHING, InputError, SolveError, positive
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.model import Model
from qnm_fenicsx.results.modes import Modes
from qnm_fenicsx.studies.derivatives import derivatives
from qnm_fenicsx.studies.variants import first_order_shift, lossless_problem

LARGEST_STEP = 0.15  # of each parameter
FARTHEST = 0.1  # from the expected frequency: a mode beyond is another one
REMESHING = 200  # linewidths are floored at this many mesh errors, so the default tolerance is two
UNDERCOUPLED = 1e-4  # the least ratio of radiative to resistive loss, where its root has no slope


@dataclass(frozen=True)
class Tuning:
    """`modes` holds the tuned mode, and after it the harmonic's, if there is one."""

    value: Any
    model: Model
    modes: Modes
    eigensolves: int


def tune(
    build: Callable[[Any], Model],
    start: float | Sequence[float],
    near: float,
    *,
    frequency: float | None = None,
    critical_coupling: bool = False,
    double_resonance: int | None = None,
    tolerance: float = 0.01,
    most_steps: int = 12,
) -> Tuning:
    """Change parameters until a mode meets some goals. Give as many parameters as goals.

    Args:
        build: A function from the parameters to a `Model`.
        start: The first value of the parameter, or a list of them.
        near: The mode's frequency at the start, in Hz.
        frequency: The goal that its real part is this, in Hz.
        critical_coupling: The goal that it radiates as fast as it absorbs.
        double_resonance: 2 or 3: the goal that the mode nearest to that harmonic lies on it.
        tolerance: In half-widths of the narrowest line.
        most_steps: Of Newton's method.

    Returns:
        A `Tuning`.

    Raises:
        SolveError: If the goals are not met in that many steps.
    """
    values, is_single = np.atleast_1d(np.asarray(start, dtype=float)).copy(), np.ndim(start) == 0
    goals = (frequency is not None) + bool(critical_coupling) + (double_resonance is not None)
    if not 1 <= goals <= len(values):
        raise InputError(f"{goals} goals were given for {len(values)} parameter(s)")
    if not (np.isfinite(values).all() and values.all()):
        raise InputError("start must be finite and not zero, as steps are relative to it")
    positive("tolerance", tolerance)

    def model_at(point: Array) -> Model:
        return build(float(point[0]) if is_single else point)

    def scaled_along(point: Array, axis: Array, factor: float) -> Model:
        return model_at(point * (1 + (factor - 1) * axis))

    expected: list[complex] = [near]
    misses = np.array([np.inf])
    for eigensolves in range(1, most_steps + 1):
        model = model_at(values)
        modes = _chosen(model.modes().physical, expected, double_resonance)
        misses, gradients = _misses(modes, frequency, critical_coupling, double_resonance)
        if np.abs(misses).max() <= tolerance:
            return Tuning(float(values[0]) if is_single else values, model, modes, eigensolves)
        # Slopes are with respect to relative changes, so that parameters of any unit compare.
        builds = (partial(scaled_along, values, axis) for axis in np.eye(len(values)))
        slopes = np.column_stack([derivatives(modes, along, 1.0) for along in builds])
        step = -np.linalg.lstsq((gradients @ slopes).real, misses, rcond=NEGLIGIBLE)[0]
        step /= max(1, np.abs(step).max() / LARGEST_STEP)
        values, expected = values * (1 + step), list(modes.frequencies + slopes @ step)
    raise SolveError(
        f"tuning did not converge in {most_steps} steps: near {values}, the goals are missed by "
        f"{np.abs(misses).max():.3g} half-widths. Start nearer, or tune another parameter"
    )


def _chosen(modes: Modes, expected: list[complex], harmonic: int | None) -> Modes:
    if harmonic and len(expected) == 1:
        expected = [*expected, harmonic * modes.nearest(expected[0]).frequency.real]
    found = np.array([modes.nearest(f).frequency for f in expected])
    if np.abs(found.real / np.real(expected) - 1).max() > FARTHEST:
        where = " and ".join(f"{f.real / 1e12:.6g}" for f in expected)
        raise InputError(f"the model's band holds no mode near {where} THz: widen it")
    return modes[np.abs(modes.frequencies - found[:, None]).argmin(axis=1)]


def _misses(
    modes: Modes, frequency: float | None, critical_coupling: bool, harmonic: int | None
) -> tuple[Array, Array]:
    """Each goal's miss, and the row g for which it changes by Re(g · δf)."""
    f, problem = modes.frequencies, modes.mode_set.problem
    # No goal can be met more finely than a new mesh moves the modes.
    width = max(np.abs(f.imag).min(), REMESHING * problem.grid.accuracy * f.real.max())
    first, last = np.eye(len(f))[[0, -1]]
    rows: list[tuple[float, Array]] = []
    if frequency is not None:
        rows.append(((f[0].real - frequency) / width, first / width))
    if harmonic is not None:
        gradient = (last - harmonic * first) / width
        rows.append((gradient @ f.real, gradient))
    if critical_coupling:
        resistive = -first_order_shift(modes.mode_set[:1], lossless_problem(problem))[0].imag
        if resistive <= VANISHING * f[0].real:
            raise InputError("critical coupling needs a mode that absorbs")
        # The root of the radiative rate is a coupling amplitude, and nearly linear in a size.
        root = np.sqrt(max(f[0].imag / resistive - 1, UNDERCOUPLED))
        rows.append((2 * (root - 1), -1j * first / (root * resistive)))
    return np.array([miss for miss, _ in rows]), np.array([gradient for _, gradient in rows])
