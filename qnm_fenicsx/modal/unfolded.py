"""The modes of a flat stack that was solved in a cell of our own choosing."""

from dataclasses import replace

import numpy as np

from qnm_fenicsx.fem.locating import into_cell, sampler_at
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.modal.mode_set import ModeSet
from qnm_fenicsx.solvers.blocks import summed

STEP = 0.382  # of the period, after which no low diffraction order repeats
UNIFORM = 0.1  # the change over that step, far below any such order's


def without_folded(
    modes: ModeSet, amplitudes: dict[str, Array]
) -> tuple[ModeSet, dict[str, Array]]:
    """The cell folds short guided waves back to the light's angle. Their envelope is not level.

    The columns of `amplitudes` are numbered anew.
    """
    problem, samples = modes.problem, []
    cells = problem.grid.cells.without_pmls
    for shift in (0, STEP * problem.periods[0]):
        points = into_cell(
            problem.grid, problem.lattice, np.add(cells.corners.mean(axis=1), (shift, 0))
        )
        sampler, own = sampler_at(problem.space, points, with_curl=False, strict=False)
        values = np.zeros((len(modes), len(sampler.components), len(points)), dtype=complex)
        values[..., own] = sampler.values(modes.pairs.right)
        samples.append(summed(problem.comm, values))
    change, size = (np.linalg.norm(v, axis=(1, 2)) for v in (samples[1] - samples[0], samples[0]))
    kept, renamed = np.flatnonzero(change < UNIFORM * size).tolist(), {}
    for name, column in amplitudes.items():
        stem, is_mode, number = name.partition("_mode_")
        if not is_mode:
            renamed[name] = column
        elif int(number) in kept:
            renamed[f"{stem}_mode_{kept.index(int(number))}"] = column
    return replace(modes[np.array(kept, dtype=int)], bands=modes.bands), renamed
