"""Tensors of materials, and ready second-order ones for `chi2` and `sigma2`."""

from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qnm_fenicsx.errors import InputError, finite, real

Array = NDArray[Any]
ROUNDING = 1e-14  # the share by which entries that are meant to be equal may differ


def as_tensor(name: str, value: ArrayLike) -> Array:
    """A 3 × 3 tensor from a number, its three diagonal entries, or all nine."""
    try:
        array = np.asarray(value, dtype=complex)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.shape not in ((), (3,), (3, 3)):
        raise InputError(f"{name} must be a number, [xx, yy, zz] or a 3 × 3 matrix, not {value!r}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, not {value!r}")
    return array if array.ndim == 2 else array * np.eye(3)


def hermitian_part(tensor: Array) -> Array:
    return (tensor + np.swapaxes(tensor, -1, -2).conj()) / 2


def is_isotropic(tensor: Array) -> bool:
    return are_equal(tensor, tensor[0, 0] * np.eye(3))


def are_equal(tensor: Array, other: Array) -> bool:
    return bool(np.abs(tensor - other).max() <= ROUNDING * np.abs(tensor).max())


def has_negative_part(tensor: Array) -> bool:
    """Whether x* · tensor · x has a negative real part for some x."""
    return bool(
        np.linalg.eigvalsh(hermitian_part(tensor))[0] < -100 * ROUNDING * np.abs(tensor).max()
    )


def as_rank_three(name: str, value: ArrayLike | None) -> Array | None:
    if value is None:
        return None
    try:
        array = np.asarray(value, dtype=complex)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.shape != (3, 3, 3) or not np.isfinite(array).all():
        raise InputError(f"{name} must be a finite 3 × 3 × 3 tensor")
    # Both of the last indices meet the same pump field.
    return (array + array.transpose(0, 2, 1)) / 2


def zincblende(chi_xyz: complex, axes: ArrayLike = (1, 1, 1)) -> Array:
    """The second-order tensor of class 4̄3m, as of GaAs or GaP.

    Args:
        chi_xyz: Twice the tabulated d₁₄, in m/V.
        axes: The directions [100], [010] and [001], as rows.

    Returns:
        An array shaped 3 × 3 × 3.
    """
    tensor = np.zeros((3, 3, 3), dtype=complex)
    for indices in permutations(range(3)):
        tensor[indices] = finite("chi_xyz", chi_xyz)
    rows = as_tensor("axes", axes).real
    rows = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    if not np.allclose(rows @ rows.T, np.eye(3), atol=1e-9):
        raise InputError("axes must be three perpendicular directions")
    return _rotated(tensor, rows)


def tmd_monolayer(strength: complex, *, normal: str, angle: float = 0.0) -> Array:
    """The second-order tensor of class D₃ₕ, as of MoS₂.

    Args:
        strength: Its one independent entry, in the unit of `sigma2` or `chi2`.
        normal: The axis across the sheet: "y" in 2D, "z" in 3D.
        angle: Of the armchair direction from x, in radians.

    Returns:
        An array shaped 3 × 3 × 3.
    """
    if normal not in ("y", "z"):
        raise InputError(f'normal must be "y" (2D) or "z" (3D), not {normal!r}')
    tensor = np.zeros((3, 3, 3), dtype=complex)
    tensor[0, 0, 0] = finite("strength", strength)
    tensor[0, 1, 1] = tensor[1, 0, 1] = tensor[1, 1, 0] = -strength
    across = np.eye(3)["xyz".index(normal)]
    along = np.eye(3)[0]
    armchair = np.cos(real("angle", angle)) * along + np.sin(angle) * np.cross(across, along)
    return _rotated(tensor, np.array([armchair, np.cross(across, armchair), across]))


def _rotated(tensor: Array, axes: Array) -> Array:
    return np.einsum("abc,ai,bj,ck->ijk", tensor, axes, axes, axes)
