"""Modes in one HDF5 file, which any number of ranks can read. docs/files.md gives the layout."""

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from qnm_fenicsx.bands import require_within
from qnm_fenicsx.errors import NEGLIGIBLE, InputError
from qnm_fenicsx.geometry.bloch import BlochVector
from qnm_fenicsx.geometry.structure import Structure
from qnm_fenicsx.materials.dispersion import RealAxisLaw
from qnm_fenicsx.materials.media import pec
from qnm_fenicsx.materials.piecewise import Window
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.problem import Problem
from qnm_fenicsx.maxwell.revolution import RevolvedProblem
from qnm_fenicsx.meshing.discretisation import Discretisation
from qnm_fenicsx.meshing.resolution import Resolution
from qnm_fenicsx.meshing.simplices import Simplices
from qnm_fenicsx.modal.fit_errors import fit_errors
from qnm_fenicsx.modal.mode_set import ModeSet
from qnm_fenicsx.options import SolverOptions
from qnm_fenicsx.parallel import on_root, together
from qnm_fenicsx.solvers.eigenpairs import Eigenpairs
from qnm_fenicsx.storage.atomic import replacing
from qnm_fenicsx.storage.materials import (
    first_version_fits,
    fit_arrays,
    material_numbers,
    windows_from,
)

FORMAT, VERSION = "qnm-fenicsx modes", 3
ROWS_AT_ONCE = 4096


def _physics(structure: Structure, bloch: BlochVector, bands: Any) -> dict[str, Array]:
    """All that the modes depend on, as numbers. Nonlinear coefficients and power may change."""
    numbers: dict[str, Any] = {
        "periods": structure.periods,
        "layer heights": structure.stack.heights,
        "angle of incidence": bloch.eta,
        "Bloch vector": bloch.fixed,
    }
    if structure.lattice.shear:
        numbers["lattice"] = structure.lattice.shear
    for i, shape in enumerate(structure.drawn, start=1):
        numbers[f"shape {i}"] = [*shape.landmarks.ravel(), getattr(shape, "corner_radius", 0.0)]
    materials: list[Any] = structure.materials
    for i, material in enumerate(materials, start=1):
        if material is not pec:
            numbers |= material_numbers(material, i, bands)
    return {name: np.ravel(np.asarray(value, dtype=complex)) for name, value in numbers.items()}


def save_modes(modes: ModeSet, path: str | PathLike[str]) -> None:
    """The ranks write their own cells in turn, so that none holds a whole field."""
    problem, comm = modes.problem, modes.problem.comm
    numbers, sides = problem.space.partition.numbers, {"right": modes.pairs.right}
    if not problem.is_symmetric:
        sides["left"] = modes.pairs.left
    local = {name: problem.space.by_cell(vectors) for name, vectors in sides.items()}
    start = sum(comm.allgather(len(numbers))[: comm.rank])
    with ExitStack() as stack:

        def begin() -> Path:
            temporary = stack.enter_context(replacing(Path(path)))
            with _writing(temporary, path, "w") as file:
                _write_header(file, modes, list(sides))
            return temporary

        temporary = on_root(comm, begin)
        for turn in range(comm.size):
            with together(comm):
                if turn == comm.rank:
                    with _writing(temporary, path, "r+") as file:
                        file["fields/cells"][start : start + len(numbers)] = numbers
                        for name, coefficients in local.items():
                            file["fields"][name][:, start : start + len(numbers)] = coefficients
        on_root(comm, stack.close)


@contextmanager
def _writing(temporary: Path, path: Any, mode: str) -> Iterator[Any]:
    import h5py

    try:
        with h5py.File(temporary, mode) as file:
            yield file
    except OSError as error:
        raise InputError(f"cannot write {path}: {error}") from error


def _write_header(file: Any, modes: ModeSet, sides: list[str]) -> None:
    problem, grid = modes.problem, modes.problem.grid
    settings = {
        "layout": problem.structure.layout,
        "unit": grid.unit,
        "kind": grid.kind,
        "degree": grid.degree,
        "stretch": [grid.stretch.real, grid.stretch.imag],
        "mirrors": dict(grid.mirrors),
        "folds": grid.mirror_axes,
        "accuracy": grid.accuracy,
        "mesh_bands": grid.bands,
        "complete_bands": modes.bands,
        "min_q": modes.min_q,
        "notes": modes.notes,
    }
    # A file has the lowest version that holds it, so that earlier releases read what they can.
    version = 2 if problem.dispersion.fits else 1
    if isinstance(problem, RevolvedProblem):
        version, settings = 3, settings | {"axis": grid.axis, "orders": problem.orders}
    file.attrs.update(format=FORMAT, version=version, settings=json.dumps(settings, default=float))
    own = {
        "frequency": modes.frequencies,
        "kind": modes.kinds.astype("S8"),
        "residual": modes.pairs.residuals,
        "doubt": modes.pairs.error,
    }
    physics = _physics(problem.structure, problem.bloch, grid.bands)
    # The polarisations follow from the fields.
    columns = {name: column for name, column in modes.columns.items() if name != "polarization"}
    groups = {"mesh": grid.cells.arrays, "physics": physics, "modes": own, "columns": columns}
    if problem.dispersion.fits:
        groups["fits"] = fit_arrays(problem.dispersion.fits.values())
    for name, arrays in groups.items():
        group = file.create_group(name, track_order=True)
        for key, array in arrays.items():
            group.create_dataset(key, data=array, fletcher32=array.size > 0)
    file.create_dataset("fields/cells", (len(grid.cells),), dtype=np.int64, fletcher32=True)
    for side in sides:
        shape = (len(modes), len(grid.cells), problem.space.per_cell)
        file["fields"].create_dataset(side, shape, dtype=complex, fletcher32=len(modes) > 0)


