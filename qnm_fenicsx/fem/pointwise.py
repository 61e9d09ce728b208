"""UFL integrands evaluated in NumPy, so that kernels at sampled points come from the forms too.

An integrand is a function of UFL expressions. It is called once on symbols, and the expression that
results is then evaluated on arrays, whose tensor axes come first.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import basix.ufl
import numpy as np
import ufl
from ufl import classes

from qnm_fenicsx.materials.tensors import Array

Expression = Any
Integrand = Callable[..., Expression]
_ANY_MESH = ufl.Mesh(basix.ufl.element("Lagrange", "tetrahedron", 1, shape=(3,)))


class WithCurl(NamedTuple):
    """A vector field and its curl, both with three components."""

    value: Expression
    curl: Expression


def local_matrix(integrand: Integrand, *coefficients: Array) -> Array:
    """The 6 × 6 matrices M with integrand(e, v, *coefficients) = (v, ∇×v) · M · (e, ∇×e).

    The coefficients, and the result, have a first axis for the cells or the frequencies.
    """
    trial, test = np.eye(6)[:, None, None, :], np.eye(6)[:, None, :, None]
    arrays = [np.moveaxis(array, 0, -1)[..., None, None] for array in coefficients]
    return evaluate(_on_pairs(integrand), 3, trial[:3], trial[3:], test[:3], test[3:], *arrays)


def evaluate(integrand: Integrand, batch_axes: int, *arrays: Array) -> Array:
    """The last `batch_axes` axes of every array count cases, and are broadcast."""
    shapes = tuple(array.shape[: array.ndim - batch_axes] for array in arrays)
    expression, symbols = _traced(integrand, shapes)
    return _value(expression, dict(zip(symbols, arrays, strict=True)))


@cache
def unit_vectors(count: int) -> Array:
    """One in each case along the middle of three batch axes."""
    return np.eye(count)[:, None, :, None]


@cache
def _on_pairs(integrand: Integrand) -> Integrand:
    return lambda e, de, v, dv, *rest: integrand(WithCurl(e, de), WithCurl(v, dv), *rest)


@cache
def _traced(integrand: Integrand, shapes: tuple[tuple[int, ...], ...]) -> tuple[Any, list[Any]]:
    symbols = [ufl.Constant(_ANY_MESH, shape) for shape in shapes]
    return integrand(*symbols), symbols


def _value(node: Expression, known: dict[Expression, Any]) -> Any:
    if node not in known:
        known[node] = _apply(node, *(_value(operand, known) for operand in node.ufl_operands))
    return known[node]


def _apply(node: Expression, a: Any = None, b: Any = None) -> Any:
    match node:
        case classes.ScalarValue():
            return node.value()
        case classes.Sum():
            return a + b
        case classes.Product():
            return a * b
        case classes.Division():
            return a / b
        case classes.Conj():
            return np.conj(a)
        case classes.Cross():
            return np.cross(a, b, axis=0)
        case classes.Inner():
            return np.einsum("i...,i...->...", a, np.conj(b))
        case classes.Dot() if b is unit_vectors(len(b)) and a.ndim == b.ndim:
            return a[:, :, 0].swapaxes(0, 1)
        case classes.Dot():
            left, right = (len(operand.ufl_shape) - 1 for operand in node.ufl_operands)
            first, second = "ab"[:left], "cd"[:right]
            return np.einsum(f"{first}i...,i{second}...->{first}{second}...", a, b)
    raise NotImplementedError(
        f"{type(node).__name__} in a form: build it from dot, inner, cross, conj and sums, and "
        "multiply or divide only scalars"
    )
