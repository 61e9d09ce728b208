"""A rational function that follows a real-axis law over one window, for the modes there.

It need be passive only on its window, so its coefficients are complex. A quadratic comes first,
which costs the eigensolver nothing. Poles are then added one at a time, each time moving all of
them (variable projection), for as long as they help. Nothing is random.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy

from qnm_fenicsx.materials.dispersion import RealAxisLaw
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.rational import Rational

# Modes lie up to a tenth of their frequency off the real axis, so the data that far beyond the
# window still bear on them, if less. Poles keep the same distance, unless the data have a line.
MARGIN, MARGIN_WEIGHT = 1.1, 0.1
BROAD = 0.2  # Im / Re of a pole with Q = 2.5, too wide to be a line
# The loss sets Q, so a fit aims at this share of it, however weak it is, down to a loss tangent
# that limits Q only beyond what a mesh resolves.
LOSS_AIM, LEAST_LOSS = 3e-3, 1e-7
MOST_POLES = 8
WORTH_A_POLE = 0.7  # the share of the error that one more pole may leave
# A pole near the real axis brings a cluster of modes, so the data must clearly ask for it. A fit
# with such lines has to cut the error tenfold, or threefold where the fit is poor without them.
WORTH_A_LINE, WORTH_A_LINE_IF_POOR, POOR = 0.1, 1 / 3, 0.01
FAINTEST_LINE = 5e-3  # a smaller rms error is within the accuracy of measured optical constants
ROWS_PER_POLE = 3  # a pole has four unknowns, and a row gives two numbers
SAMPLES, MOST_ROWS = 41, 160


@dataclass(frozen=True)
class LocalFit:
    """`rival` is the next best fit. Where the two part, the data do not fix the law."""

    law: Rational
    rival: Rational
    error: float  # rms and relative; a miss of the loss by LOSS_AIM counts as much as the law's aim


@dataclass(frozen=True)
class _Family:
    """Poles within a box. One of no height holds lossless poles."""

    real: tuple[float, float]
    imaginary: tuple[float, float]
    starts: int = 7
    is_line: bool = False

    @property
    def candidates(self) -> Array:
        across = np.linspace(*self.real, 2 * self.starts + 1)[1::2]
        low, high = self.imaginary
        heights = np.geomspace(max(low, 1e-3 * high), high, 9)[1::2] if high else [0.0]
        return np.array([complex(*pair) for pair in product(across, heights)])


@dataclass(frozen=True)
class _Trial:
    families: tuple[_Family, ...]
    poles: Array
    coefficients: Array
    residual: Array
    span: Array  # an orthonormal basis of what its coefficients can change

    @property
    def cost(self) -> float:
        return float(np.linalg.norm(self.residual))


def fit_window(law: RealAxisLaw, low: float, high: float) -> LocalFit:
    samples = _Samples(law, low, high)
    best, rival = samples.search(samples.families(with_lines=False))
    if (error := samples.error(best, by_loss=False)) > FAINTEST_LINE:
        sharp, its_rival = samples.search(samples.families(with_lines=True))
        worth = WORTH_A_LINE_IF_POOR if error > POOR else WORTH_A_LINE
        if samples.error(sharp, by_loss=False) < worth * error:
            best, rival = sharp, its_rival
    best = samples.made_passive(best)
    return LocalFit(samples.in_hertz(best), samples.in_hertz(rival), samples.error(best))


class _Samples:
    """The law at x = f / centre. Real parts come first in all rows, then imaginary ones."""

    def __init__(self, law: RealAxisLaw, low: float, high: float) -> None:
        self.aim, self.centre = law.aim, float(np.sqrt(low * high))
        self.low, self.high = low / self.centre, high / self.centre
        start, end = max(low / MARGIN, law.band[0]), min(high * MARGIN, law.band[1])
        rows = law.rows[(start <= law.rows) & (law.rows <= end)]
        self.row_count = len(rows) if len(law.rows) else np.inf
        spacing = (end - start) / max(len(rows), 1) if len(law.rows) else 0.0
        self.spacing = max(spacing, (end - start) / (2 * MOST_ROWS)) / self.centre
        if len(rows) > MOST_ROWS or not len(law.rows):
            rows = _by_arc_length(law, start, end)
        grids = np.linspace(low, high, SAMPLES), np.linspace(start, end, SAMPLES // 2)
        f = np.unique(np.concatenate([*grids, rows, (rows[1:] + rows[:-1]) / 2]))
        self.x, self.y = f / self.centre, law.values(f)
        self.inside = (low <= f) & (f <= high)
        self.is_lossy, self.is_passive = bool(self.y.imag.any()), bool(self.y.imag.max() <= 0)
        size = np.abs(self.y + law.vacuum * f**2)
        # Near a zero of ε, an error still counts against the neighbours' ε.
        self.size = np.maximum(size, 0.3 * np.median(size / f**2) * f**2) + 1e-300
        loss = np.abs(self.y.imag) / self.size
        self.emphasis = np.maximum(law.aim / (LOSS_AIM * (loss + LEAST_LOSS)), 1)
        # Each sample stands for its stretch of the axis, but a line's many samples count too.
        stretch = np.sqrt(np.gradient(self.x) / np.ptp(self.x) + 1 / len(f))
        self.share = stretch * np.where(self.inside, 1, MARGIN_WEIGHT)
        self.weights = np.tile(self.share / self.size, 2) * np.r_[np.ones(len(f)), self.emphasis]
        self.target = self.weights * np.r_[self.y.real, self.y.imag]

    def families(self, with_lines: bool) -> list[_Family]:
        low, high, far = self.low / MARGIN, self.high * MARGIN, 4 * self.high
        found = [_Family((-far, low), (0, 0), 15), _Family((high, far), (0, 0), 15)]
        if self.is_lossy:
            found += [_Family((-low, low), (0, far)), _Family((high, far), (0, far))]
            found.append(_Family((low, high), (BROAD * self.high, far)))
        if with_lines:
            # A line narrower than the rows' spacing would hide between them, or fit their noise.
            heights = min(self.spacing / 2, BROAD / 2), BROAD * self.high
            found += [_Family((low, high), heights, 60, is_line=True)] * self.is_lossy
            # Where the data end early, a lossless line may lie just beyond them.
            sides = (low, self.x[0] - self.spacing), (self.x[-1] + self.spacing, high)
            found += [_Family(ends, (0, 0), is_line=True) for ends in sides if ends[1] > ends[0]]
        return found

    def search(self, families: list[_Family]) -> tuple[_Trial, _Trial]:
        """The fit with the fewest poles that is about as good as any, and its rival."""
        trials, chosen = [], 0
        for trial in self._ever_better(families):
            trials.append(trial)
            spare = len(trials) - 1 - chosen
            if spare and self.error(trials[chosen]) <= self.aim:
                break
            if self.error(trial) < WORTH_A_POLE**spare * self.error(trials[chosen]):
                chosen += spare
            elif spare == 2:
                break
        rival = chosen + 1 if chosen + 1 < len(trials) else max(chosen - 1, 0)
        return trials[chosen], trials[rival]

    def error(self, trial: _Trial, by_loss: bool = True) -> float:
        real, imaginary = trial.residual.reshape(2, -1)[:, self.inside]
        imaginary = imaginary / (1 if by_loss else self.emphasis[self.inside])
        return float(np.linalg.norm([real, imaginary]) / np.linalg.norm(self.share[self.inside]))

    def in_hertz(self, trial: _Trial) -> Rational:
        c0, c1, c2, *residues = trial.coefficients
        # r / (x − p) = (r / p) (x / (x − p) − 1)
        strengths = np.divide(residues, trial.poles)
        fractions = tuple(zip(strengths, trial.poles, strict=True))
        return Rational((c0 - strengths.sum(), c1, c2), fractions).of_multiple(self.centre)

    def made_passive(self, trial: _Trial) -> _Trial:
        """The nearest coefficients with no gain at any sample (Lawson and Hanson's LDP)."""
        fitted = (trial.residual + self.target)[len(self.x) :][self.inside]
        if not (self.is_lossy and self.is_passive and fitted.max() > 0):
            return trial
        system = np.vstack([-trial.span[len(self.x) :][self.inside].T, fitted])
        last = np.eye(len(system))[-1]
        miss = system @ scipy.optimize.nnls(system, last, maxiter=100 * len(fitted))[0] - last
        change = trial.span @ (-miss[:-1] / miss[-1])
        return self._solve(trial.families, trial.poles, trial.residual + self.target + change)

    def _ever_better(self, families: list[_Family]) -> Iterator[_Trial]:
        trial = self._solve((), np.empty(0, dtype=complex))
        yield trial
        for _ in range(int(min(MOST_POLES, max(self.row_count // ROWS_PER_POLE - 1, 1)))):
            if self.error(trial) < 1e-12:
                return
            if self.error(trial, by_loss=False) < FAINTEST_LINE:
                families = [family for family in families if not family.is_line]
            starts = [(*self._best_start(trial, family), family) for family in families]
            _, pole, family = max(starts, key=lambda start: start[0])
            trial = self._refined(
                self._solve((*trial.families, family), np.append(trial.poles, pole))
            )
            yield trial

    def _best_start(self, trial: _Trial, family: _Family) -> tuple[float, complex]:
        """How much of the squared residual the family's best candidate removes, and its place."""
        poles = family.candidates
        columns = self._rows(1 / (self.x[:, None] - poles))
        sizes = np.linalg.norm(columns, axis=0)
        columns -= trial.span @ (trial.span.T @ columns)
        pairs = (columns / sizes).reshape(len(columns), len(poles), -1).transpose(1, 0, 2)
        seen = pairs.mT @ trial.residual[:, None]
        grams = pairs.mT @ pairs + 1e-20 * np.eye(pairs.shape[2])
        gains = (seen.mT @ np.linalg.pinv(grams, hermitian=True) @ seen)[:, 0, 0]
        return float(gains.max()), complex(poles[gains.argmax()])

    def _refined(self, start: _Trial) -> _Trial:
        bounds = np.array([ends for f in start.families for ends in (f.real, f.imaginary)]).T
        is_free, latest = bounds[0] < bounds[1], start

        def at(free: Array) -> _Trial:
            nonlocal latest
            places = np.zeros(len(is_free))
            places[is_free] = free
            if not np.array_equal(places.view(complex), latest.poles):
                latest = self._solve(start.families, places.view(complex))
            return latest

        def jacobian(free: Array) -> Array:
            trial = at(free)
            slopes = trial.coefficients[3:] / (self.x[:, None] - trial.poles) ** 2
            moves = self._rows(slopes, is_complex=True)[:, is_free]
            return moves - trial.span @ (trial.span.T @ moves)

        result = scipy.optimize.least_squares(
            lambda free: at(free).residual / start.cost,
            start.poles.view(float)[is_free],
            lambda free: jacobian(free) / start.cost,
            bounds=bounds[:, is_free],
            x_scale="jac",
            ftol=1e-2,
            max_nfev=20,
        )
        return min(start, at(result.x), key=lambda trial: trial.cost)

    def _rows(self, columns: Array, is_complex: bool = False) -> Array:
        """The weighted real columns for complex ones: two each, if coefficients are complex."""
        if self.is_lossy or is_complex:
            columns = np.stack([columns, 1j * columns], axis=2).reshape(len(columns), -1)
        return self.weights[:, None] * np.concatenate([columns.real, columns.imag])

    def _solve(
        self, families: tuple[_Family, ...], poles: Array, target: Array | None = None
    ) -> _Trial:
        """The best coefficients for given poles."""
        x = self.x[:, None]
        matrix = self._rows(np.hstack([x ** np.arange(3), 1 / (x - poles)]))
        sizes = np.linalg.norm(matrix, axis=0)
        span, singular, mixing = np.linalg.svd(matrix / sizes, full_matrices=False)
        # Weaker directions would take coefficients that cancel to within rounding.
        rank = np.count_nonzero(singular > 1e-10 * singular[0])
        seen = span[:, :rank].T @ (self.target if target is None else target)
        solved = seen / singular[:rank] @ mixing[:rank] / sizes
        coefficients = solved.view(complex) if self.is_lossy else solved + 0j
        residual = span[:, :rank] @ seen - self.target
        return _Trial(families, poles, coefficients, residual, span[:, :rank])


def _by_arc_length(law: RealAxisLaw, start: float, end: float) -> Array:
    """Frequencies that crowd where the law changes quickly."""
    rows = law.rows[(start < law.rows) & (law.rows < end)]
    f = np.union1d(rows, np.linspace(start, end, 2 * MOST_ROWS))
    values = law.values(f) / f**2 + law.vacuum
    steps = np.abs(np.diff(values)) / (np.abs(values[1:]) + np.abs(values[:-1]) + 1e-300)
    length = np.cumsum(np.r_[0, steps / max(steps.sum(), 1) + np.diff(f) / (end - start)])
    return np.unique(np.interp(np.linspace(0, length[-1], MOST_ROWS // 2), length, f))
