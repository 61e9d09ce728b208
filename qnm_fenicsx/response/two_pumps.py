"""The wave that two undepleted pumps make at a sum or a difference of their frequencies."""

from collections.abc import Sequence
from functools import cached_property
from math import comb
from typing import Any

import numpy as np

from qnm_fenicsx.bands import Band
from qnm_fenicsx.geometry.bloch import BlochVector
from qnm_fenicsx.geometry.light import PlaneWave
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.indicators import Indicators
from qnm_fenicsx.maxwell.sources import QuadratureRegion
from qnm_fenicsx.modal.excitation import pump_drive
from qnm_fenicsx.modal.mode_set import ModeSet
from qnm_fenicsx.modal.search import ModeSearch
from qnm_fenicsx.modal.waves import Drive, QuadratureRegions, Wave
from qnm_fenicsx.response.accuracy import accuracy_warnings
from qnm_fenicsx.response.checks import least_power
from qnm_fenicsx.response.columns import Columns, power_columns, total_power
from qnm_fenicsx.response.methods import FullWave, Method
from qnm_fenicsx.response.request import Label, Request
from qnm_fenicsx.response.response import METHODS, Response


class TwoPumps(Response):
    """`detuned` is the second light's Bloch vector less that of the first at the same frequency.

    Unless it is 0, each of the three waves has an operator of its own, on the same mesh.
    """

    def __init__(
        self,
        search: ModeSearch,
        lights: tuple[PlaneWave, PlaneWave],
        detuned: Array,
        request: Request,
        bands: Sequence[Band],
    ) -> None:
        assert request.mixing is not None
        self.mixing, self.second_light, self.detuned = request.mixing, lights[1], detuned
        super().__init__(search, lights[0], request, bands)
        self._searches = {self.regions: search}
        direct, second_regions = self._detuned_by(1, FullWave, self.second_light)
        self._mixed_method, self._mixed_regions = self.method, self.regions
        if detuned.any():
            kind = METHODS[request.method]
            self._mixed_method, self._mixed_regions = self._detuned_by(
                self.mixing[1], kind, lights[0]
            )
        k = self.problem.wavenumber(np.array([request.second]))
        self.second = direct.wave(pump_drive(second_regions, self.second_light, k, np.ones(1)))
        columns = power_columns(self.second_light, np.ones(1), {1: self.second})
        self._check_field(self.second, least_power(columns, 1))
        self._check_powers({"pump_hz": np.array([request.second])} | columns)
        self._taken = float(total_power(columns, 1)[0])

    def _detuned_by(
        self, multiple: int, kind: type[Method], light: PlaneWave
    ) -> tuple[Method, QuadratureRegions]:
        search, problem = self.search, self.problem
        if self.detuned.any():
            bloch = BlochVector(problem.bloch.eta, multiple * self.detuned)
            problem = problem.varied(problem.structure, problem.grid, bloch)
            search = ModeSearch(problem, search.options, search.min_q)
        self._searches[regions := self._regions(problem, light)] = search
        return kind(search, self.request.tolerance, search.modes(())), regions

    def _searched(self) -> list[Band]:
        return self.request.bands(self.bands, *["mixed"] * int(self.detuned.any()))

    def _indicators(self, wave: Wave) -> Indicators:
        return self._searches[wave.drive.regions].indicators

    @cached_property
    def _second_fields(self) -> list[Array]:
        return [
            self.second.electric(region, slice(1)) for region in self.second.drive.regions.mixers
        ]

    def waves(self, rows: Any, method: Method | None = None) -> dict[Label, Wave]:
        pump, mixers = self.method.wave(self._pump(rows)), self._mixed_regions.mixers
        twins = dict(
            zip(mixers, zip(self.regions.mixers, self._second_fields, strict=True), strict=True)
        )
        wavenumbers = np.broadcast_arrays(pump.k, self.second.k)
        # A wave that counts negatively enters as its conjugate.
        factors = [(i, np.sign(n)) for i, n in enumerate(self.mixing) for _ in range(abs(n))]
        ways = comb(len(factors), abs(self.mixing[0]))

        def generated(region: QuadratureRegion, rows: slice) -> Array:
            own = pump.electric(twins[region][0], rows), twins[region][1]
            fields = [own[i] if sign > 0 else own[i].conj() for i, sign in factors]
            inputs = [sign * wavenumbers[i][rows] for i, sign in factors]
            return ways * mixers[region].generation(inputs, *fields)

        k = self.problem.wavenumber(self.request.mixed[rows])
        return {
            1: pump,
            "mixed": self._mixed_method.wave(Drive(self._mixed_regions, k, impressed=generated)),
        }

    def spectrum(self) -> tuple[Columns, Columns, ModeSet | None]:
        columns, amplitudes, modes = super().spectrum()
        return columns | {"mixed_hz": self.request.mixed}, amplitudes, modes

    def _amplitudes(self, waves: dict[Label, Wave], modes: ModeSet) -> Columns:
        return super()._amplitudes({1: waves[1]} if self.detuned.any() else waves, modes)

    def _warn(self, columns: Columns, modes: ModeSet | None) -> None:
        self.doubts += accuracy_warnings(self.problem, self.request, columns, modes, self._taken)
