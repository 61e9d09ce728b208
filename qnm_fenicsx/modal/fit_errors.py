"""How far the fits of measured materials may have moved each mode."""

import numpy as np

from qnm_fenicsx.errors import VANISHING
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.dispersion import FittedLaw
from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.modal.norm import si_norm
from qnm_fenicsx.solvers.blocks import dots
from qnm_fenicsx.solvers.eigenpairs import Eigenpairs

# Where a mode feels a fit's miss of the data: across its line, in half-widths from the centre.
ACROSS_LINE = np.linspace(-1, 1, 9)


def fit_errors(problem: Problem, pairs: Eigenpairs) -> dict[str, Array]:
    """The columns fit_frequency_error and fit_q_error, both relative; none if nothing is fitted.

    To first order, a change δg of one term's law moves a mode by −δg · yᵀ A x / yᵀ T′ x. Two
    changes are tried: from the fit to the data, on the real axis, and from the fit to its rival, at
    the mode itself. The errors of all terms add.
    """
    if not (problem.dispersion.fits or any(m.misfit for m in problem.structure.laws)):
        return {}
    k = pairs.values
    shifts, widths = np.zeros((2, len(k)))
    for term in problem.operator.terms if len(k) else ():
        if (changes := _changes(problem, term.name, term.law, k)) is not None:
            overlaps = dots(problem.comm, pairs.left, term.apply(pairs.right))
            moves = changes * (overlaps / si_norm(problem, k))[:, None]
            shifts += np.abs(moves).max(axis=1)
            widths += np.abs(moves.imag).max(axis=1)
    # Beyond this Q, rounding sets the imaginary part, and the fit has no share in its error.
    resolved = np.maximum(np.abs(k.imag), VANISHING * k.real)
    error = shifts / np.abs(k)
    return {"fit_frequency_error": error, "fit_q_error": widths / resolved + error}


def _changes(problem: Problem, name: str, law: object, k: Array) -> Array | None:
    """Shaped (modes, changes)."""
    line = k.real[:, None] + np.abs(k.imag)[:, None] * ACROSS_LINE
    if isinstance(law, FittedLaw):
        changes = []
        for value, points in zip(k, line, strict=True):
            window, own = law.fit.at(problem.frequency(value.real)), law.near(value.real)
            points = np.clip(points, *problem.wavenumber(np.array([window.low, window.high])))
            rival = law.near(value.real, rival=True)
            changes.append([*(law(points) - own(points)), rival(value) - own(value)])
        return np.array(changes)
    for region in problem.regions:
        if name == f"{region.name}, part 1" and region.material.misfit is not None:
            scale = -(problem.wavenumber(1.0) ** 2) / (problem.unit if region.is_sheet else 1)
            return scale * region.material.misfit(problem.frequency(line))
    return None
