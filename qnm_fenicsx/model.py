"""A structure with its light: the one object from which modes and spectra come."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from qnm_fenicsx import limits, validation
from qnm_fenicsx.axes import axis_named
from qnm_fenicsx.bands import Band, is_within, parse_bands, require_within
from qnm_fenicsx.environment import require_stack
from qnm_fenicsx.errors import InputError, SolveError, positive
from qnm_fenicsx.geometry.light import Dipole, PlaneWave
from qnm_fenicsx.geometry.structure import Structure
from qnm_fenicsx.options import METHODS, TIGHTEST, MeshOptions, SolverOptions
from qnm_fenicsx.parallel import together, warn
from qnm_fenicsx.reading.text import located
from qnm_fenicsx.response.request import DEFAULT_TOLERANCE, Request, checked_request, mixed, pulsed

if TYPE_CHECKING:
    from qnm_fenicsx.maxwell.problem import Problem
    from qnm_fenicsx.results.fields import Field
    from qnm_fenicsx.results.jones import Jones
    from qnm_fenicsx.results.modes import Modes
    from qnm_fenicsx.results.pulse import Pulse
    from qnm_fenicsx.results.radiation import Radiation
    from qnm_fenicsx.results.spectrum import Spectrum
    from qnm_fenicsx.solving import Solving

MOST_LEVELS = 4  # each finer model takes several times as long as the last
MINOR_SHARE = 1 / 30  # of an error, for a second source of it that should not show


@dataclass(frozen=True, eq=False)
class Model:
    """A structure with its light. Nothing is solved until needed. Every method is collective.

    Args:
        structure: A `Structure`.
        light: A `PlaneWave`, a `Dipole`, or None for modes alone.
        band: (low, high) in Hz, or a list of such, holding every frequency that will be asked for,
            harmonics included. The mesh is made for it. A pulse or two pumps widen it as they need.
        min_q: Modes of a lower Q are not searched for.
        bloch_vector: In rad/m. The modes are then taken at it, not at the light's angle.
        mesh: `MeshOptions`.
        solver: `SolverOptions`.
        comm: An MPI communicator; by default the world.
        axis: The unit in which results are shown: "THz", "nm", "um", "eV" or "1/cm".
        second_light: A `PlaneWave` with its `frequency`, to mix with the first.
    """

    structure: Structure
    light: PlaneWave | Dipole | None = None
    _: KW_ONLY
    band: Any
    min_q: float = 5.0
    bloch_vector: Sequence[float] | None = None
    mesh: MeshOptions = field(default_factory=MeshOptions)
    solver: SolverOptions = field(default_factory=SolverOptions)
    comm: Any = field(default=None, repr=False)
    axis: str = "THz"
    second_light: PlaneWave | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.structure, Structure):
            raise InputError("a Model begins with a Structure")
        if not isinstance(self.light, PlaneWave | Dipole | None):
            raise InputError("light must be a PlaneWave or a Dipole")
        validation.check_lights(self.light, self.second_light)
        if positive("min_q", self.min_q) < 0.5:
            raise InputError(f"min_q must be at least 0.5, not {self.min_q:g}")
        axis_named(self.axis)
        object.__setattr__(self, "comm", MPI.COMM_WORLD if self.comm is None else self.comm)
        validation.check_materials(self.structure, self._bands, self.solver.max_poles)

    @cached_property
    def _bands(self) -> tuple[Band, ...]:
        return parse_bands(self.band)

    @cached_property
    def _posed(self) -> Structure:
        return validation.posed(self.structure, self.light, self._bands)

    @cached_property
    def stages(self) -> "Solving":
        """For the package's own use."""
        require_stack()
        from qnm_fenicsx.solving import Solving

        posed = self._posed, self.light, self._bands, self.min_q, self.bloch_vector
        is_bare = self._posed is not self.structure
        return Solving(
            *posed,
            self.mesh,
            self.solver,
            self.comm,
            is_bare,
            self.axis,
            second_light=self.second_light,
        )

    @property
    def problem(self) -> "Problem":
        """For experts: `.space`, `.forms`, `.operator`, `.block_system()`."""
        return self.stages.problem

    def size(self) -> limits.Size:
        """The cells, unknowns and estimated memory. Meshes, but assembles and solves nothing."""
        return self.stages.size

    def plot_mesh(self) -> Any:
        """A picture of the mesh with its PMLs, and of the light. Solves nothing.

        Returns the figure on rank 0, and None elsewhere.
        """
        from qnm_fenicsx.plotting.structure import plot_cells

        grid = self.stages.grid
        with together(self.comm):
            if self.comm.rank:
                return None
            light = self.light if grid.axis is None else None
            meshed = self.stages.resolution.structure
            figure = plot_cells(meshed, grid.cells, grid.unit, light, with_edges=True)
            for ax in figure.axes if grid.axis is not None else ():
                ax.set(xlabel=f"ρ{ax.get_xlabel()[1:]}", ylabel=f"z{ax.get_ylabel()[1:]}")
            return figure

    def modes(self, band: Any = None, *, azimuthal_orders: Sequence[int] | None = None) -> "Modes":
        """Every mode with its real part in the band, and with Q ≥ `min_q`.

        Args:
            band: (low, high) in Hz, or a list of such; by default the model's.
            azimuthal_orders: Of a body of revolution, those to search alone. Each stands for ±m.

        Returns:
            `Modes`.

        Raises:
            InputError: If the band is not within the model's, or memory would run out.
            SolveError: If the modes do not converge.
        """
        bands = self._bands if band is None else parse_bands(band)
        for wanted in bands:
            require_within("the band of modes", wanted, self._bands)
        if azimuthal_orders is None:
            return self.stages.modes(bands)
        orders = validation.whole_numbers("azimuthal_orders", azimuthal_orders)
        return replace(self.stages, only_orders=orders).modes(bands)

    def load_modes(self, path: str | PathLike[str]) -> "Modes":
        """Take the mesh and the modes from a file, in place of solving for them.

        Args:
            path: A file of `Modes.save`.

        Returns:
            `Modes`, which later spectra use.

        Raises:
            InputError: If the file is damaged, or is of another model.
        """
        return self.stages.load(path)

    def spectrum(
        self,
        frequencies: ArrayLike,
        *,
        harmonic: int | None = None,
        method: str = "modal",
        tolerance: float | None = None,
        depletion: bool = False,
        direction: str = "up",
        scale: ArrayLike = 1.0,
        multipoles: bool = False,
        mixing: Sequence[int] | None = None,
        duration: ArrayLike | None = None,
    ) -> "Spectrum":
        """The powers at each pump frequency, and at its harmonic; of a pulse, the energies.

        Args:
            frequencies: Of the pump, in Hz; of a pulse, its carriers.
            harmonic: 2 or 3 for that harmonic; None for the pump alone.
            method: "modal" (modes and a remainder), "modes-only" (the pure sum) or "full-wave".
            tolerance: On the relative error that the expansion leaves; by default 1e-6.
            depletion: Solve the pump and the harmonic together, from point to point.
            direction: "up" or "down" in frequency, or at one frequency in `scale`, for that.
            scale: Multiplies the light's amplitude. An array of them sweeps the power.
            multipoles: Add the power of a single scatterer's multipoles, up to the octupoles.
            mixing: The multiples of the two lights' frequencies, as (2, -1) for 2 f₁ − f₂.
            duration: Of a Gaussian pulse, in place of the light's. An array of them sweeps it.

        Returns:
            A `Spectrum`.

        Raises:
            InputError: If a frequency is outside the band, or the model cannot have this spectrum.
            SolveError: If the field does not converge.
        """
        options = tolerance, depletion, direction, scale, multipoles
        request = self._request(frequencies, harmonic, method, *options, mixing=mixing)
        return self._solved("spectrum", pulsed(request, self.light, duration))

    def pulse(
        self,
        carrier: float,
        *,
        harmonic: int | None = None,
        method: str = "modal",
        tolerance: float | None = None,
    ) -> "Pulse":
        """The spectra, the fields and the modes' amplitudes against time, for the light's pulse.

        Args:
            carrier: In Hz.
            harmonic: 2 or 3 for that harmonic; None for the pump alone.
            method: "modal" or "full-wave".
            tolerance: As for `spectrum`.

        Returns:
            A `Pulse`.
        """
        request = self._request(positive("carrier", carrier), harmonic, method, tolerance)
        if not (request := pulsed(request, self.light, None)).envelopes:
            raise InputError("the light is no pulse: give it a duration or a spectrum")
        return self._solved("pulse", request)

    def third_harmonic(self, frequencies: ArrayLike, **options: Any) -> "Spectrum":
        """`spectrum` at the pump `frequencies`, in Hz, with its `options` and harmonic=3."""
        return self.spectrum(frequencies, harmonic=3, **options)

    def second_harmonic(self, frequencies: ArrayLike, **options: Any) -> "Spectrum":
        """`spectrum` at the pump `frequencies`, in Hz, with its `options` and harmonic=2."""
        return self.spectrum(frequencies, harmonic=2, **options)

    def field(
        self, frequency: float, *, harmonic: int | None = None, mixing: Sequence[int] | None = None
    ) -> "Field":
        """The total field of steady light, by a full-wave solve.

        Args:
            frequency: Of the pump, in Hz.
            harmonic: 2 or 3 for that harmonic; None for the pump alone.
            mixing: As for `spectrum`, for the mixed wave.

        Returns:
            A `Field`.
        """
        request = self._request(
            positive("frequency", frequency), harmonic, "full-wave", mixing=mixing
        )
        if isinstance(self.light, Dipole):
            warn(self.comm, "a dipole's field is singular, and wrong within a few cells of it")
        return self._solved("field", request)

    def far_field(
        self, frequency: float, directions: ArrayLike, *, harmonic: int | None = None
    ) -> Any:
        """The power that a scatterer or a dipole sends into a unit angle.

        Args:
            frequency: Of the pump, in Hz.
            directions: In 2D, angles from x towards y, in radians. In 3D, vectors shaped (..., 3).
            harmonic: 2 or 3 for that harmonic; None for the pump alone.

        Returns:
            An array, in W/m/rad (2D) or W/sr (3D).
        """
        return self.radiation(frequency, harmonic=harmonic).pattern(directions)

    def radiation(
        self, frequency: float, *, harmonic: int | None = None, mixing: Sequence[int] | None = None
    ) -> "Radiation":
        """The far field and the multipoles of a scatterer or a dipole, by a full-wave solve.

        Args:
            frequency: Of the pump, in Hz.
            harmonic: 2 or 3 for that harmonic; None for the pump alone.
            mixing: As for `spectrum`, for the mixed wave.

        Returns:
            A `Radiation`.
        """
        request = self._request(
            positive("frequency", frequency), harmonic, "full-wave", mixing=mixing
        )
        return self._solved("radiation", request)

    def jones(
        self,
        frequencies: ArrayLike,
        *,
        basis: str = "linear",
        order: int | Sequence[int] = 0,
        method: str = "modal",
        tolerance: float | None = None,
    ) -> "Jones":
        """The Jones matrices of a periodic or flat structure, at the light's angle.

        Args:
            frequencies: In Hz.
            basis: "linear" for (TM, TE), or "circular" for (RCP, LCP).
            order: Of diffraction: one number in 2D, two in 3D.
            method: As for `spectrum`.
            tolerance: As for `spectrum`.

        Returns:
            A `Jones`.
        """
        request = self._request(frequencies, None, method, tolerance)
        self._covering(request)
        order = validation.check_jones(self._posed, basis, order, self.mesh.mirrors)
        return self.stages.jones(request, basis, order)

    def with_errors(self, tolerance: float | None = None) -> "Model":
        """A model whose results carry the mesh's and the PMLs' error, as `*_error` columns.

        Args:
            tolerance: On those relative errors. With it, the model refines until it holds.

        Returns:
            A `Model`. Its methods raise `SolveError` if three refinements are too few.
        """
        return CheckedModel.of(self, tolerance)

    def validate(
        self,
        frequencies: ArrayLike,
        harmonic: int | None = None,
        method: str = "modal",
        depletion: bool = False,
        mixing: Sequence[int] | None = None,
    ) -> None:
        """Raise the error that `spectrum` would raise for its input, without meshing.

        `frequencies`, `harmonic`, `method`, `depletion` and `mixing` are as there.
        """
        request = self._request(frequencies, harmonic, method, None, depletion, mixing=mixing)
        self._covering(pulsed(request, self.light, None))

    def _request(
        self,
        frequencies: ArrayLike,
        harmonic: int | None,
        method: str,
        *options: Any,
        mixing: Any = None,
    ) -> Request:
        validation.check_pumps(frequencies, self.solver.max_points)
        if method not in METHODS:
            raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
        mirrors, depletion = self.mesh.mirrors, any(options[1:2])
        validation.check_light(self._posed, self.light, self._bands, mirrors)
        validation.check_harmonic(self._posed, harmonic, depletion)
        request = mixed(
            checked_request(frequencies, harmonic, method, *options), self.second_light, mixing
        )
        if request.mixing:
            validation.check_light(
                self._posed, self.second_light, [request.ranges["second"]], mirrors
            )
            validation.check_harmonic(self._posed, request.order, False, is_mixed=True)
        if (harmonic or depletion) and isinstance(self.light, Dipole):
            raise InputError("a dipole's field is singular, so it cannot pump a nonlinear material")
        if request.order == 2 and mirrors:
            made = "harmonic" if harmonic else "order product"
            raise InputError(f"a second {made} lacks its pump's symmetry: remove the mirrors")
        if method == "modes-only" and (depletion or isinstance(self.light, Dipole)):
            raise InputError('depletion and dipoles need the method "modal" or "full-wave"')
        return request

    def _covering(self, request: Request) -> "Model":
        """This model, or for a pulse or two pumps one whose band is as wide as they need."""
        ranges = request.ranges
        if request.order:
            validation.check_coefficients(self._posed, request.order, [*ranges.values()][-1])
        steady = [n * request.frequencies for n in (1, request.harmonic or 1)]
        steady += [request.mixed, np.array([request.second])] if request.mixing else []
        validation.check_frequencies(self.structure, np.concatenate(steady))
        if not (request.envelopes or request.mixing):
            for label, ends in ranges.items():
                require_within("the pump" if label == 1 else f"harmonic {label}", ends, self._bands)
            return self
        if all(is_within(ends, self._bands) for ends in ranges.values()):
            return self
        model = self.__dict__.get("_widened")
        if model is None or not all(is_within(ends, model.band) for ends in ranges.values()):
            with located(request.needs):
                bands = parse_bands([*self._bands, *ranges.values()])
                model = self.__dict__["_widened"] = replace(self, band=bands)
                validation.check_light(self._posed, self.light, bands, self.mesh.mirrors)
        return model

    def _solved(self, result: str, request: Request) -> Any:
        stages = self._covering(request).stages
        solved = getattr(stages, result)(request)
        self.stages.unmended = stages.unmended
        return solved


