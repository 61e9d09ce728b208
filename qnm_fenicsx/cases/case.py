"""Case files: TOML that spells out the Python objects. Reading one runs no code."""

import os
import re
import tomllib
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qnm_fenicsx.bands import Band, parse_bands
from qnm_fenicsx.cases.materials import read_materials
from qnm_fenicsx.cases.structure import read_structure
from qnm_fenicsx.cases.study import (
    MeshTable,
    ModesTable,
    SolverTable,
    SpectrumTable,
    axis_of,
    read_light,
)
from qnm_fenicsx.cases.sweep import Grid, read_grid
from qnm_fenicsx.cases.table import entry, with_known_keys
from qnm_fenicsx.errors import InputError
from qnm_fenicsx.geometry.light import Dipole, PlaneWave
from qnm_fenicsx.geometry.structure import Structure
from qnm_fenicsx.options import MeshOptions, SolverOptions
from qnm_fenicsx.reading.text import located, read_text, shown

if TYPE_CHECKING:
    from qnm_fenicsx.model import Model
    from qnm_fenicsx.results.sweep import Sweep

_TABLES = (
    *("materials", "stack", "crystal", "shapes", "geometry", "light", "dipole", "second_light"),
    *("modes", "spectrum", "mesh", "solver", "sweep"),
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Case:
    """What a case file describes.

    materials: by name.
    modes_band: the argument of `Model.modes`, or None if the file names no band.
    spectrum: the arguments of `Model.spectrum`, or None if the file has no [spectrum].

    Of a file with a [sweep], these are those of its first valid point.
    """

    path: Path
    materials: dict[str, Any]
    structure: Structure
    light: PlaneWave | Dipole | None
    modes_band: tuple[float, float] | None
    spectrum: dict[str, Any] | None
    _options: dict[str, Any] = field(repr=False)
    _errors: dict[str, Any] | None = field(repr=False)
    azimuthal_orders: Any = None
    jones: str | None = None  # the basis, if the file asks for Jones matrices
    grid: Grid | None = field(default=None, repr=False)  # of a [sweep]

    @property
    def bands(self) -> tuple[Band, ...]:
        """Of the modes, the pump and the harmonic; joined where they overlap."""
        return parse_bands(self._options["band"])

    def model(self, **overrides: Any) -> "Model":
        """The case's model. The `overrides`, such as `comm` or `mesh`, go to `Model`."""
        from qnm_fenicsx.model import Model

        with located(self.path):
            model = Model(self.structure, self.light, **self._options | overrides)
            return model if self._errors is None else model.with_errors(**self._errors)

    def solve(self, model: "Model", method: str = "modal") -> dict[str, Any]:
        """What the file asks of its `model`, by that `method`: "modes", "spectrum" and "jones"."""
        solved: dict[str, Any] = {}
        if self.modes_band is not None:
            solved["modes"] = model.modes(self.modes_band, azimuthal_orders=self.azimuthal_orders)
        if self.spectrum is not None:
            solved["spectrum"] = model.spectrum(**self.spectrum, method=method)
            if self.jones:
                pumps, tolerance = self.spectrum["frequencies"], self.spectrum.get("tolerance")
                solved["jones"] = model.jones(
                    pumps, basis=self.jones, method=method, tolerance=tolerance
                )
        return solved

    def at(self, point: tuple[int, ...]) -> "Case":
        """The case at one `point` of its sweep: a place, from 0, in each key's values."""
        return _point(self.path, self._swept, point)

    @property
    def _swept(self) -> Grid:
        if self.grid is None:
            raise InputError(f"{self.path} has no [sweep]")
        return self.grid

    def sweep(self, method: str = "modal", folder: Any = None, **overrides: Any) -> "Sweep":
        """Solve every point of the file's [sweep], with the ranks working side by side.

        Args:
            method: As for `Model.spectrum`.
            folder: In which finished points are kept, so that a second call goes on from them.
            **overrides: As for `model`.

        Returns:
            A `Sweep`. A point that fails is marked there, with a warning.
        """
        from qnm_fenicsx.cases.sweeping import run_sweep

        return run_sweep(self._swept, self.path, self.at, method, folder, overrides)


def read_case(path: str | os.PathLike[str]) -> Case:
    """Read and check a case file. It meshes nothing, and needs no DOLFINx.

    Args:
        path: The TOML file.

    Returns:
        A `Case`.

    Raises:
        InputError: With the table and the key at fault.
    """
    path = Path(path)
    with located(path):
        tables = with_known_keys(_parse(read_text(path)), _TABLES)
        if "sweep" not in tables:
            return _case(path, tables)
        grid, errors = read_grid(tables), []
        for point in grid.points:
            try:
                return replace(_point(path, grid, point), grid=grid)
            except InputError as error:
                errors.append(error)
        raise errors[0]


def _point(path: Path, grid: Grid, point: tuple[int, ...]) -> Case:
    return _case(path, with_known_keys(grid.tables_at(point), _TABLES))


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("is not valid TOML: its brackets are nested too deeply") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        raise InputError(f"is not valid TOML: {error}{_advice(line)}") from None


def _advice(line: str) -> str:
    if not line:
        return ""
    cures = {
        "[“”‘’„]": 'Use straight quotes, as in "5 um"',
        r"\\": "Write a path with forward slashes",
        r"=\s*(True|False|TRUE|FALSE)": "Write true and false in lower case",
        r"=\s*[+-]?(\d+,\d|\.\d|\d+\.(?!\d))[^\"]*$": "Write decimals as in 0.5, with a point",
        r"=[\s\[]*([+-]?[\d.]+(e[+-]?\d+)?\s*[^\d\s,.\]e]|[A-Za-z])": (
            'Words, complex numbers and quantities need quotes, as in "5 um"'
        ),
    }
    cure = next((f". {cure}" for sign, cure in cures.items() if re.search(sign, line)), "")
    return f", in {shown(line)}{cure}"


def _case(path: Path, tables: dict[str, Any]) -> Case:
    modes = ModesTable.read("modes", tables["modes"]).given() if "modes" in tables else {}
    modes_band, orders = modes.pop("band", None), modes.pop("azimuthal_orders", None)
    if orders is not None and not modes_band:
        raise InputError("modes: azimuthal_orders needs a band")
    sweep = SpectrumTable.read("spectrum", tables["spectrum"]) if "spectrum" in tables else None
    lights = partial(_lights, tables, path.parent)
    request = sweep and sweep.request(*lights(None))
    bands = ([modes_band] if modes_band else []) + ([*request.ranges.values()] if request else [])
    if not bands:
        raise InputError("there is nothing to compute: add a [spectrum], or a band in [modes]")
    if modes_band and modes_band[0] == modes_band[1]:
        raise InputError('modes.band: must be two different ends, as ["7 THz", "8 THz"]')
    mesh, errors = _mesh(tables)
    solver = _solver(tables)
    written = entry(tables["spectrum"], "pump") if sweep else entry(tables["modes"], "band")
    modes["axis"] = (sweep and sweep.axis) or modes.get("axis") or axis_of(written or "1 THz")
    spectrum = None
    if sweep:
        spectrum = sweep.given("pump", "points", "axis", "spacing", "jones")
        spectrum["frequencies"] = sweep.frequencies(solver.max_points, modes["axis"])

    materials = read_materials(tables.get("materials", {}), path.parent, bands)
    structure = read_structure(tables, materials, path.parent)
    light, second = lights(len(structure.periods))
    if sweep and light is None:
        raise InputError("spectrum: needs a [light] or a [dipole] table")
    return Case(
        path=path,
        materials=materials,
        structure=structure,
        light=light,
        modes_band=modes_band,
        spectrum=spectrum,
        _options={"band": bands, "mesh": mesh, "solver": solver, "second_light": second, **modes},
        _errors=errors,
        azimuthal_orders=orders,
        jones=sweep.jones if sweep else None,
    )


def _lights(tables: dict[str, Any], folder: Path, periods: int | None) -> list[Any]:
    return [read_light(tables, folder, periods, place) for place in ("light", "second_light")]


def _mesh(tables: dict[str, Any]) -> tuple[MeshOptions, dict[str, Any] | None]:
    """The options, and the arguments of `Model.with_errors` if the case asks for errors."""
    given = MeshTable.read("mesh", tables["mesh"]).given() if "mesh" in tables else {}
    tolerance = given.pop("tolerance", None)
    estimate = given.pop("estimate_error", tolerance is not None)
    with located("mesh"):
        if tolerance is not None and not estimate:
            raise InputError("tolerance needs the error estimate: remove estimate_error = false")
        return MeshOptions(**given), {"tolerance": tolerance} if estimate else None


def _solver(tables: dict[str, Any]) -> SolverOptions:
    given = SolverTable.read("solver", tables["solver"]).given() if "solver" in tables else {}
    with located("solver"):
        return SolverOptions(**given)
