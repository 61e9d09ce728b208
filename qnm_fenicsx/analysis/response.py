"""From light to a spectrum: the pump, its harmonic, and the warnings that they deserve."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qnm_fenicsx.analysis.cautions import cautions
from qnm_fenicsx.analysis.columns import Columns, power_columns, suffix_of
from qnm_fenicsx.analysis.far_field import FarField
from qnm_fenicsx.analysis.request import Request
from qnm_fenicsx.analysis.spectrum import Spectrum
from qnm_fenicsx.errors import InputError
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.light import Dipole, PlaneWave
from qnm_fenicsx.modal.depletion import deplete
from qnm_fenicsx.modal.excitation import pump_drive
from qnm_fenicsx.modal.expansion import distance, shares
from qnm_fenicsx.modal.field import Field
from qnm_fenicsx.modal.methods import FullWave, Method, Modal, ModesOnly
from qnm_fenicsx.modal.modes import Modes
from qnm_fenicsx.modal.search import ModeSearch
from qnm_fenicsx.modal.waves import Sites, Wave
from qnm_fenicsx.options import Band
from qnm_fenicsx.parallel import warn
from qnm_fenicsx.progress import progress

METHODS: dict[str, type[Method]] = {"modal": Modal, "modes-only": ModesOnly, "full-wave": FullWave}
FULL_WAVE_BLOCK = 8  # frequencies whose fields are held at once


class Response:
    def __init__(
        self, search: ModeSearch, light: PlaneWave | Dipole, request: Request, bands: Sequence[Band]
    ) -> None:
        self.search, self.problem, self.light, self.request = search, search.problem, light, request
        self.k = self.problem.wavenumber(request.frequencies)
        self.sites = Sites(self.problem, request.harmonic, kerr=request.depletion)
        self.drive_at = partial(pump_drive, self.sites, light)
        self._check_regions()
        if request.method == "modal":
            searched = request.bands(bands)
            is_flat = not self.sites.sources and not isinstance(light, Dipole)
            budget = search.budget(len(searched), () if is_flat else self._driven(), is_flat)
            modes = search.modes(searched, budget)
        else:
            modes = search.modes(bands if request.method == "modes-only" else ())
        self.method = METHODS[request.method](search, request.tolerance, modes)

    def _driven(self) -> list[int]:
        """The sectors that the pump reaches."""
        middle = slice(len(self.k) // 2, len(self.k) // 2 + 1)
        loads = self.drive_at(self.k[middle], self.request.scale[middle]).loads(1e-3)
        return self.search.teams.sectors.driven(loads.weights, loads.vectors)

    def _check_regions(self) -> None:
        """A plane wave's scattered field needs the stack's own field wherever there are shapes."""
        problem = self.problem
        if isinstance(self.light, PlaneWave) and problem.has_conducting_shapes:
            raise InputError(
                "a plane wave's spectrum cannot be computed with shapes of pec, or shapes cut into "
                "pec. Use a metal in its place; modes and dipoles work as they are"
            )

    def waves(self, rows: Any, method: Method | None = None) -> dict[int, Wave]:
        method, harmonic = method or self.method, self.request.harmonic
        waves = {1: method.wave(self.drive_at(self.k[rows], self.request.scale[rows]))}
        if harmonic:
            waves[harmonic] = method.wave(waves[1].harmonic_drive(harmonic))
        return waves

    def spectrum(self) -> Spectrum:
        request, problem, count = self.request, self.problem, len(self.k)
        modes = None if request.method == "full-wave" else self.method.modes
        groups, parts, amplitudes = self._groups(), [], []
        with progress(problem.comm, "Solving at each frequency", count) as advance:
            for rows in groups:
                waves, flags = self._solve(rows)
                columns = power_columns(self.light, request.scale[rows], waves)
                if "converged" in flags:
                    columns = {
                        n: np.where(flags["converged"], c, np.nan) for n, c in columns.items()
                    }
                parts.append(columns | flags)
                if modes is not None and (self.sites.sources or waves[1].drive.point):
                    amplitudes.append(self._amplitudes(waves, modes))
                del waves
                advance(len(rows) * (len(groups) > 1))
        pumps = {"pump_hz": request.frequencies}
        columns = pumps | _joined(parts, groups)
        if (request.scale != 1).any():
            columns["amplitude_scale"] = request.scale
        for message in cautions(problem, request, columns, modes):
            warn(problem.comm, message)
        return Spectrum(
            columns,
            request.method,
            request.harmonic,
            modes,
            problem.dimension,
            problem.comm,
            pumps | _joined(amplitudes, groups) if amplitudes else {},
        )

    def _groups(self) -> list[Array]:
        """The points whose fields are held at once."""
        rows, request = np.arange(len(self.k)), self.request
        if request.depletion or request.method == "modes-only":
            return [rows]
        if request.method == "full-wave":
            labels = rows // (FULL_WAVE_BLOCK * self.search.teams.count)
        else:
            labels = self.method.windows(self.k)
        return [rows[labels == label] for label in np.unique(labels)]

    def field(self) -> Field:
        wave = self.waves(slice(None))[self.request.harmonic or 1]
        incident, carrier = wave.drive.incident, self.problem.carrier(wave.k)

        def background(points: Array, level: int) -> Array:
            assert incident is not None
            return incident.envelope(points, level, carrier, slice(None), np.arange(6))[0]

        vector = wave.solution.coefficients[0] @ wave.solution.basis
        frequency = float(self.problem.frequency(wave.k[0]))
        return Field(frequency, self.problem, vector, 1, background if incident else None)

    def far_field(self, directions: ArrayLike) -> Array:
        frequencies = (self.request.harmonic or 1) * self.request.frequencies
        pattern = FarField(self.problem, directions, frequencies)
        return pattern.of(self.waves(slice(None))[self.request.harmonic or 1])

    def _solve(self, rows: Any) -> tuple[dict[int, Wave], Columns]:
        request, flags = self.request, {}
        if request.depletion:
            sweep, upward = (self.k, request.scale), request.direction == "up"
            waves, flags["converged"] = deplete(
                self.method, self.drive_at, sweep, request.harmonic, upward
            )
        else:
            waves = self.waves(rows)
        errors = {harmonic: wave.solution.error for harmonic, wave in waves.items()}
        if isinstance(self.method, ModesOnly) and (self.sites.sources or waves[1].drive.point):
            # The pure sum has no estimate of its own, so the complete expansion measures it.
            for harmonic, whole in self.waves(
                rows, Modal(self.search, 1e-4, self.method.modes)
            ).items():
                partial = waves[harmonic].solution
                errors[harmonic] = distance(whole, partial.basis, partial.coefficients)
        return waves, flags | {f"truncation_error{suffix_of(n)}": e for n, e in errors.items()}

    def _amplitudes(self, waves: dict[int, Wave], modes: Modes) -> Columns:
        columns = {}
        for harmonic, wave in waves.items():
            suffix, numbers = suffix_of(harmonic), np.flatnonzero(modes._kinds == "qnm")
            a, parts, remainder = shares(wave, modes.physical)
            for number, amplitude, share in zip(numbers, a.T, parts.T, strict=True):
                columns[f"re_a{suffix}_mode_{number}"] = amplitude.real
                columns[f"im_a{suffix}_mode_{number}"] = amplitude.imag
                columns[f"share{suffix}_mode_{number}"] = share
            columns[f"share{suffix}_remainder"] = remainder
        return columns


def _joined(parts: list[Columns], groups: list[Array]) -> Columns:
    """A diffraction order may open part-way through a sweep, and has no power before."""
    names = dict.fromkeys(name for part in sorted(parts, key=len, reverse=True) for name in part)
    order = np.argsort(np.concatenate(groups))
    return {
        name: np.concatenate(
            [part.get(name, np.zeros(len(rows))) for part, rows in zip(parts, groups, strict=True)]
        )[order]
        for name in names
    }
