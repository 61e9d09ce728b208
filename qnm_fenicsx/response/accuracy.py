"""Accuracy warnings for a spectrum."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.meshing.corners import are_opposite
from qnm_fenicsx.meshing.exterior import GRAZING
from qnm_fenicsx.modal.mode_set import ModeSet, quality_factor
from qnm_fenicsx.response.columns import Columns, converted_share
from qnm_fenicsx.response.orders import open_orders
from qnm_fenicsx.response.request import Request


def accuracy_warnings(
    problem: Problem, request: Request, columns: Columns, modes: ModeSet | None
) -> Iterator[str]:
    if "converged" in columns and not columns["converged"].all():
        failed = request.frequencies[columns["converged"] == 0] / 1e12
        yield (
            f"the depleted pump did not converge at {len(failed)} points, the first at "
            f"{failed[0]:.7g} THz: their powers are NaN, and the column converged is 0"
        )
    if request.harmonic and not request.depletion:
        share = converted_share(columns, request.harmonic).max()
        if share > 0.01:
            yield (
                f"{share:.1%} of the pump is converted, above the 1 % up to which an undepleted "
                "pump holds. Set depletion to true"
            )
    truncation = max(column.max() for name, column in columns.items() if "truncation" in name)
    if request.method == "modes-only" and truncation > 0.01:
        yield (
            f"the pure sum over modes misses up to {truncation:.0%} of the field (see the columns "
            'truncation_error). Widen the band of modes, or use the method "modal"'
        )
    if request.method == "full-wave" and truncation > 1e-4 and not request.depletion:
        yield f"rounding in the factorisation leaves an error of {truncation:.0e} in the field"
    if modes is not None:
        yield from _narrow_lines(problem, request, modes)
    yield from _sharp_corners(problem, request)
    if problem.structure.periods:
        yield from _anomalies(problem, request)


def _narrow_lines(problem: Problem, request: Request, modes: ModeSet) -> Iterator[str]:
    """A line that moves by δ changes the power Δ away by about δ/Δ for each factor of its field."""
    accuracy, worst, q = problem.grid.accuracy, 0.0, 0.0
    harmonic = request.harmonic or 1
    for mode in modes.physical.frequencies:
        for order, factors in {harmonic: 1, 1: harmonic}.items():
            distance = np.abs(order * request.frequencies / mode - 1).min()
            # A mode that nothing damps is one that no light reaches.
            change = factors * accuracy / distance if abs(quality_factor(mode)) < 1e10 else 0.0
            worst, q = max((worst, q), (change, float(quality_factor(mode))))
    if worst > 0.05:
        yield (
            f"the mesh is too coarse for the linewidth of a mode with Q = {q:.4g}: its error of "
            f"about {accuracy:.0e} in frequency can change powers on that line's flank by "
            f"{worst:.0%}. Lower the mesh's accuracy value"
        )


def _sharp_corners(problem: Problem, request: Request) -> Iterator[str]:
    """Between opposite permittivities, waves run into a corner for ever, unless loss stops them."""
    cells = problem.grid.cells
    media = [problem.materials[n] for n in np.unique(cells.material[cells.at_metal_corner])]
    frequencies = np.outer([1, request.harmonic or 1], request.frequencies).ravel()
    for first, second in combinations(media, 2):
        epsilons = first.permittivity(frequencies), second.permittivity(frequencies)
        if problem.grid.kind != "TE" and (critical := are_opposite(*epsilons, 0.35)).any():
            low, high = frequencies[critical].min() / 1e12, frequencies[critical].max() / 1e12
            yield (
                f"from {low:.5g} to {high:.5g} THz, {first.label} and {second.label} have opposite "
                "permittivities, at which the field in a sharp corner depends on the mesh. Powers "
                "may be off by tens of per cent: round the corners, or estimate the error"
            )


def _anomalies(problem: Problem, request: Request) -> Iterator[str]:
    for n in filter(None, (1, request.harmonic)):
        frequencies = n * request.frequencies
        for from_below in (False, True):
            for order, _, cosines in open_orders(
                problem, problem.wavenumber(frequencies), from_below
            ):
                if (grazing := np.abs(cosines) < GRAZING[problem.dimension] ** 2).any():
                    yield (
                        f"{frequencies[grazing][0] / 1e12:.7g} THz lies at the Rayleigh anomaly of "
                        f"order {', '.join(map(str, order))}, which grazes the surface. The "
                        "PMLs reflect it, so powers there are less accurate"
                    )
