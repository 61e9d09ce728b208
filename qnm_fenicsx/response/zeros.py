"""The zeros and poles of a coefficient, continued from its values at real frequencies."""

import warnings

import numpy as np
import scipy

from qnm_fenicsx.errors import InputError
from qnm_fenicsx.materials.tensors import Array

FEWEST = 20  # points, so that each half of them still fixes a few lines
SMOOTH = 1e-8  # of the largest value: the level to which a reduced model's values are rational
MOST_TERMS = 80
# A root counts if it moves by less than this share of its distance from the nearest root of the
# other kind, and from the band. One that only fits noise or a branch cut moves by more.
STEADY = 0.01
CANCELLED = 1e-4  # of their distance from the real axis: a closer zero and pole leave no trace


def zeros_and_poles(frequencies: Array, values: Array) -> list[tuple[Array, Array]]:
    """The zeros with their errors, then the poles with theirs, all in Hz.

    The AAA algorithm fits all points. A second fit, of every other point, measures the errors.
    """
    frequencies, first = np.unique(frequencies, return_index=True)
    if len(frequencies) < FEWEST or not np.isfinite(values).all():
        raise InputError(f"zeros need a spectrum of at least {FEWEST} frequencies, with no NaN")
    middle, half = np.mean(frequencies[[0, -1]]), np.ptp(frequencies) / 2
    x, values = (frequencies - middle) / half, values[first]
    with warnings.catch_warnings():
        # What it cannot fit or has to clean up shows in the errors.
        warnings.simplefilter("ignore", RuntimeWarning)
        fits = [
            scipy.interpolate.AAA(
                x[::n], values[::n], rtol=SMOOTH, max_terms=min(MOST_TERMS, len(x) // (2 * n))
            )
            for n in (1, 2)
        ]
    zeros, poles = [fit.roots() for fit in fits], [fit.poles() for fit in fits]
    found = []
    for (own, rival), others in ((zeros, poles[0]), (poles, zeros[0])):
        errors, gaps = (
            np.abs(own[:, None] - to).min(axis=1, initial=np.inf) for to in (rival, others)
        )
        is_kept = (np.abs(own.real) <= 1) & (np.abs(own.imag) <= 1)
        is_kept &= (errors < STEADY * np.minimum(gaps, 1)) & (gaps > CANCELLED * np.abs(own.imag))
        rows = np.flatnonzero(is_kept)[np.argsort(own[is_kept].real)]
        found.append((middle + half * own[rows], half * errors[rows]))
    return found
