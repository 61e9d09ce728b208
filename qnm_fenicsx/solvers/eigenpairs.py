"""Eigenvalues with their left and right vectors: polishing them, and telling them apart."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from qnm_fenicsx.solvers.blocks import Array, norms, summed
from qnm_fenicsx.solvers.operator import SplitOperator

# Eigenvalues this close, relative to their size, are split by the mesh alone, and form a group.
DEGENERATE = 1e-6
SAME_VALUE = 1e-4  # the most by which two routes to an ill-conditioned eigenvalue may differ
SAME_MODE = 0.05  # a fit that moves a mode by more than this share is of no use anyway
ROOT_STEPS = 40  # the iteration halves the exponent of a bad start, then converges quadratically


@dataclass(frozen=True)
class Eigenpairs:
    """T(k) x = 0 and yᵀ T(k) = 0, scaled to yᵀ T′(k) x = 1."""

    values: Array
    right: Array
    left: Array
    residuals: Array  # of the worse side, with each row of T scaled by its diagonal
    error: Array  # how far the routes to each value differ, relative to it

    def __getitem__(self, rows: Any) -> "Eigenpairs":
        is_all = isinstance(rows, np.ndarray) and np.array_equal(self.values[rows], self.values)
        return self if is_all else _by_column([self], lambda columns: columns[0][rows])

    @staticmethod
    def join(parts: Sequence["Eigenpairs"]) -> "Eigenpairs":
        if len(filled := [part for part in parts if len(part.values)]) == 1:
            return filled[0]
        return _by_column(parts, np.concatenate)

    @staticmethod
    def none(local_size: int) -> "Eigenpairs":
        nothing, vectors = np.zeros(0), np.zeros((0, local_size), dtype=complex)
        return Eigenpairs(nothing + 0j, vectors, vectors, nothing, nothing)


def _by_column(parts: Sequence[Eigenpairs], make: Callable[[list[Array]], Array]) -> Eigenpairs:
    """Left vectors that are the right ones stay so, and take no memory."""
    is_shared = all(part.left is part.right for part in parts)
    names = [field.name for field in fields(Eigenpairs) if field.name != "left" or not is_shared]
    columns = {name: make([getattr(part, name) for part in parts]) for name in names}
    return Eigenpairs(**{"left": columns["right"]} | columns)


def match(first: Array, second: Array, within: Any) -> Array:
    """For each of `first`, a different one of `second`, nearest pairs first; −1 for none."""
    distances = np.abs(first[:, None] - second)
    distances[distances > np.reshape(within, (-1, 1))] = np.inf
    partners = np.full(len(first), -1)
    while distances.size and np.isfinite(distances.min()):
        i, j = np.unravel_index(distances.argmin(), distances.shape)
        partners[i], distances[i], distances[:, j] = j, np.inf, np.inf
    return partners


def new_values(pairs: Eigenpairs, known: Array) -> Eigenpairs:
    within = np.clip(10 * pairs.error, DEGENERATE, SAME_VALUE) * np.abs(pairs.values)
    return pairs[match(pairs.values, known, within) < 0]


def new_fields(operator: SplitOperator, pairs: Eigenpairs, known: Eigenpairs) -> Eigenpairs:
    """Two fits put the same mode at two values, so it is told by its overlap with the known."""
    k = pairs.values
    known = known[np.abs(known.values[:, None] / k - 1).min(axis=1, initial=np.inf) < SAME_MODE]
    if not len(known.values):
        return pairs
    slopes = operator.slopes(k[:, None], known.values)
    forward = np.sum(slopes * operator.project(pairs.left, known.right), axis=0)
    backward = np.sum(slopes * operator.project(known.left, pairs.right).mT, axis=0)
    is_new = np.abs(np.sum(forward * backward, axis=1) - 1) > 0.5
    return pairs[operator.comm.bcast(is_new)]


def _degenerate_groups(values: Array) -> list[Array]:
    close = np.abs(values[:, None] - values) <= DEGENERATE * np.abs(values)
    labels = np.arange(len(values))
    for i, j in np.argwhere(close):
        labels[labels == labels[j]] = labels[i]
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def polish(
    operator: SplitOperator, free: Array, values: Array, right: Array, left: Array, mismatch: Array
) -> Eigenpairs:
    """One Newton step on Yᵀ T(k) X for each group, which is then made biorthonormal.

    The step uses the terms' accurate products, and so removes the factorisation's rounding.
    """
    comm = operator.comm
    polished, right, left = values.copy(), right.copy(), left.copy()
    residuals, diagonals = np.zeros(len(values)), operator.diagonals
    for group in _degenerate_groups(values):
        x, y, centre = right[group], left[group], values[group].mean()
        products = operator.products(x)
        projected = summed(comm, y @ products.transpose(0, 2, 1))
        slope = np.tensordot(operator.slopes(centre, centre), projected, 1)
        steps, mixing = np.linalg.eig(
            -np.linalg.solve(slope, np.tensordot(operator.laws(centre), projected, 1))
        )
        polished[group] = k = centre + steps
        dual = mixing if operator.symmetric else np.linalg.inv(slope @ mixing).T
        gram = np.sum(operator.slopes(k[:, None], k) * (dual.T @ projected @ mixing), axis=0)
        root = _inverse_root(gram)
        mixing, dual = mixing @ root, dual @ root.T
        right[group], left[group] = mixing.T @ x, dual.T @ y
        scales = np.abs(operator.laws(k)).T @ diagonals
        remainders = [np.einsum("tv,tvn->vn", operator.laws(k), mixing.T @ products)]
        if not operator.symmetric:
            remainders.append(operator.apply(k, left[group], transpose=True))
        residuals[group] = np.max(
            [
                norms(comm, remainder * free / scales) / norms(comm, vectors[group])
                for remainder, vectors in zip(remainders, (right, left), strict=False)
            ],
            axis=0,
        )
    error = np.maximum(mismatch, np.abs(polished - values)) / np.abs(values)
    return Eigenpairs(polished, right, left, residuals, error)


def _inverse_root(matrix: Array) -> Array:
    """By the Denman–Beavers iteration, which keeps a complex symmetric matrix symmetric."""
    # Turn the eigenvalues away from the negative axis, where the iteration has no limit.
    angles = np.sort(np.angle(np.linalg.eigvals(matrix)))
    gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
    turn = np.exp(1j * (angles + gaps / 2 - np.pi)[gaps.argmax()]) * np.abs(matrix).max()
    root, inverse = matrix / turn, np.eye(len(matrix))
    for _ in range(ROOT_STEPS):
        root, inverse = (root + np.linalg.inv(inverse)) / 2, (inverse + np.linalg.inv(root)) / 2
        if np.abs(root @ inverse - np.eye(len(matrix))).max() < 4 * np.finfo(float).eps:
            break
    return inverse / np.sqrt(turn)
