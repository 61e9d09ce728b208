"""Complex roots, from many starts at once. Importing SciPy's optimisers would take longer."""

from collections.abc import Callable

import numpy as np

from qnm_fenicsx.materials.tensors import Array

STEPS = 20  # a start that needs more has a better one beside it
NUDGE = 1e-7  # for the slope, and the last step of a root: about the square root of rounding


def roots_from(starts: Array, function: Callable[[Array], Array]) -> Array:
    """By Newton's method; NaN where it fails. `function` must take one more leading axis."""
    roots = starts.astype(complex)
    with np.errstate(all="ignore"):
        for _ in range(STEPS):
            here, beside = function(np.stack([roots, roots * (1 + NUDGE)]))
            steps = NUDGE * here / (beside - here)
            roots = roots * (1 - steps)
    return np.where(np.abs(steps) < NUDGE, roots, np.nan)
