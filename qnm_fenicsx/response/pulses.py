"""A pulse as a sum of steady waves, on a grid of frequencies that its ringing makes fine enough."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from qnm_fenicsx.bands import in_terahertz, is_within
from qnm_fenicsx.errors import InputError
from qnm_fenicsx.geometry.light import PlaneWave
from qnm_fenicsx.geometry.pulses import FAINT, Envelope
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.modal.excitation import intensity
from qnm_fenicsx.modal.mode_set import ModeSet, quality_factor
from qnm_fenicsx.modal.waves import Wave
from qnm_fenicsx.progress import progress
from qnm_fenicsx.response.accuracy import UNDAMPED
from qnm_fenicsx.response.checks import least_power
from qnm_fenicsx.response.columns import FATES, Columns, suffix_of, wave_columns, with_ratios
from qnm_fenicsx.response.methods import LOAD_SHARE
from qnm_fenicsx.response.pulse_mixing import CombinedDrive, RegionMixer
from qnm_fenicsx.response.response import Response

# Half the time window may leave this many tolerances. As a mode dies, the whole leaves far less.
HALF_WINDOW = 100
MOST_DOUBLINGS = 4  # for a tail that no mode explains, as that of a diffraction threshold
SHOWING = 1e-3  # of an energy: an error that deserves a warning
AT_ONCE = 20_000  # frequencies of several pulses' harmonics, which are solved together
MINOR = 0.1  # of a wave's largest power: the errors of its weaker frequencies count against this


@dataclass
class Train:
    """One wave of a pulse: Σ coefficient · steady wave · exp(j 2π f t), at evenly spaced f."""

    frequencies: Array
    coefficients: Array
    densities: Columns  # each power column's energy per hertz
    error: float
    wave: Wave | None
    rows: Array  # of the wave


@dataclass(eq=False)
class Shot:
    """One pulse. Its time window is a power of 2, so that pulses share their frequencies."""

    carrier: float
    scale: float
    envelope: Envelope
    window: float
    doublings: int = 0
    trains: dict[int, Train] = field(default_factory=dict)

    def grid(self) -> Array:
        low, high = (self.carrier + np.array(self.envelope.reach(1))) * self.window
        return np.arange(np.ceil(low), np.floor(high) + 1) / self.window

    def coefficients(self, frequencies: Array) -> Array:
        return self.scale * self.envelope.spectrum(frequencies - self.carrier) / self.window


def _window_for(time: float) -> float:
    return float(2 ** np.ceil(np.log2(time)))


class PulseResponse(Response):
    light: PlaneWave

    def spectrum(self) -> tuple[Columns, Columns, ModeSet | None]:
        return self._energies(self._shots(keeps_waves=False)), {}, self._modes

    def shot(self) -> tuple[Shot, Columns, ModeSet | None]:
        shots = self._shots(keeps_waves=True)
        return shots[0], self._energies(shots), self._modes

    @property
    def _modes(self) -> ModeSet | None:
        return None if self.request.method == "full-wave" else self.method.modes

    def _shots(self, keeps_waves: bool) -> list[Shot]:
        request = self.request
        points = zip(request.frequencies, request.scale, request.envelopes, strict=True)
        pending = shots = [Shot(*point, _window_for(point[2].length)) for point in points]
        with progress(self.problem.comm, "Solving the pulses", len(shots)) as advance:
            while pending:
                pump = self._pumps(pending)
                if not all(shot.trains for shot in pending):
                    continue
                if request.harmonic:
                    tolerance = LOAD_SHARE * request.tolerance
                    mixers = [
                        RegionMixer(pump, region, tolerance) for region in self.regions.mixers
                    ]
                    sizes = np.cumsum([2 * len(shot.grid()) for shot in pending]) // AT_ONCE
                    for label in np.unique(sizes):
                        own = [shot for shot, n in zip(pending, sizes, strict=True) if n == label]
                        self._harmonics(own, mixers, keeps_waves)
                advance(sum(bool(shot.trains) for shot in pending))
                pending = [shot for shot in pending if not shot.trains]
        return shots

    @cached_property
    def _lines(self) -> Array:
        """The modes that may ring. One that nothing damps is one that no light reaches."""
        modes = self.method.modes.physical.frequencies
        if (modes.imag < -modes.real / UNDAMPED).any():
            raise InputError(
                "a mode grows in time, so the response to a pulse has no finite energy"
            )
        return modes[np.abs(quality_factor(modes)) < UNDAMPED]

    def _probes(self, grid: Array) -> tuple[Array, Array]:
        """The lines within a grid; and after the grid, each one's peak between its half maxima."""
        lines = self._lines
        lines = lines[(grid[0] < lines.real - lines.imag) & (lines.real + lines.imag < grid[-1])]
        return lines, np.append(grid, lines.real[:, None] + np.outer(lines.imag, (-1, 0, 1)))

    def _pumps(self, shots: Sequence[Shot]) -> Wave:
        probed = [self._probes(shot.grid()) for shot in shots]
        frequencies, inverse = np.unique(np.hstack([f for _, f in probed]), return_inverse=True)
        self._admit(len(frequencies), shots)
        places = np.split(inverse, np.cumsum([len(f) for _, f in probed])[:-1])
        weights = [shot.coefficients(f) for shot, (_, f) in zip(shots, probed, strict=True)]
        # Lit as by the pulses, the wave is checked where it matters.
        scale = np.full(len(frequencies), FAINT)
        for rows, own in zip(places, weights, strict=True):
            scale[rows] = np.maximum(scale[rows], np.abs(own) / np.abs(own).max())
        k = self.problem.wavenumber(frequencies)
        wave = self.method.wave(self.drive_at(k, scale))
        columns = wave_columns(self.light, wave, 1, self.request.multipoles)
        flux = scale**2 * intensity(self.problem, self.light, k)
        for shot, (lines, own), rows, weight in zip(shots, probed, places, weights, strict=True):
            self._take(
                shot, 1, (lines, own), weight / scale[rows], wave, rows, columns | {"flux": flux}
            )
        if all(shot.trains for shot in shots):
            least = least_power(with_ratios(self.problem, self.light, columns, flux), len(k))
            self._check_train(wave, 1, columns, least.max() * (not self.request.harmonic))
        return wave

    def _harmonics(
        self, shots: Sequence[Shot], mixers: list[RegionMixer], keeps_waves: bool
    ) -> None:
        order, problem = self.request.harmonic or 1, self.problem
        ends = self.request.ranges[order]
        band = next(band for band in self.bands if is_within(ends, [band]))
        pumps = [shot.trains[1] for shot in shots]
        grids = []
        for shot, pump in zip(shots, pumps, strict=True):
            steps = np.arange(order * (len(pump.frequencies) - 1) + 1)
            grids.append(order * pump.frequencies[0] + steps / shot.window)
        k = problem.wavenumber(np.clip(np.hstack(grids), *ends))
        pieces, splits = [], np.cumsum([len(grid) for grid in grids])[:-1]
        for mixer in mixers:
            strength = mixer.mixing.strength(problem.wavenumber(np.hstack(grids)))
            for factor, tensor in mixer.mixing.separated(k):
                spectra, samples = mixer.products([(p.rows, p.coefficients) for p in pumps], tensor)
                weights = np.vstack(
                    [own[: len(grid)] for own, grid in zip(spectra, grids, strict=True)]
                )
                pieces.append((mixer.region, (strength * factor)[:, None] * weights, samples))
        sizes = problem.comm.bcast(
            np.sqrt(sum(np.sum(np.abs(w) ** 2, axis=1) for _, w, _ in pieces))
        )
        probed, chosen, peaks = [], [], []
        for shot, grid, size, start in zip(
            shots, grids, np.split(sizes, splits), [0, *splits], strict=True
        ):
            peaks.append(peak := max(size.max(), 1e-300))
            is_meshed = (band[0] <= grid) & (grid <= band[1])
            if (
                missed := np.sum((size[~is_meshed] / peak) ** 2)
                / max(np.sum((size / peak) ** 2), 1)
            ) > SHOWING:
                self.doubts.append(
                    f"the ringing pump drives {missed:.1%} of the harmonic's source outside the "
                    f"model's band, {in_terahertz(band)}. Widen it"
                )
            first, last = np.flatnonzero(is_meshed & (size >= FAINT * size[is_meshed].max()))[
                [0, -1]
            ]
            probed.append(self._probes(grid[first : last + 1]))
            chosen.append(start + np.rint((probed[-1][1] - grid[0]) * shot.window).astype(int))
        rows, counts = np.hstack(chosen), list(map(len, chosen))
        self._admit(max(counts), shots)
        scales = np.repeat(peaks, counts)
        drive = CombinedDrive.of(
            self.regions,
            problem.wavenumber(np.hstack([f for _, f in probed])),
            [(region, w[rows] / scales[:, None], samples) for region, w, samples in pieces],
            # A resonance can make a weak part of the source matter, so it counts by its root.
            np.sqrt(sizes[rows] / scales),
        )
        del pieces
        wave = self.method.wave(drive)
        columns = wave_columns(self.light, wave, order, self.request.multipoles)
        places = np.split(np.arange(len(rows)), np.cumsum(counts)[:-1])
        for shot, probes, own, peak in zip(shots, probed, places, peaks, strict=True):
            self._take(shot, order, probes, np.full(len(own), peak), wave, own, columns)
            for train in shot.trains.values() if not keeps_waves else ():
                train.wave = None
        if any(shot.trains for shot in shots):
            self._check_train(wave, order, columns, 0.0)

    def _take(
        self,
        shot: Shot,
        order: int,
        probes: tuple[Array, Array],
        coefficients: Array,
        wave: Wave,
        rows: Array,
        columns: Columns,
    ) -> None:
        """Keep a wave's part of a pulse; or else lengthen its window, and drop its waves."""
        (lines, frequencies), tolerance = probes, self.request.tolerance
        count, weights = len(frequencies) - 3 * len(lines), np.abs(coefficients * shot.window) ** 2
        densities = {name: weights * column[rows] for name, column in columns.items()}
        fates = np.array([densities[name] for name in _totals(columns, order)])
        # An energy that only rounding makes is judged against the others.
        sums = np.abs(fates[:, :count].sum(axis=1))
        sums = np.maximum(sums, FAINT * sums.max() + 1e-300)
        halved = np.max(np.abs(fates[:, :count] @ (-1.0) ** np.arange(count)) / sums)
        # A Lorentz line holds 2π Im f times its rise, and its echo one window later spoils the sum.
        rises = np.ptp(fates[:, count:].reshape(len(fates), -1, 3), axis=2)
        shares = np.max(2 * np.pi * lines.imag * shot.window * rises / sums[:, None], axis=0)
        ringing = np.log(np.maximum(np.minimum(shares, 1) / tolerance, 1)) / (
            2 * np.pi * lines.imag
        )
        halved, needed = self.problem.comm.bcast((halved, ringing.max(initial=0)))
        if (
            needed <= shot.window
            and halved > HALF_WINDOW * tolerance
            and shot.doublings < MOST_DOUBLINGS
        ):
            needed, shot.doublings = 2 * shot.window, shot.doublings + 1
        if needed > shot.window:
            shot.window, shot.trains = _window_for(needed), {}
            return
        error = wave.solution.error[rows].max() + (
            halved if halved > HALF_WINDOW * tolerance else 0
        )
        if halved > SHOWING:
            self.doubts.append(
                f"the response to the pulse at {shot.carrier / 1e12:.7g} THz has not died within "
                f"{shot.window / 1e-12:.3g} ps, so its energies may be off by {halved:.1%}"
            )
        own = {name: density[:count] for name, density in densities.items()}
        shot.trains[order] = Train(
            frequencies[:count], coefficients[:count], own, error, wave, rows[:count]
        )

    def _admit(self, count: int, shots: Sequence[Shot]) -> None:
        if count > (most := self.search.options.max_points):
            raise InputError(
                f"the structure rings for {max(shot.window for shot in shots) / 1e-12:.3g} ps, so "
                f"the pulses need {count} frequencies, more than the solver's max_points = {most}. "
                "Take fewer or longer pulses, or raise it"
            )

    def _check_train(self, wave: Wave, order: int, columns: Columns, least: float) -> None:
        # In a cell, a pump's reflection and transmission are there without any scattering.
        names = (
            ["p_absorbed"]
            if order == 1 and self.problem.structure.periods
            else _totals(columns, order)
        )
        largest = np.max(sum(columns[name] for name in names))
        self._check_field(wave, np.full(len(wave.k), max(least, MINOR * largest)))

    def _energies(self, shots: Sequence[Shot]) -> Columns:
        sums = [
            {
                name: density.sum() / shot.window
                for t in shot.trains.values()
                for name, density in t.densities.items()
            }
            for shot in shots
        ]
        names = dict.fromkeys(name for own in sorted(sums, key=len, reverse=True) for name in own)
        columns = {name: np.array([own.get(name, 0.0) for own in sums]) for name in names}
        fluence, request = columns.pop("flux"), self.request
        columns = {"pump_hz": request.frequencies} | with_ratios(
            self.problem, self.light, columns, fluence
        )
        for order in shots[0].trains:
            columns[f"truncation_error{suffix_of(order)}"] = np.array(
                [shot.trains[order].error for shot in shots]
            )
        self._check_powers(columns)
        # One pulse stands for all that share a doubt.
        self.doubts = [*{doubt[:12]: doubt for doubt in self.doubts}.values()]
        self._warn(columns, self._modes)
        if len(set(durations := [envelope.duration for envelope in request.envelopes])) > 1:
            columns["duration"] = np.array(durations)
        if (request.scale != 1).any():
            columns["amplitude_scale"] = request.scale
        return dict(as_energies(columns))


def _totals(columns: Columns, order: int) -> list[str]:
    return [name for fate in FATES if (name := f"p_{fate}{suffix_of(order)}") in columns]


def as_energies(columns: Columns) -> Iterator[tuple[str, Array]]:
    return (("energy" + name[1:] if name[:2] == "p_" else name, c) for name, c in columns.items())
