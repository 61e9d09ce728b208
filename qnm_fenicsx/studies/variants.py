"""A model's mesh, reused for a structure that differs slightly."""

from dataclasses import replace
from typing import Any

from qnm_fenicsx.errors import InputError
from qnm_fenicsx.geometry.structure import GmshGeometry, Layer, Stack, Structure
from qnm_fenicsx.materials.media import pec
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.modal.mode_set import ModeSet
from qnm_fenicsx.modal.norm import si_norm
from qnm_fenicsx.solvers.blocks import dots


def without_loss(structure: Structure) -> Structure:
    materials: list[Any] = structure.materials
    twin: dict[Any, Any] = {m: m if m is pec else m.without_loss() for m in materials} | {
        None: None
    }
    around = structure.surroundings
    if isinstance(around, Stack):
        layers = [
            replace(layer, material=twin[layer.material])
            if isinstance(layer, Layer)
            else twin[layer]
            for layer in around.layers
        ]
        around = replace(around, above=twin[around.above], layers=layers, below=twin[around.below])
    else:
        around = replace(around, background=twin[around.background])
    if isinstance(own := structure.shapes, GmshGeometry):
        groups = {name: twin[material] for name, material in own.materials.items()}
        return Structure(around, replace(own, materials=groups))
    changes: list[dict[str, Any]] = [
        {"material": twin[shape.filling], "coating": twin[shape.coating]} for shape in own
    ]
    return Structure(around, [replace(s, **c) for s, c in zip(own, changes, strict=True)])


def require_same_layout(first: Structure, second: Structure) -> None:
    if first.layout != second.layout:
        raise InputError(
            "the parameter must change only numbers: every model needs the same shapes and layers, "
            "with the same ones sharing a material"
        )


def lossless_problem(problem: Problem) -> Problem:
    return problem.varied(without_loss(problem.structure), problem.grid, problem.bloch)


def first_order_shift(modes: ModeSet, other: Problem) -> Array:
    """How far each frequency moves, in Hz, if the modes' problem becomes `other`."""
    problem, pairs = modes.problem, modes.pairs
    k = pairs.values
    change = other.operator.apply(k, pairs.right) - problem.operator.apply(k, pairs.right)
    return problem.frequency(-dots(problem.comm, pairs.left, change) / si_norm(problem, k))
