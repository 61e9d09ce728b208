"""From data to a material: where to sample, how many poles to keep, and when to object."""

import numbers
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from qnm_fenicsx.errors import AccuracyWarning, InputError, positive, reals
from qnm_fenicsx.materials.base import Material
from qnm_fenicsx.materials.data import MaterialData, magnitude, percent, spelt
from qnm_fenicsx.materials.dispersion import Pole, SheetPole
from qnm_fenicsx.materials.fit import NO_LOSS, Fit
from qnm_fenicsx.materials.media import Medium
from qnm_fenicsx.materials.pole_fit import Problem, Solution, families
from qnm_fenicsx.materials.sheets import Sheet
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.units import EPSILON_0

DEFAULT_LIMIT = 0.03
_GOOD_LOSS, _POOR_LOSS, _POOR_POINT = 0.1, 0.3, 0.15
# A mode's Q depends on the material's slope, so even one frequency is fitted over this ratio.
_NARROWEST = 1.1
_MOST_SAMPLES = 300


@dataclass(frozen=True, eq=False, kw_only=True)
class _Fitted(Material):
    fit: Fit = field(repr=False)

    def misfit(self, frequency: Array) -> Array:  # type: ignore[override]
        frequency = np.clip(frequency, *self.fit.frequencies[[0, -1]])
        own = self.susceptibility(frequency)[..., 0, 0]
        own += self.tensors[0][0, 0] / (2j * np.pi * frequency * EPSILON_0 if self.is_sheet else 1)
        data = self.fit.data.poles[0].susceptibility(frequency) + (not self.is_sheet)
        return frequency**2 * (data - own)


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedMedium(_Fitted, Medium):
    pass


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedSheet(_Fitted, Sheet):
    pass


def fit_material(
    material: Any,
    band: Sequence[float],
    tolerance: float | None,
    max_poles: int,
    options: dict[str, Any],
) -> FittedMedium | FittedSheet:
    data: MaterialData = material.data
    if not isinstance(max_poles, numbers.Integral) or max_poles < 0:
        raise InputError(f"max_poles must be a whole number, 0 or more, not {max_poles!r}")
    limit = DEFAULT_LIMIT if tolerance is None else positive("tolerance", tolerance)
    if limit >= 1:
        raise InputError(f"tolerance is a fraction, such as 0.03 for 3 %, not {tolerance:g}")
    frequencies = _samples(data, band)
    exact = _without_gain(data, frequencies)
    centre = float(np.sqrt(frequencies[0] * frequencies[-1]))
    x = frequencies / centre
    # σ / jx has the form of a permittivity, with 1 / jx for its constant.
    to_data = 1j * x if data.is_sheet else np.ones_like(x, dtype=complex)
    aim = data.aim if tolerance is None else tolerance

    def report(solution: Solution) -> Fit:
        fitted = _evaluate(solution, x, data.is_sheet) * to_data
        return Fit(material, solution.count, frequencies, exact, fitted)

    chosen = np.unique(np.linspace(0, len(x) - 1, _MOST_SAMPLES).round().astype(int))
    y, size = (exact / to_data)[chosen], (magnitude(exact) / np.abs(to_data))[chosen]
    # A weak loss hardly shows in the error, yet it sets Q; so it gets more weight.
    emphasis = np.clip(2 * min(aim, 1e-3) / _GOOD_LOSS / (-y.imag / size + NO_LOSS), 1, 10)
    weights = np.r_[1 / size, emphasis / size]
    problem = Problem(x[chosen], y, 0.0 if data.is_sheet else 1.0, 1 / to_data[chosen], weights)

    solution = _search(problem, report, aim, limit, max_poles, sharp=False)
    error = report(solution).error
    if error > (0.01 if tolerance is None else limit):
        rival = _search(problem, report, aim, limit, max_poles, sharp=True)
        if report(rival).error < (error if error > limit else error / 3):
            solution = rival
    if report(solution).error > limit and emphasis.max() > 1:
        even = replace(problem, weights=np.tile(1 / size, 2))
        rival = _search(even, report, aim, limit, max_poles, sharp=True)
        solution = min(solution, rival, key=lambda found: report(found).error)
    fit = report(solution)
    _judge(fit, limit, max_poles)
    return _material(solution, centre, fit, options)


def _samples(data: MaterialData, band: Sequence[float]) -> Array:
    """The table's rows in the band, and interpolated points wherever they are sparse."""
    low, high = sorted(reals("band", band, 2))
    data([low, high])
    spare = max(1.0, np.sqrt(_NARROWEST * low / high))
    low, high = min(low, max(low / spare, data.band[0])), max(high, min(high * spare, data.band[1]))
    rows = data.frequencies[(data.frequencies > low) & (data.frequencies < high)]
    grid = np.geomspace(low, high, 17 if data.frequencies.size else 200)
    is_gap = np.histogram(rows, grid)[0] == 0
    return np.unique(np.r_[low, rows, np.sqrt(grid[:-1] * grid[1:])[is_gap], high])


