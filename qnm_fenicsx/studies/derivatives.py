"""Derivatives of the complex frequencies, from the left and right modes alone."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qnm_fenicsx.errors import InputError, positive, real
from qnm_fenicsx.geometry.morphing import morph
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.modal.modes import Modes
from qnm_fenicsx.model import Model
from qnm_fenicsx.parallel import warn
from qnm_fenicsx.posing import laws_of
from qnm_fenicsx.solvers.blocks import pairs
from qnm_fenicsx.studies.variants import first_order_shift, require_same_layout


def derivatives(
    modes: Modes, build: Callable[[float], Model], value: float, *, step: float | None = None
) -> Array:
    """df/dp of each mode, in Hz per unit of p, with no new eigensolve.

    `build(p)` makes the model for a parameter p, and `modes` are those of `build(value)`. The
    parameter may set materials, the angle, a Bloch vector, thicknesses, the period, or the size and
    place of shapes. The matrices are differenced over ± `step`, by default 1e-5 of `value`.
    """
    if step is None and real("value", value) == 0:
        raise InputError("at a value of 0, give the step: a small change of the parameter")
    step = positive("step", 1e-5 * abs(value) if step is None else step)
    own = modes._problem
    ahead, behind = (_moved(own, build(value + sign * step)) for sign in (1, -1))
    up, down = first_order_shift(modes, ahead), first_order_shift(modes, behind)
    if np.any(
        np.abs(up + down) > 0.1 * np.abs(up - down).max(initial=0) + 1e-8 * abs(modes.frequencies)
    ):
        raise InputError(
            f"the modes are not those of build({value:g}), or the step of {step:g} is too large"
        )
    _warn_of_splitting(modes, ahead, behind)
    return (up - down) / (2 * step)


def _moved(problem: Problem, model: Model) -> Problem:
    require_same_layout(problem.structure, model.structure)
    cells = morph(problem.grid.cells, problem.unit, problem.structure, model.structure)
    posed = replace(model, comm=problem.comm)._bench.resolution
    grid = replace(problem.grid, cells=cells, folds=())
    pairs = [
        (old.law, new.law)
        for before, after in zip(laws_of(problem.structure), laws_of(model.structure), strict=True)
        for old, new in zip(before.poles, after.poles, strict=False)
    ]
    if problem.prism and posed.prism:
        pairs += zip(problem.prism.laws, posed.prism.laws, strict=True)
    laws = problem.laws.varied(pairs)
    eta, bloch = posed.eta, posed.bloch
    return Problem(problem.comm, model.structure, grid, eta, bloch, problem, posed.prism, laws)


def _warn_of_splitting(modes: Modes, ahead: Problem, behind: Problem) -> None:
    """A degenerate group has derivatives of its own only if the change keeps it together."""
    k, comm = modes._pairs.values, ahead.comm
    is_close = np.abs(k[:, None] / k - 1) < 10 * modes._problem.grid.accuracy
    if is_close.sum() == len(k):
        return
    change = ahead.operator.apply(k, modes._pairs.right) - behind.operator.apply(
        k, modes._pairs.right
    )
    coupling = np.abs(pairs(comm, modes._pairs.left, change))
    if np.any(is_close & ~np.eye(len(k), dtype=bool) & (coupling > 0.01 * coupling.diagonal())):
        warn(
            comm,
            "the parameter splits degenerate modes, so only the sum of their derivatives is "
            "meaningful. Break the symmetry slightly first",
        )
