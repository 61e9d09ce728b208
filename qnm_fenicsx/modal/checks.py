"""The checks of a list of modes: their resolution, and how far the PMLs move them."""

import numpy as np

from qnm_fenicsx.maxwell.indicators import Faults, Indicators
from qnm_fenicsx.modal.mode_set import ModeSet, quality_factor
from qnm_fenicsx.modal.norm import si_norm

Q_ERROR = 0.02  # of a finite Q, at which the PMLs count as much as the error allowed in frequency
# A Q that is listed as infinite should be known to exceed this over the mesh's accuracy.
BOUND_PER_ACCURACY = 5.0


def mode_faults(indicators: Indicators, modes: ModeSet, allowed: float) -> Faults:
    """Errors in frequency, of the physical modes."""
    modes, problem = modes.physical, modes.problem
    if not len(modes):
        return Faults()
    errors = []
    for k, right, left in zip(modes.pairs.values, modes.pairs.right, modes.pairs.left, strict=True):
        sides = [indicators.unresolved(x, k) for x in (right, left)[: 2 - problem.is_symmetric]]
        errors.append(np.sqrt(sides[0] * sides[-1]) / abs(k * si_norm(problem, k)))
    faults = indicators.faults(np.array(errors))
    if "q_lower_bound" not in modes.columns or not problem.grid.cells.stretched.any():
        return faults
    widths = 1 / (2 * np.abs(quality_factor(modes.frequencies)))
    shifts = 1 / (2 * modes.columns["q_lower_bound"]) - widths
    bearable = np.maximum(
        Q_ERROR * widths, problem.grid.accuracy / (2 * BOUND_PER_ACCURACY) * (widths == 0)
    )
    echoes = shifts * np.maximum(1, allowed / bearable)
    worst = modes.frequencies[echoes.argmax()]
    place = f"round the mode at {worst / 1e12:.7g} THz"
    return faults | Faults(echo=float(echoes.max()), echo_place=place)