@dataclass(frozen=True, eq=False, kw_only=True)
class CheckedModel(Model):
    """Each result is that of the first model in a ladder whose errors meet the tolerance."""

    tolerance: float | None = None
    _ladder: list[Model] = field(default_factory=list, init=False, repr=False)

    @classmethod
    def of(cls, model: Model, tolerance: float | None) -> "CheckedModel":
        if tolerance is not None:
            positive("tolerance", tolerance)
        checked = cls(**_settings(model), tolerance=tolerance)
        if not isinstance(model, CheckedModel):
            checked._ladder.append(model)
        return checked

    def _rung(self, level: int) -> Model:
        while len(self._ladder) <= level:
            if self._ladder:
                last = self._ladder[-1]
                finer = _estimates().improved(last.stages.resolution)
                self._ladder.append(replace(last, mesh=replace(finer, mirrors=last.mesh.mirrors)))
            else:
                self._ladder.append(Model(**_settings(self)))
        return self._ladder[level]

    @property
    def stages(self) -> Any:  # type: ignore[override]
        return self._rung(0).stages

    def load_modes(self, path: str | PathLike[str]) -> "Modes":
        return self._rung(0).load_modes(path)

    def modes(self, band: Any = None, **options: Any) -> "Modes":
        return self._climb(lambda model: model.modes(band, **options), _estimates().checked_modes)

    def spectrum(self, frequencies: Any, **options: Any) -> "Spectrum":  # type: ignore[override]
        if self.tolerance is not None and options.get("tolerance") is None:
            options["tolerance"] = float(
                np.clip(MINOR_SHARE * self.tolerance, 10 * TIGHTEST, DEFAULT_TOLERANCE)
            )
        return self._climb(
            lambda model: model.spectrum(frequencies, **options), _estimates().checked_spectrum
        )

    def _climb[T](
        self, solve: Callable[[Model], T], check: Callable[[T, T, float], tuple[T, float]]
    ) -> T:
        result, worst = solve(self._rung(0)), np.inf
        for level in range(1, MOST_LEVELS + 1):
            try:
                better = solve(self._rung(level))
            except InputError as error:
                raise InputError(
                    f"the finer model for the error estimate failed: {error}"
                ) from error
            checked, worst = check(result, better, self._rung(level - 1).stages.unmended)
            if self.tolerance is None or worst <= self.tolerance:
                return checked
            result = better
        raise SolveError(
            f"the error is still {worst:.1e} after {MOST_LEVELS - 1} refinements, above the "
            f"tolerance of {self.tolerance:g}"
        )


def _estimates() -> Any:
    from qnm_fenicsx import error_estimates

    return error_estimates


def _settings(model: Model) -> dict[str, Any]:
    return {item.name: getattr(model, item.name) for item in fields(Model)}