def _without_gain(data: MaterialData, frequencies: Array) -> Array:
    values = data(frequencies).astype(complex)
    size = magnitude(values)
    if not 1e-30 < size.min() <= size.max() < 1e30:
        raise InputError(f"the values of {data.source} are zero or absurdly large in this band")
    gain = np.maximum(-values.real if data.is_sheet else values.imag, 0)
    if (gain / size).max() > 1e-3:
        worst = np.argmax(gain / size)
        _warn(
            f"{data.source} has the sign of gain at {np.count_nonzero(gain)} of {len(gain)} "
            f"points, by up to {percent(gain[worst] / size[worst])} of its value at "
            f"{spelt(frequencies[worst])}. This was taken for noise, and the loss there for zero"
        )
    return values + (gain if data.is_sheet else -1j * gain)


def _evaluate(solution: Solution, x: Array, is_sheet: bool) -> Array:
    constant, strengths = solution.strengths[0], solution.strengths[1:]
    column = x[:, None]
    lines = 1 / (solution.resonances**2 - column**2 + 1j * column * solution.dampings)
    return (constant / (1j * x) if is_sheet else 1 + constant) + lines @ strengths


def _search(
    problem: Problem,
    report: Callable[[Solution], Fit],
    aim: float,
    limit: float,
    max_poles: int,
    sharp: bool,
) -> Solution:
    """The first fit that meets the aim; failing that, the first that is nearly the best."""

    def is_good(solution: Solution) -> bool:
        fit = report(solution)
        return fit.error <= aim and fit.loss_error <= _GOOD_LOSS

    found: list[Solution] = []
    for solution in problem.solutions(families(problem.x, problem.is_lossy, sharp), max_poles):
        if is_good(solution):
            while solution.count > 1 and is_good(fewer := problem.with_one_less(solution)):
                solution = fewer
            return solution
        found.append(solution)
        has_stalled = len(found) > 3 and solution.cost > 0.85 * found[-3].cost
        if has_stalled and report(solution).error <= limit:
            break
    passable = [solution for solution in found if report(solution).error <= limit]
    if not passable:
        return min(found, key=lambda solution: report(solution).error)
    return next(solution for solution in passable if solution.cost <= 1.3 * passable[-1].cost)


def _judge(fit: Fit, limit: float, max_poles: int) -> None:
    source, worst = fit.data.source, int(np.argmax(fit.errors))
    at_worst = f"{percent(fit.errors[worst])} at {spelt(fit.frequencies[worst])}"
    if fit.error > limit:
        raise InputError(
            f"no passive model of up to {max_poles} poles follows {source} to {percent(limit)} "
            f"over {spelt(fit.frequencies[0], fit.frequencies[-1])}: the best is off by "
            f"{percent(fit.error)} rms, and by {at_worst}. Check the data and their units, narrow "
            "the band, or raise max_poles or tolerance"
        )
    if fit.errors[worst] > max(_POOR_POINT, 3 * limit):
        _warn(f"the fit of {source} is off by {at_worst}. Look at its plot")
    # A case's pump and harmonic lie at the ends of the band, where an rms could hide a miss.
    worst = max(0, -1, key=lambda end: fit.loss_errors[end])
    if fit.loss_error > _POOR_LOSS:
        worst = int(np.argmax(fit.loss_errors))
    if fit.loss_error > _POOR_LOSS or fit.loss_errors[worst] > 2 * _POOR_LOSS:
        exact, fitted = np.abs(fit.losses[:, worst])
        _warn(
            f"the fit of {source} misses the loss, so Q and absorption may be wrong: at "
            f"{spelt(fit.frequencies[worst])} the lossy share is {fitted:.1e}, but {exact:.1e} in "
            "the data. A narrower band may help"
        )


def _warn(message: str) -> None:
    package = str(Path(__file__).parents[1])
    warnings.warn(message, AccuracyWarning, stacklevel=2, skip_file_prefixes=(package,))


def _material(
    solution: Solution, centre: float, fit: Fit, options: dict[str, Any]
) -> FittedMedium | FittedSheet:
    constant = float(solution.strengths[0])
    rows = np.column_stack([solution.resonances, solution.dampings, solution.strengths[1:]])
    lines = sorted(row for row in (centre * rows).tolist() if row[2] > 0)
    shared = {"valid_band": fit.frequencies[[0, -1]], "name": fit.data.source, **options}
    if fit.data.is_sheet:
        sheet_poles = [SheetPole(2 * np.pi * c, resonance=f, damping=g) for f, g, c in lines]
        return FittedSheet(sigma=constant, poles=sheet_poles, fit=fit, **shared)
    epsilon = 1 + constant
    poles = [Pole((c * centre / epsilon) ** 0.5, resonance=f, damping=g) for f, g, c in lines]
    return FittedMedium(epsilon=epsilon, poles=poles, fit=fit, **shared)