class StoredModes:
    def __init__(self, comm: MPI.Comm, path: str | PathLike[str]) -> None:
        self.comm, self.path = comm, Path(path)
        self.settings, self.groups, self.grid = on_root(comm, self._header)
        self.orders = tuple(self.settings.get("orders", ()))
        self._first_fits: dict[RealAxisLaw, list[Window]] = {}

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        import h5py

        if not self.path.is_file():
            raise InputError(f"there is no file of modes at {self.path}")
        try:
            with h5py.File(self.path, "r") as file:
                yield file
        except InputError:
            raise
        except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"{self.path} is truncated, damaged or not a file of modes: {error}"
            ) from error

    def _header(self) -> tuple[dict[str, Any], dict[str, dict[str, Array]], Discretisation]:
        with self._opened() as file:
            if file.attrs.get("format") != FORMAT:
                raise InputError(f"{self.path} is not a file of qnm-fenicsx modes")
            if file.attrs["version"] > VERSION:
                raise InputError(
                    f"{self.path} has format version {file.attrs['version']}, newer than the "
                    f"{VERSION} that this release reads. Upgrade qnm-fenicsx"
                )
            settings = json.loads(file.attrs["settings"])
            names = (
                "mesh",
                "physics",
                "modes",
                "columns",
                *["fits"] * bool(file.attrs["version"] == 2 or "fits" in file),
            )
            groups = {name: {key: data[()] for key, data in file[name].items()} for name in names}
            grid = Discretisation(
                Simplices(**groups.pop("mesh")),
                stretch=complex(*settings["stretch"]),
                mirror_axes=tuple(settings["folds"]),
                axis=tuple(settings["axis"]) if "axis" in settings else None,
                bands=tuple(map(tuple, settings["mesh_bands"])),
                **{key: settings[key] for key in ("unit", "kind", "degree", "mirrors", "accuracy")},
            )
            return settings, groups, grid

    def check_fits(self, resolution: Resolution, kind: str, axis: Any) -> None:
        for band in resolution.bands:
            require_within(f"for the modes in {self.path}, the band", band, self.grid.bands)
        stored = dict(self.groups["physics"])
        own = _physics(resolution.structure, resolution.bloch, self.grid.bands)
        if "fits" not in self.groups:
            self._first_fits = first_version_fits(
                resolution.structure, stored, own, self.grid.bands
            )
        differences = [
            name
            for name in stored | own
            if name not in stored.keys() & own.keys()
            or stored[name].shape != own[name].shape
            or np.abs(stored[name] - own[name]).max(initial=0)
            > NEGLIGIBLE * np.abs(own[name]).max(initial=0)
        ]
        if self.settings["layout"] != resolution.structure.layout:
            differences = ["shapes and layers"]
        differences += ["polarization"] * (kind != self.grid.kind)
        if axis and self.grid.axis:
            offset = np.abs(np.subtract(axis, self.grid.axis)).max()
            differences += ["axis"] * bool(offset > NEGLIGIBLE * self.grid.unit)
        differences += ["mirrors"] * (dict(resolution.options.mirrors) != self.grid.mirrors)
        if differences:
            raise InputError(
                f"the modes in {self.path} are of another model, which differs in: "
                + ", ".join(differences)
            )

    def read(self, problem: Problem, solver: SolverOptions) -> ModeSet:
        own, space = self.groups["modes"], problem.space
        with together(self.comm), self._opened() as file:
            rows = np.argsort(file["fields/cells"][()])[space.partition.numbers]
            names = ["right"] if problem.is_symmetric else ["right", "left"]
            local = [_rows_of(file["fields"][name], rows) for name in names]
        sides = [space.section.from_cells(coefficients) for coefficients in local]
        if isinstance(problem, RevolvedProblem):
            sides = [problem.space.placed(sides[0], self.groups["columns"]["azimuthal_order"])]
        k = problem.wavenumber(own["frequency"])
        pairs = Eigenpairs(k, sides[0], sides[-1], own["residual"], own["doubt"])
        bands = tuple(map(tuple, self.settings["complete_bands"]))
        kinds = own["kind"].astype(str).astype(object)
        for number, fit in enumerate(problem.dispersion.fits.values()):
            stored = windows_from(self.groups.get("fits", {}), number)
            fit.windows = self._first_fits.get(fit.law, stored)
        columns = self.groups["columns"]
        if "fit_q_error" not in columns:
            columns = columns | fit_errors(problem, pairs)
        notes = tuple(self.settings.get("notes", ()))
        return ModeSet(problem, pairs, kinds, bands, self.settings["min_q"], solver, columns, notes)


def _rows_of(dataset: Any, rows: Array) -> Array:
    result = np.empty((dataset.shape[0], len(rows), dataset.shape[2]), dtype=complex)
    for start in range(0, dataset.shape[1], ROWS_AT_ONCE):
        if (here := (start <= rows) & (rows < start + ROWS_AT_ONCE)).any():
            result[:, here] = dataset[:, start : start + ROWS_AT_ONCE][:, rows[here] - start]
    return result
