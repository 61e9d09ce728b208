"""Following a solution of a small real system G(z, t) = 0 along t, through folds if need be."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
import scipy

from qnm_fenicsx.errors import VANISHING
from qnm_fenicsx.solvers.blocks import Array

TOLERANCE, ON_THE_WAY = 1e-9, 1e-3  # on the last Newton step, at t = 1 and before
LARGEST_MOVE = 0.3  # of the solution in one step, relative to it, lest it jump to another branch
NEARLY_LINEAR = 3e-3  # a step may be any length if its linear prediction is this good
SHORTEST_STEP = 1e-3
MOST_STEPS = 600
MOST_ITERATIONS, SLOW = 20, 0.2  # Newton steps, and their ratio that renews the Jacobian
LONGER = 1.5  # a step after a success, against a half after a failure
NUDGE = 1e-6  # for a central difference in t, and the shortest step along the curve


class System(Protocol):
    """G is the identity minus a map: its Jacobian's determinant is negative between two folds."""

    def residual(self, z: Array, t: float) -> Array: ...
    def jacobian(self, z: Array, t: float) -> Array: ...
    def relative(self, step: Array, z: Array) -> float: ...


def _newton(
    residual: Callable[[Array], Array],
    jacobian: Callable[[Array], Array],
    size: Callable[[Array, Array], float],
    z: Array,
    tolerance: float,
) -> tuple[Array, Array, bool] | None:
    """The root, the first iterate, and whether the Jacobian's determinant is positive there.

    The Jacobian is renewed only when convergence slows.
    """
    factors, previous = scipy.linalg.lu_factor(jacobian(z), check_finite=False), np.inf
    for iteration in range(MOST_ITERATIONS):
        step = scipy.linalg.lu_solve(factors, residual(z), check_finite=False)
        z = z - step
        if iteration == 0:
            first = z
        current = size(step, z)
        is_stuck = not np.isfinite(current) or (iteration > 2 and current > previous)
        if current < (100 * TOLERANCE if is_stuck else tolerance):
            flips = np.sum(factors[0].diagonal() < 0) + np.sum(factors[1] != np.arange(len(z)))
            return z, first, flips % 2 == 0
        if is_stuck:
            break
        if current > SLOW * previous:
            factors = scipy.linalg.lu_factor(jacobian(z), check_finite=False)
        previous = current
    return None


def correct(system: System, z: Array, t: float) -> Array | None:
    """The root at `t` that continues `z`, unless it is far or on an unstable middle branch."""
    found = _newton(
        lambda z: system.residual(z, t),
        lambda z: system.jacobian(z, t),
        system.relative,
        z,
        TOLERANCE if t == 1 else ON_THE_WAY,
    )
    if found is None or not found[2]:
        return None
    root, linear, _ = found
    if np.linalg.norm(root - linear) <= NEARLY_LINEAR * np.linalg.norm(root):
        return root
    move, correction = system.relative(root - z, root), system.relative(root - linear, root)
    return root if move <= LARGEST_MOVE and correction <= LARGEST_MOVE / 5 else None


def follow(system: System, z: Array) -> Array | None:
    """From the root `z` at t = 0 to that of the same branch at t = 1; None if the branch ends."""
    t, step = 0.0, 1.0
    while t < 1:
        target = min(t + step, 1.0)
        if (found := correct(system, z, target)) is not None:
            z, t, step = found, target, LONGER * step
        elif (step := (target - t) / 2) < SHORTEST_STEP:
            return None
    return z


def from_rest(system: System, size: int) -> Array | None:
    """The first root at t = 1 on the curve that leaves z = 0 at t = 0, by pseudo-arclength."""
    for t in 0.25 ** np.arange(20):
        if (z := correct(system, np.zeros(size), t)) is not None:
            break
    else:
        return None
    point, heading, length = np.append(z, t), np.append(z, t), 0.2
    for _ in range(MOST_STEPS):
        if point[-1] == 1:
            return point[:-1]
        # Steps are relative, so that the curve is followed alike at every power.
        scales = np.append(np.full(size, np.linalg.norm(point[:-1])), point[-1])
        tangent = np.linalg.solve(
            _bordered(system, point, heading / scales**2), np.eye(size + 1)[-1]
        )
        tangent /= np.linalg.norm(tangent / scales)
        guess, normal = point + length * tangent, tangent / scales**2
        if guess[-1] >= 1:
            guess, normal = point + (1 - point[-1]) / tangent[-1] * tangent, np.eye(size + 1)[-1]
        found = _on_plane(system, guess, normal)
        if found is not None and np.linalg.norm((found - guess) / scales) < 0.25 * length:
            found[-1] = 1 if guess[-1] > 1 - VANISHING else found[-1]
            point, heading, length = found, tangent, min(LONGER * length, LARGEST_MOVE)
        elif (length := length / 2) < NUDGE:
            break
    return None


def _bordered(system: System, point: Array, normal: Array) -> Array:
    z, t = point[:-1], point[-1]
    slope = (system.residual(z, t * (1 + NUDGE)) - system.residual(z, t * (1 - NUDGE))) / (
        2 * NUDGE * t
    )
    return np.vstack([np.column_stack([system.jacobian(z, t), slope]), normal])


def _on_plane(system: System, guess: Array, normal: Array) -> Array | None:
    found = _newton(
        lambda p: np.append(system.residual(p[:-1], p[-1]), normal @ (p - guess)),
        lambda p: _bordered(system, p, normal),
        lambda step, p: system.relative(step[:-1], p[:-1]),
        guess,
        ON_THE_WAY if normal[:-1].any() else TOLERANCE,
    )
    return None if found is None else found[0]
