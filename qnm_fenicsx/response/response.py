"""From light to a spectrum: the pump, its harmonic, and the warnings that they deserve."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from qnm_fenicsx.bands import Band
from qnm_fenicsx.errors import InputError
from qnm_fenicsx.geometry.light import Dipole, PlaneWave, side_of
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.indicators import Faults, Indicators
from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.maxwell.revolution import RevolvedProblem
from qnm_fenicsx.modal.amplitudes import distance, shares
from qnm_fenicsx.modal.excitation import pump_drive
from qnm_fenicsx.modal.field import MeshField
from qnm_fenicsx.modal.mode_set import ModeSet
from qnm_fenicsx.modal.search import ModeSearch
from qnm_fenicsx.modal.waves import Drive, QuadratureRegions, Wave
from qnm_fenicsx.progress import progress
from qnm_fenicsx.response.accuracy import accuracy_warnings
from qnm_fenicsx.response.checks import field_faults, least_power, power_faults, telling_points
from qnm_fenicsx.response.columns import Columns, absent, power_columns, suffix_of
from qnm_fenicsx.response.depletion import deplete
from qnm_fenicsx.response.methods import FullWave, Method, Modal, ModesOnly
from qnm_fenicsx.response.multipoles import host_index
from qnm_fenicsx.response.radiators import require_scatterer
from qnm_fenicsx.response.request import Label, Request

METHODS: dict[str, type[Method]] = {"modal": Modal, "modes-only": ModesOnly, "full-wave": FullWave}
FULL_WAVE_BLOCK = 8  # frequencies whose fields are held at once
RECHECKED = 4  # points of a sweep, on which a mesh is improved before all are solved again
ROUGHLY = 1e-4  # the tolerance of solves that serve only to measure an error or a symmetry


class Response:
    """After a solve, `faults` holds what its checks found, and `doubts` its other warnings."""

    def __init__(
        self, search: ModeSearch, light: PlaneWave | Dipole, request: Request, bands: Sequence[Band]
    ) -> None:
        self.search, self.problem, self.light, self.request = search, search.problem, light, request
        self.k = self.problem.wavenumber(request.frequencies)
        self.bands, self.regions = bands, self._regions(self.problem, light)
        self.drive_at = partial(pump_drive, self.regions, light)
        self.faults, self.doubts = Faults(), list[str]()
        self.highest_orders = 0.0  # their share of any field of a body of revolution
        self._looked_at: list[tuple[float, float]] = []
        if request.method == "modes-only" and self.problem.shielded.any():
            raise InputError(
                'shapes of pec, or cut into it, need the method "modal" or "full-wave"'
            )
        if request.multipoles:
            frequencies = [np.linspace(*ends, len(self.k) + 2) for ends in request.ranges.values()]
            host_index(self.problem, self.problem.wavenumber(np.ravel(frequencies)))
        if request.method == "modal":
            searched = self._searched()
            is_flat = not self.regions.sources and not isinstance(light, Dipole)
            budget = search.budget(len(searched), () if is_flat else self._driven(), is_flat)
            modes = search.modes(searched, budget)
        else:
            modes = search.modes(bands if request.method == "modes-only" else ())
        self.method = METHODS[request.method](search, request.tolerance, modes)

    def _regions(self, problem: Problem, light: PlaneWave | Dipole) -> QuadratureRegions:
        request = self.request
        if request.radiates:
            problem = problem.for_radiation(problem.wavenumber(np.max([*request.ranges.values()])))
        return QuadratureRegions(problem, request.order, request.depletion, side_of(light))

    def _searched(self) -> list[Band]:
        return self.request.bands(self.bands)

    @property
    def worst_points(self) -> list[float]:
        """The pump frequencies at which the checks found the largest errors."""
        ranked = dict.fromkeys(pump for _, pump in sorted(self._looked_at, reverse=True))
        return self.problem.comm.bcast([*ranked][:RECHECKED])

    def _driven(self) -> list[int]:
        """The sectors that the pump reaches."""
        middle = len(self.k) // 2
        loads = self._pump(slice(max(middle - 1, 0), middle + 1)).loads(ROUGHLY)
        return self.search.groups.sectors.driven(loads.weights, loads.vectors)

    def _pump(self, rows: Any) -> Drive:
        jones = None if self.request.jones is None else self.request.jones[rows]
        return self.drive_at(self.k[rows], self.request.scale[rows], jones)

    def waves(self, rows: Any, method: Method | None = None) -> dict[Label, Wave]:
        method, harmonic = method or self.method, self.request.harmonic
        waves: dict[Label, Wave] = {1: method.wave(self._pump(rows))}
        if harmonic:
            waves[harmonic] = method.wave(waves[1].harmonic_drive(harmonic))
        return waves

    def spectrum(self) -> tuple[Columns, Columns, ModeSet | None]:
        """The columns of powers, those of the modes' amplitudes, and the modes."""
        request, problem, count = self.request, self.problem, len(self.k)
        modes = None if request.method == "full-wave" else self.method.modes
        blocks, parts, amplitudes = self._blocks(), [], []
        expected = len(request.ranges) * self.method.seconds(self.k)
        with progress(problem.comm, "Solving at each frequency", count, expected) as advance:
            for rows in blocks:
                waves, columns = self._solve(rows)
                parts.append(columns)
                if modes is not None and (self.regions.sources or waves[1].drive.point):
                    amplitudes.append(self._amplitudes(waves, modes))
                del waves
                advance(len(rows) * (len(blocks) > 1))
        pumps = {"pump_hz": request.frequencies}
        columns = pumps | _joined(parts, blocks)
        if (request.scale != 1).any():
            columns["amplitude_scale"] = request.scale
        self._warn(columns, modes)
        return columns, pumps | _joined(amplitudes, blocks) if amplitudes else {}, modes

    def _blocks(self) -> list[Array]:
        """The points whose fields are held at once."""
        rows, request = np.arange(len(self.k)), self.request
        if request.depletion or request.method == "modes-only":
            return [rows]
        if request.method == "full-wave":
            labels = rows // (FULL_WAVE_BLOCK * self.search.groups.count)
        else:
            labels = self.method.windows(self.k)
        return [rows[labels == label] for label in np.unique(labels)]

    def _single_wave(self) -> Wave:
        expected = len(self.request.ranges) * self.method.seconds(self.k)
        with progress(self.problem.comm, "Solving for the field", expected=expected):
            waves, columns = self._solve(slice(None))
        self._warn(columns, None)
        return [*waves.values()][-1]

    def _warn(self, columns: Columns, modes: ModeSet | None) -> None:
        self.doubts += accuracy_warnings(self.problem, self.request, columns, modes)

    def field(self) -> MeshField:
        return MeshField.of(self._single_wave(), 0)

    def radiating(self) -> Wave:
        require_scatterer(self.problem, "a far field")
        return self._single_wave()

    def _solve(self, rows: Any) -> tuple[dict[Label, Wave], Columns]:
        """The waves, and their columns."""
        waves, flags = self._waves_and_flags(rows)
        columns = power_columns(
            self.light, self.request.scale[rows], waves, self.request.multipoles
        )
        if "converged" in flags:
            columns = {n: np.where(flags["converged"], c, np.nan) for n, c in columns.items()}
        if not isinstance(self.method, ModesOnly):
            self._check(rows, waves, columns)
        return waves, columns | flags

    def _check(self, rows: Any, waves: dict[Label, Wave], columns: Columns) -> None:
        pumps, least = self.request.frequencies[rows], least_power(columns, len(waves[1].k))
        for wave in waves.values():
            found = self._check_field(wave, least)
            self._looked_at += [(faults.worst, pumps[row]) for row, faults in found.items()]
        self._check_powers({"pump_hz": pumps} | columns)

    def _check_field(self, wave: Wave, least: Array) -> dict[int, Faults]:
        found = field_faults(self._indicators(wave), wave, least)
        for faults in found.values():
            self.faults |= faults
        if isinstance(self.problem, RevolvedProblem) and len(wave.solution.basis):
            fields = wave.solution.coefficients[telling_points(wave)] @ wave.solution.basis
            self.highest_orders = max(self.highest_orders, self.problem.share_of_highest(fields))
        return found

    def _indicators(self, wave: Wave) -> Indicators:
        return self.search.indicators

    def _check_powers(self, columns: Columns) -> None:
        is_passive = not self.problem.structure.allows_gain
        self.faults |= power_faults(columns, is_passive, self.request.depletion)

    def _waves_and_flags(self, rows: Any) -> tuple[dict[Label, Wave], Columns]:
        request, flags = self.request, Columns()
        if request.depletion:
            sweep, upward = (self.k, request.scale), request.direction == "up"
            waves, flags = deplete(self.method, self.drive_at, sweep, request.harmonic, upward)
        else:
            waves = self.waves(rows)
        errors = {harmonic: wave.solution.error for harmonic, wave in waves.items()}
        if isinstance(self.method, ModesOnly) and (self.regions.sources or waves[1].drive.point):
            # The pure sum has no estimate of its own, so the complete expansion measures it.
            wholes = self.waves(rows, Modal(self.search, ROUGHLY, self.method.modes))
            self._check(rows, wholes, {})
            for harmonic, whole in wholes.items():
                partial = waves[harmonic].solution
                errors[harmonic] = distance(whole, partial.basis, partial.coefficients)
        return waves, flags | {f"truncation_error{suffix_of(n)}": e for n, e in errors.items()}

    def _amplitudes(self, waves: dict[Label, Wave], modes: ModeSet) -> Columns:
        columns = {}
        for harmonic, wave in waves.items():
            suffix, numbers = suffix_of(harmonic), np.flatnonzero(modes.kinds == "qnm")
            a, parts, remainder = shares(wave, modes.physical)
            for number, amplitude, share in zip(numbers, a.T, parts.T, strict=True):
                columns[f"re_a{suffix}_mode_{number}"] = amplitude.real
                columns[f"im_a{suffix}_mode_{number}"] = amplitude.imag
                columns[f"share{suffix}_mode_{number}"] = share
            columns[f"share{suffix}_remainder"] = remainder
        return columns


def _joined(parts: list[Columns], blocks: list[Array]) -> Columns:
    """A diffraction order may open part-way through a sweep, and has no power before."""
    names = dict.fromkeys(name for part in sorted(parts, key=len, reverse=True) for name in part)
    order = np.argsort(np.concatenate(blocks))
    return {
        name: np.concatenate(
            [
                part.get(name, np.full(len(rows), absent(name)))
                for part, rows in zip(parts, blocks, strict=True)
            ]
        )[order]
        for name in names
    }
