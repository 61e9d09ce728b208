"""A model's modes, spectra and fields, each checked, on a mesh that improves until they pass."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import methodcaller
from os import PathLike
from typing import Any

import numpy as np

from qnm_fenicsx import improvement
from qnm_fenicsx.bands import Band
from qnm_fenicsx.errors import InputError
from qnm_fenicsx.geometry.light import Dipole
from qnm_fenicsx.improvement import Outcome
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.azimuthal import dipole_orders, highest_mode_order, lit_orders, signed
from qnm_fenicsx.meshing.corners import ill_posed_corners
from qnm_fenicsx.modal.checks import mode_faults
from qnm_fenicsx.modal.mode_set import ModeSet, quality_factor
from qnm_fenicsx.modal.unfolded import without_folded
from qnm_fenicsx.parallel import warn
from qnm_fenicsx.process import one_thread
from qnm_fenicsx.response.columns import Columns
from qnm_fenicsx.response.pulses import PulseResponse
from qnm_fenicsx.response.request import Request
from qnm_fenicsx.response.response import Response
from qnm_fenicsx.response.two_pumps import TwoPumps
from qnm_fenicsx.results.fields import Field
from qnm_fenicsx.results.jones import Jones
from qnm_fenicsx.results.modes import Modes
from qnm_fenicsx.results.pulse import Pulse
from qnm_fenicsx.results.radiation import Radiation
from qnm_fenicsx.results.spectrum import Spectrum
from qnm_fenicsx.stages import Stages
from qnm_fenicsx.storage.modes import StoredModes

ORDERS_LEFT_OUT = (
    "more modes may have azimuthal orders that the light does not reach. For all of them, call "
    "model.modes(), or give a band in [modes]"
)
LOOKED_AT = 33  # frequencies of a band, at which corners are judged
MOST_WIDENINGS = 2  # of the azimuthal orders, each by half


def _wider(highest: int) -> int:
    return highest + max(highest // 2, 2)


class Solving(Stages):
    _variant: "Solving | None" = None
    _both: "Solving | None" = None  # in 2D, with both polarisations
    _is_stored = False
    unmended = 0.0  # the error that the last result's checks found, if they failed

    @one_thread()
    def modes(self, bands: tuple[Band, ...]) -> Modes:
        def solve() -> Outcome[ModeSet]:
            modes = self._all_modes(bands)
            modes = without_folded(modes, {})[0] if self.is_bare else modes
            allowed = improvement.allowed_in_frequency(self.grid.accuracy)
            faults = mode_faults(self.search.indicators, modes, allowed)
            return Outcome(modes, faults, allowed, self.search.doubts(modes))

        frequencies = np.concatenate([np.geomspace(*band, LOOKED_AT) for band in bands])
        most = min(improvement.MOST_MODE_ROUNDS, improvement.MOST_ROUNDS[self.resolution.dimension])
        return self._listed(self._checked(solve, frequencies, most, "the modes' frequencies or Q"))

    def _all_modes(self, bands: tuple[Band, ...]) -> ModeSet:
        """Of a body of revolution, in orders that reach beyond the last one with a mode."""
        if self.turned_about is None or self.only_orders:
            return self.search.modes(bands)
        highest, is_cut = max(highest_mode_order(self.resolution, band) for band in bands)
        for attempt in range(MOST_WIDENINGS + 1):
            self._include(signed(range(highest + 1)))
            modes, highest = self.search.modes(bands), max(self.orders)
            is_open = np.abs(modes.physical.columns["azimuthal_order"]).max(initial=0) == highest
            if is_cut or not is_open or attempt == MOST_WIDENINGS:
                break
            highest, self.search.found = _wider(highest), []
        note = (
            f"more modes may have azimuthal orders above {highest}, as where a metal's ε is minus "
            "its neighbour's. Ask for them with azimuthal_orders"
        )
        return replace(modes, notes=(*modes.notes, note)) if is_cut or is_open else modes

    def _listed(self, modes: ModeSet) -> Modes:
        if self.light is None and self.dimension == 2:
            kinds = self.search.classifier.polarizations(modes.pairs.right)
            modes = modes.with_columns(polarization=kinds)
        return Modes(modes, self.axis)

    @one_thread()
    def load(self, path: str | PathLike[str]) -> Modes:
        stored = StoredModes(self.comm, path)
        if (stored.grid.axis is None) != (self.turned_about is None):
            self._pose(may_revolve=stored.grid.axis is not None)
        self.orders = stored.orders
        # With no light, the first release found and stored the TM modes alone.
        is_half = self.light is None and (self.kind, stored.grid.kind) == ("both", "TM")
        stored.check_fits(self.described, "TM" if is_half else self.kind, self.turned_about)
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
        return self._spectrum(request, *self._respond(request, methodcaller("spectrum")))

    def pulse(self, request: Request) -> Pulse:
        shot, columns, modes = self._respond(request, methodcaller("shot"))
        return Pulse(self._spectrum(request, columns, {}, modes), shot, self._cell, self.comm)

    @property
    def _cell(self) -> float:
        return self.structure.periods[0] if self.is_bare else 1.0

    def _spectrum(
        self, request: Request, columns: Columns, amplitudes: Columns, found: ModeSet | None
    ) -> Spectrum:
        if self.is_bare and found is not None:
            found, amplitudes = without_folded(found, amplitudes)
        searched = request.bands(self.bands)
        if found is not None and self.turned_about and not all(map(self.search.covers, searched)):
            found = replace(found, notes=(*found.notes, ORDERS_LEFT_OUT))
        modes, dimension = None if found is None else Modes(found, self.axis), self.dimension
        columns |= {
            n: c / self._cell for n, c in columns.items() if n.startswith(("p_", "energy_"))
        }
        details = (
            request.method,
            request.harmonic,
            modes,
            1 if self.is_bare else dimension,
            self.comm,
        )
        return Spectrum(columns, *details, amplitudes, self.axis)

    def field(self, request: Request) -> Field:
        field = self._respond(request, Response.field)
        return Field(field.frequency, field)

    def radiation(self, request: Request) -> Radiation:
        return Radiation(self._respond(replace(request, radiates=True), Response.radiating))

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
        count = LOOKED_AT if request.envelopes or request.mixing else 0
        frequencies = np.append(
            np.outer([1, request.harmonic or 1], request.frequencies),
            [np.linspace(*ends, count) for ends in request.ranges.values()],
        )
        most = improvement.MOST_ROUNDS[self.resolution.dimension]
        if self.turned_about is not None:
            self._include(self._orders_for(request))
        solve = partial(self._attempt, request, wanted)
        return self._checked(solve, frequencies, most, "the powers and fields")

    def _orders_for(self, request: Request) -> tuple[int, ...]:
        if isinstance(self.light, Dipole):
            return dipole_orders(self.resolution, self.grid, request.tolerance)
        first, second = request.mixing or (request.harmonic or 1, 0)
        factors = [(self.light, request.ranges[1])] * abs(first)
        factors += [(self.second_light, (request.second, request.second))] * abs(second)
        orders = lit_orders(self.structure, factors, request.tolerance)
        # Each mixing of the waves that result adds two more.
        return signed([*orders, *(abs(m) + 4 for m in orders)]) if request.depletion else orders

    def _response(self, request: Request) -> Response:
        if request.mixing and self.second_light:
            lights = self.light, self.second_light
            return TwoPumps(self.search, lights, self.detuned, request, self.bands)
        kind = PulseResponse if request.envelopes else Response
        return kind(self.search, self.light, request, self.bands)

    def _attempt(self, request: Request, wanted: Callable[[Response], Any]) -> Outcome[Any]:
        # Mixing can feed azimuthal orders that the light itself hardly has.
        lights = filter(None, (self.light, self.second_light))
        may_spread = request.depletion or (request.order and any(light.angle for light in lights))
        for attempt in range(MOST_WIDENINGS + 1):
            response = self._response(request)
            result, allowed = wanted(response), improvement.allowed_in_power(self.grid.accuracy)
            missed = self.comm.bcast(response.highest_orders) ** 2
            if not may_spread or missed <= request.tolerance:
                break
            if attempt < MOST_WIDENINGS:
                self._include(signed(range(_wider(max(self.orders)) + 1)))
            elif missed > allowed:
                response.doubts.append(
                    f"the last azimuthal orders still hold {missed:.1e} of the power"
                )
        few = request.cut_to(response.worst_points)
        recheck = partial(self._attempt, few, methodcaller("spectrum")) if few else None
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
        if request.envelopes:
            raise InputError(
                "the harmonic of an oblique pulse has no one Bloch vector under a medium whose "
                "index depends on frequency. Give the medium one index"
            )
        harmonic = request.harmonic, request.seam(self.bands)
        if self._variant is None or self._variant.harmonic != harmonic:
            self._variant = replace(self, harmonic=harmonic)
        return self._variant
