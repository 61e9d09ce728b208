"""A model's modes, spectra and fields, each checked, on a mesh that improves until they pass."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np

from qnm_fenicsx import improvement
from qnm_fenicsx.bands import Band
from qnm_fenicsx.improvement import Outcome
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.meshing.corners import ill_posed_corners
from qnm_fenicsx.modal.checks import mode_faults
from qnm_fenicsx.modal.mode_set import ModeSet, quality_factor
from qnm_fenicsx.modal.unfolded import without_folded
from qnm_fenicsx.parallel import warn
from qnm_fenicsx.process import one_thread
from qnm_fenicsx.response.request import Request
from qnm_fenicsx.response.response import Response
from qnm_fenicsx.results.fields import Field
from qnm_fenicsx.results.jones import Jones
from qnm_fenicsx.results.modes import Modes
from qnm_fenicsx.results.radiation import Radiation
from qnm_fenicsx.results.spectrum import Spectrum
from qnm_fenicsx.stages import Stages
from qnm_fenicsx.storage.modes import StoredModes


class Solving(Stages):
    _variant: "Solving | None" = None
    _both: "Solving | None" = None  # in 2D, with both polarisations
    _is_stored = False
    unmended = 0.0  # the error that the last result's checks found, if they failed

    @one_thread()
    def modes(self, bands: tuple[Band, ...]) -> Modes:
        def solve() -> Outcome[ModeSet]:
            modes = self.search.modes(bands)
            modes = without_folded(modes, {})[0] if self.is_bare else modes
            allowed = improvement.allowed_in_frequency(self.grid.accuracy)
            faults = mode_faults(self.search.indicators, modes, allowed)
            return Outcome(modes, faults, allowed, self.search.doubts(modes))

        frequencies = np.concatenate([np.geomspace(*band, 33) for band in bands])
        most = min(improvement.MOST_MODE_ROUNDS, improvement.MOST_ROUNDS[self.resolution.dimension])
        return self._listed(self._checked(solve, frequencies, most, "the modes' frequencies or Q"))

    def _listed(self, modes: ModeSet) -> Modes:
        if self.light is None and self.dimension == 2:
            kinds = self.search.classifier.polarizations(modes.pairs.right)
            modes = modes.with_columns(polarization=kinds)
        return Modes(modes, self.axis)

    @one_thread()
    def load(self, path: str | PathLike[str]) -> Modes:
        stored = StoredModes(self.comm, path)
        # With no light, the first release found and stored the TM modes alone.
        is_half = self.light is None and (self.kind, stored.grid.kind) == ("both", "TM")
        stored.check_fits(self.resolution, "TM" if is_half else self.kind)
        self._use(stored.grid)
        self._is_stored = True
        modes = stored.read(self.problem, self.solver)
        if is_half:
            modes = replace(modes, notes=(*modes.notes, f"{path} holds the TM modes alone"))
        if modes.min_q <= self.min_q:
            is_wanted = np.abs(quality_factor(modes.frequencies)) >= self.min_q
            self.search.found.append(replace(modes[is_wanted], bands=modes.bands))
        return self._listed(modes)

    def spectrum(self, request: Request) -> Spectrum:
        columns, amplitudes, found = self._respond(request, Response.spectrum)
        if self.is_bare and found is not None:
            found, amplitudes = without_folded(found, amplitudes)
        modes, dimension = None if found is None else Modes(found, self.axis), self.dimension
        if self.is_bare:
            period, dimension = self.structure.periods[0], 1
            columns |= {name: c / period for name, c in columns.items() if name.startswith("p_")}
        details = request.method, request.harmonic, modes, dimension, self.comm
        return Spectrum(columns, *details, amplitudes, self.axis)

    def field(self, request: Request) -> Field:
        field = self._respond(request, Response.field)
        return Field(field.frequency, field)

    def radiation(self, request: Request) -> Radiation:
        return Radiation(self._respond(request, Response.radiating))

    def jones(self, request: Request, basis: str, order: tuple[int, ...]) -> Jones:
        """Each frequency is lit twice, so that both polarisations share every factorisation."""
        count = len(request.frequencies)
        twice = replace(
            request,
            frequencies=request.frequencies.repeat(2),
            scale=np.ones(2 * count),
            jones=np.tile(np.eye(2), (count, 1)),
        )
        if self.kind in ("TM", "TE") and self._both is None:
            self._both = replace(self, light=replace(self.light, polarization=(1, 1)))
        return Jones.of((self._both or self).spectrum(twice), basis, order, self.comm)

    def _respond[T](self, request: Request, wanted: Callable[[Response], T]) -> T:
        stages = self.lit(request)
        result = stages.respond(request, wanted)
        self.unmended = stages.unmended
        return result

    @one_thread()
    def respond[T](self, request: Request, wanted: Callable[[Response], T]) -> T:
        frequencies = np.outer([1, request.harmonic or 1], request.frequencies).ravel()
        most = improvement.MOST_ROUNDS[self.resolution.dimension]
        solve = partial(self._attempt, request, wanted)
        return self._checked(solve, frequencies, most, "the powers and fields")

    def _attempt(self, request: Request, wanted: Callable[[Response], Any]) -> Outcome[Any]:
        response = Response(self.search, self.light, request, self.bands)
        result, allowed = wanted(response), improvement.allowed_in_power(self.grid.accuracy)
        few = request.cut_to(response.worst_points)
        recheck = partial(self._attempt, few, Response.spectrum) if few else None
        return Outcome(result, response.faults, allowed, response.doubts, recheck)

    def _checked[T](
        self, solve: Callable[[], Outcome[T]], frequencies: Array, most: int, subject: str
    ) -> T:
        """Solve, and improve the mesh until the checks pass; or else say what is left."""
        corners = list(ill_posed_corners(self.grid, self.resolution, frequencies))
        limit = "The mesh of the stored modes was kept" * self._is_stored
        rounds, outcome = most * (not corners and not limit), self._agreed(solve())
        while outcome.fails and rounds and not limit:
            trial, before = outcome, rounds
            while trial.fails and rounds and not (limit := self._improve(trial)):
                rounds -= 1
                if outcome.recheck is None or not rounds:
                    break
                trial = self._agreed(outcome.recheck())
            if rounds < before:
                outcome = self._agreed(solve())
        self.unmended = outcome.faults.worst * bool(corners or self._doubts or outcome.fails)
        doubts = corners + outcome.doubts + self._doubts
        if outcome.fails and not corners:
            limit = limit or "Improving it unasked was not enough"
            doubts.append(improvement.complaint(self.problem, outcome, subject, limit))
        for message in doubts:
            warn(self.comm, message)
        return outcome.result

    def _agreed[T](self, outcome: Outcome[T]) -> Outcome[T]:
        """Ranks must agree on every branch, whatever their rounding."""
        return replace(outcome, faults=self.comm.bcast(outcome.faults))

    def lit(self, request: Request) -> "Solving":
        """At the light's angle, whatever the modes' Bloch vector.

        Under a dispersive prism, a harmonic needs its own, as it keeps the pump's wave vector.
        """
        if self.bloch_vector is not None:
            self._variant = self._variant or replace(self, bloch_vector=None)
            return self._variant.lit(request)
        if not (request.harmonic and self.resolution.bloch.prism):
            return self
        harmonic = request.harmonic, request.seam(self.bands)
        if self._variant is None or self._variant.harmonic != harmonic:
            self._variant = replace(self, harmonic=harmonic)
        return self._variant
