"""A structure with its light: the one object from which modes and spectra come."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from qnm_fenicsx import limits, posing
from qnm_fenicsx.analysis.request import Request
from qnm_fenicsx.environment import require_stack
from qnm_fenicsx.errors import InputError, positive
from qnm_fenicsx.geometry.structure import Structure
from qnm_fenicsx.maxwell.light import Dipole, PlaneWave
from qnm_fenicsx.options import METHODS, Band, MeshOptions, SolverOptions
from qnm_fenicsx.parallel import warn

if TYPE_CHECKING:
    from qnm_fenicsx.analysis.response import Response
    from qnm_fenicsx.analysis.spectrum import Spectrum
    from qnm_fenicsx.maxwell.problem import Problem
    from qnm_fenicsx.modal.field import Field
    from qnm_fenicsx.modal.modes import Modes
    from qnm_fenicsx.workbench import Workbench

DEFAULT_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Model:
    """Nothing is meshed or solved until it is needed. Every method is collective.

    band: (low, high) in Hz, or a list of such, holding every frequency that will be asked for,
        harmonics included. The mesh is made for it.
    min_q: modes of a lower Q are not searched for.
    bloch_vector: in rad/m. With it the modes are taken at that vector, not at the light's angle.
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

    def __post_init__(self) -> None:
        if not isinstance(self.structure, Structure):
            raise InputError("a Model begins with a Structure")
        if not isinstance(self.light, PlaneWave | Dipole | None):
            raise InputError("light must be a PlaneWave or a Dipole")
        if positive("min_q", self.min_q) < 0.5:
            raise InputError(f"min_q must be at least 0.5, not {self.min_q:g}")
        object.__setattr__(self, "comm", MPI.COMM_WORLD if self.comm is None else self.comm)
        posing.check_materials(self.structure, self._bands, self.solver.max_poles)

    @cached_property
    def _bands(self) -> tuple[Band, ...]:
        return posing.parse_bands(self.band)

    @cached_property
    def _bench(self) -> "Workbench":
        require_stack()
        from qnm_fenicsx.workbench import Workbench

        return Workbench(self)

    @property
    def problem(self) -> "Problem":
        """For experts: `.space.mesh`, `.space.functions`, `.forms` and `.operator.terms`."""
        return self._bench.problem

    def size(self) -> limits.Size:
        """The cells, unknowns and estimated memory. Meshes, but assembles and solves nothing."""
        return self._bench.size

    def modes(self, band: Any = None) -> "Modes":
        """Every mode with its real part in `band`, by default the model's, and Q ≥ `min_q`."""
        bands = self._bands if band is None else posing.parse_bands(band)
        for wanted in bands:
            posing.require_within("the band of modes", wanted, self._bands)
        return self._bench.search.modes(bands)

    def load_modes(self, path: str | PathLike[str]) -> "Modes":
        """Take the mesh and the modes from a file of `Modes.save`, in place of solving for them."""
        return self._bench.load(path)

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
    ) -> "Spectrum":
        """The powers at each pump frequency, in Hz, and at its `harmonic`, 2 or 3.

        method: "modal" (modes and a remainder), "modes-only" (the pure sum) or "full-wave".
        tolerance: on the relative error of the field that the expansion leaves; by default 1e-6.
        depletion: solve pump and harmonic together. The solution is followed from point to point
            in the `direction` "up" or "down" of frequency, or at one frequency of `scale`.
        scale: multiplies the light's amplitude. An array of them sweeps the power.
        """
        request = self._request(
            frequencies, harmonic, method, tolerance, depletion, direction, scale
        )
        return self._response(request).spectrum()

    def third_harmonic(self, frequencies: ArrayLike, **options: Any) -> "Spectrum":
        return self.spectrum(frequencies, harmonic=3, **options)

    def second_harmonic(self, frequencies: ArrayLike, **options: Any) -> "Spectrum":
        return self.spectrum(frequencies, harmonic=2, **options)

    def field(self, frequency: float, *, harmonic: int | None = None) -> "Field":
        """The total field at a pump frequency, or that of its harmonic, by a full-wave solve."""
        request = self._request(positive("frequency", frequency), harmonic, "full-wave")
        if isinstance(self.light, Dipole):
            warn(self.comm, "a dipole's field is singular, and wrong within a few cells of it")
        return self._response(request).field()

    def far_field(
        self, frequency: float, directions: ArrayLike, *, harmonic: int | None = None
    ) -> Any:
        """The power that a scatterer or a dipole sends into a unit angle, in a uniform medium.

        In 2D, `directions` are angles from x towards y, and the result is in W/m/rad. In 3D they
        are vectors, shaped (..., 3), and it is in W/sr.
        """
        request = self._request(positive("frequency", frequency), harmonic, "full-wave")
        return self._response(request).far_field(directions)

    def with_errors(self, tolerance: float | None = None) -> "Model":
        """A model whose results carry the mesh's and the absorbers' error, as `*_error` columns.

        With a `tolerance` on those relative errors, it refines until that holds.
        """
        from qnm_fenicsx.studies.checked import CheckedModel

        return CheckedModel.of(self, tolerance)

    def validate(
        self,
        frequencies: ArrayLike,
        harmonic: int | None = None,
        method: str = "modal",
        depletion: bool = False,
    ) -> None:
        """Raise the error that `spectrum` would raise for its input, without meshing."""
        pumps = np.asarray(frequencies)
        if (
            pumps.ndim > 1
            or not pumps.size
            or pumps.dtype.kind not in "fiu"
            or not (pumps > 0).all()
        ):
            raise InputError("frequencies must be a list of positive real numbers, in Hz")
        if pumps.size > self.solver.max_points:
            raise InputError(
                f"{pumps.size} frequencies are more than the solver's max_points = "
                f"{self.solver.max_points}"
            )
        if method not in METHODS:
            raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
        posing.check_light(self.structure, self.light, self._bands, self.mesh.mirrors)
        posing.check_harmonic(self.structure, harmonic, depletion)
        if (harmonic or depletion) and isinstance(self.light, Dipole):
            raise InputError("a dipole's field is singular, so it cannot pump a nonlinear material")
        if harmonic == 2 and self.mesh.mirrors:
            raise InputError("a second harmonic lacks its pump's symmetry: remove the mirrors")
        if method == "modes-only" and (depletion or isinstance(self.light, Dipole)):
            raise InputError('depletion and dipoles need the method "modal" or "full-wave"')
        for order, name in ((1, "the pump"), (harmonic, f"harmonic {harmonic}")):
            if order:
                posing.require_within(name, (order * pumps.min(), order * pumps.max()), self._bands)
                posing.check_frequencies(self.structure, order * pumps)

    def _request(
        self,
        frequencies: ArrayLike,
        harmonic: int | None,
        method: str,
        tolerance: float | None = None,
        depletion: bool = False,
        direction: str = "up",
        scale: ArrayLike = 1.0,
    ) -> Request:
        self.validate(frequencies, harmonic, method, depletion)
        tolerance = DEFAULT_TOLERANCE if tolerance is None else positive("tolerance", tolerance)
        if not 1e-10 <= tolerance <= 0.1:
            raise InputError(f"tolerance must lie between 1e-10 and 0.1, not {tolerance:g}")
        if direction not in ("up", "down"):
            raise InputError(f'direction must be "up" or "down", not {direction!r}')
        pumps, scales = (np.atleast_1d(np.asarray(a, dtype=float)) for a in (frequencies, scale))
        is_matched = scales.ndim == 1 and (
            len(pumps) == len(scales) or 1 in (len(pumps), len(scales))
        )
        if not (is_matched and len(scales) and np.isfinite(scales).all() and (scales > 0).all()):
            raise InputError("scale must be positive: one number, or one for each frequency")
        pumps, scales = (array.copy() for array in np.broadcast_arrays(pumps, scales))
        return Request(
            pumps, scales, harmonic and int(harmonic), method, depletion, direction, tolerance
        )

    @cached_property
    def _at_fixed_angle(self) -> "Model":
        return replace(self, bloch_vector=None)

    @cached_property
    def _harmonic_benches(self) -> dict[tuple[int, float], "Workbench"]:
        return {}

    def _bench_for(self, request: Request) -> "Workbench":
        """Under a dispersive prism, a harmonic leaves at another angle than its pump arrives at."""
        if not (request.harmonic and self._bench.resolution.prism):
            return self._bench
        key = request.harmonic, request.seam(self._bands)
        if key not in self._harmonic_benches:
            self._harmonic_benches.clear()
            self._harmonic_benches[key] = type(self._bench)(self, *key)
        return self._harmonic_benches[key]

    def _response(self, request: Request) -> "Response":
        model = self if self.bloch_vector is None else self._at_fixed_angle
        search = model._bench_for(request).search
        from qnm_fenicsx.analysis.response import Response

        assert self.light is not None
        return Response(search, self.light, request, self._bands)
