"""Derivatives of the complex frequencies, from the left and right modes alone."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qnm_fenicsx.errors import InputError, positive, real
from qnm_fenicsx.geometry.revolution import common_axis, section_of
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.meshing.morphing import morph
from qnm_fenicsx.modal.mode_set import ModeSet
from qnm_fenicsx.model import Model
from qnm_fenicsx.parallel import warn
from qnm_fenicsx.results.modes import Modes
from qnm_fenicsx.solvers.blocks import pairs
from qnm_fenicsx.solvers.eigenpairs import SAME_MODE, match
from qnm_fenicsx.studies.variants import first_order_shift, require_same_layout

STEP = 1e-5  # of the value: the cube root of rounding, which suits a central difference
# The two one-sided shifts cancel to this share of their difference, or of the frequency.
LINEAR, UNMOVED = 0.1, 1e-8
COUPLED = 0.01  # a weaker coupling within a degenerate group changes no derivative by more


def derivatives(
    modes: Modes, build: Callable[[float], Model], value: float, *, step: float | None = None
) -> Array:
    """df/dp of each mode, with no new eigensolve.

    The parameter may set materials, the angle, a Bloch vector, thicknesses, the period, or the size
    and place of shapes.

    Args:
        modes: Those of `build(value)`.
        build: A function from the parameter to a `Model`.
        value: The parameter, in any unit.
        step: Over which the matrices are differenced, both ways; by default 1e-5 of `value`.

    Returns:
        A complex array, in Hz per unit of the parameter.

    Raises:
        InputError: If the parameter changes a shape's form, or the modes are of another model.
    """
    if step is None and real("value", value) == 0:
        raise InputError("at a value of 0, give the step: a small change of the parameter")
    step = positive("step", STEP * abs(value) if step is None else step)
    found = modes.mode_set
    own = found.problem
    models = [replace(build(value + sign * step), comm=own.comm) for sign in (1, -1)]
    if own.grid.axis and not all(common_axis(m.structure, m.light) for m in models):
        return derivatives(_in_3d(modes, build(value)), build, value, step=step)
    ahead, behind = (_moved(own, model) for model in models)
    up, down = first_order_shift(found, ahead), first_order_shift(found, behind)
    if np.any(
        np.abs(up + down)
        > LINEAR * np.abs(up - down).max(initial=0) + UNMOVED * abs(modes.frequencies)
    ):
        raise InputError(
            f"the modes are not those of build({value:g}), or the step of {step:g} is too large"
        )
    _warn_of_splitting(found, ahead, behind)
    return (up - down) / (2 * step)


def _moved(problem: Problem, model: Model) -> Problem:
    old, new, axis = problem.structure, model.stages.structure, problem.grid.axis
    require_same_layout(old, new)
    meshed = (section_of(old), section_of(new)) if axis else (old, new)
    grid = replace(
        problem.grid, cells=morph(problem.grid.cells, problem.unit, *meshed), mirror_axes=()
    )
    moved = problem.varied(new, grid, model.stages.bloch)
    moved.dispersion.follow(problem.dispersion)
    return moved


def _in_3d(modes: Modes, model: Model) -> Modes:
    """The same modes on a 3D mesh, for a parameter that takes the body's roundness away."""
    mesh, own = replace(model.mesh, use_symmetry=False), modes.frequencies
    solid = replace(model, mesh=mesh, comm=modes.mode_set.problem.comm).modes().physical
    if ((partners := match(own, solid.frequencies, SAME_MODE * np.abs(own))) < 0).any():
        raise InputError(
            "the parameter breaks the symmetry round the axis, and a 3D mesh lacks some of these "
            "modes. Find them with use_symmetry=False"
        )
    return solid[partners]


def _warn_of_splitting(modes: ModeSet, ahead: Problem, behind: Problem) -> None:
    """A degenerate group has derivatives of its own only if the change keeps it together."""
    k, comm = modes.pairs.values, ahead.comm
    is_close = np.abs(k[:, None] / k - 1) < modes.problem.grid.splitting
    if is_close.sum() == len(k):
        return
    change = ahead.operator.apply(k, modes.pairs.right) - behind.operator.apply(
        k, modes.pairs.right
    )
    coupling = np.abs(pairs(comm, modes.pairs.left, change))
    if np.any(is_close & ~np.eye(len(k), dtype=bool) & (coupling > COUPLED * coupling.diagonal())):
        warn(
            comm,
            "the parameter splits degenerate modes, so only the sum of their derivatives is "
            "meaningful. Break the symmetry slightly first",
        )
