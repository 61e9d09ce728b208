"""The errors and the warning that the toolkit raises, and the checks of plain numbers."""

import cmath
import numbers
from typing import Any

# Two relative sizes that the whole package shares. Numbers meant to be equal differ by less than
# the first after any change of units or of axes. The second is the rounding of a long computation.
NEGLIGIBLE, VANISHING = 1e-9, 1e-12


class QnmError(Exception):
    """A failure with a message for the user. It is raised on every rank."""


class InputError(QnmError, ValueError):
    """The problem as posed is wrong, or beyond what the solver can treat."""


class SolveError(QnmError, RuntimeError):
    """A solve, the mesher or the installation failed."""


class AccuracyWarning(UserWarning):
    """A result was returned, but may be less accurate than it looks."""


class ConversionWarning(AccuracyWarning):
    """So much of a pump is converted that it cannot be taken as undepleted."""


def finite(name: str, value: Any) -> complex:
    if isinstance(value, bool) or not isinstance(value, numbers.Complex):
        raise InputError(f"{name} must be a number, not {value!r}")
    if not cmath.isfinite(value):
        raise InputError(f"{name} must be finite, not {value}")
    return complex(value)


def real(name: str, value: Any) -> float:
    number = finite(name, value)
    if number.imag:
        raise InputError(f"{name} must be real, not {value}")
    return number.real


def positive(name: str, value: Any) -> float:
    if real(name, value) <= 0:
        raise InputError(f"{name} must be positive, not {value:g}")
    return real(name, value)


def not_negative(name: str, value: Any) -> float:
    if real(name, value) < 0:
        raise InputError(f"{name} must not be negative, but is {value:g}")
    return real(name, value)


def reals(name: str, values: Any, *counts: int) -> tuple[float, ...]:
    """`values` as a tuple of floats, whose length is one of `counts`."""
    if isinstance(values, str) or not hasattr(values, "__len__") or len(values) not in counts:
        wanted = " or ".join(map(str, counts))
        raise InputError(f"{name} must hold {wanted} numbers, not {values!r}")
    return tuple(real(name, value) for value in values)
