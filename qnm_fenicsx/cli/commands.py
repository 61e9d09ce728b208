"""What `qnm-fenicsx run` and `qnm-fenicsx check` do. Every rank calls these."""

import os
import re
import sys
import time
import warnings
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

from qnm_fenicsx.cases.case import Case, read_case
from qnm_fenicsx.environment import require_stack
from qnm_fenicsx.errors import AccuracyWarning, ConversionWarning, InputError, SolveError
from qnm_fenicsx.materials.fit import Fit, local_fits
from qnm_fenicsx.materials.measured import Measured
from qnm_fenicsx.parallel import on_root, together, warn
from qnm_fenicsx.reading.text import located, suggest_file
from qnm_fenicsx.storage import atomic, points
from qnm_fenicsx.storage import folder as results

if TYPE_CHECKING:
    from qnm_fenicsx.model import Model


def check(comm: MPI.Comm, arguments: Namespace) -> None:
    with _plain_warnings(comm):
        case, model = _open(comm, arguments)
        with located(case.path):
            size = model.size()
        labels = {point: case.grid.label(point) for point in case.grid.points} if case.grid else {}
        for point, label in labels.items():
            try:
                _validated(comm, case.at(point), arguments)
            except InputError as error:
                warn(comm, f"at {label}, the point will fail: {error}")
        _say(comm, f"{case.path} is valid: {size} of memory.")
        if arguments.no_plots:
            return
        figures = {"structure.png": case.structure.plot(case.light), "mesh.png": model.plot_mesh()}
        folder = arguments.out or Path("results") / arguments.case.stem
        try:
            on_root(comm, lambda: _write_pictures(folder, figures))
        except InputError as error:
            # The case is valid all the same.
            warn(comm, f"the pictures were not written: {error}")
        else:
            _say(comm, "Wrote" + "".join(f"\n  {folder / name}" for name in figures))


def _write_pictures(folder: Path, figures: dict[str, Any]) -> None:
    atomic.require_writable(folder, figures)
    for name, figure in figures.items():
        with atomic.replacing(folder / name) as draft:
            draft.write_bytes(results.as_png(figure))


def run(comm: MPI.Comm, arguments: Namespace) -> None:
    start = time.perf_counter()
    folder = arguments.out or Path("results") / arguments.case.stem
    with _plain_warnings(comm) as warned:
        case, model = _open(comm, arguments)
        on_root(comm, lambda: _prepare(folder, arguments))
        if case.grid is not None:
            return _sweep(comm, case, folder, arguments)
        is_undepleted = (case.spectrum or {}).get("depletion") is False
        with located(case.path), _accepting(is_undepleted) as accepted:
            solved = _solve(case, model, arguments)

        tables = {f"{name}.csv": result.columns for name, result in solved.items()}
        if "spectrum" in solved and (amplitudes := solved["spectrum"].amplitude_columns):
            tables["amplitudes.csv"] = amplitudes
            if (used := solved["spectrum"].modes) is not solved["modes"]:
                tables["amplitude-modes.csv"] = used.columns
        if pulse := solved.get("pulse"):
            for order in {1, pulse.energies.harmonic or 1}:
                tables[f"pulse-spectrum{f'-{order}' * (order > 1)}.csv"] = pulse.spectrum(order)
        listed = [solved.get("modes"), getattr(solved.get("spectrum"), "modes", None)]
        notes = [note for modes in listed if modes is not None for note in modes.notes]
        notes = [note for note in dict.fromkeys(notes + accepted) if note not in warned]
        summaries = [*map(_summary, solved.values()), *(f"Note: {note}.\n" for note in notes)]
        figures = {}
        if not arguments.no_plots:
            figures = {f"{name}.png": _figure(name, result) for name, result in solved.items()}

    def write() -> None:
        files = {name: results.as_csv(columns) for name, columns in tables.items()}
        if not arguments.no_plots:
            for name, fit in _fits(case):
                figures[f"fit-{re.sub(r'[^\w.-]', '_', name)}.png"] = fit.plot()
        files |= {name: results.as_png(figure) for name, figure in figures.items()}
        record = {"warnings": warned, "notes": notes}
        results.write(folder, files, _record(comm, case, arguments) | record)

    on_root(comm, write)
    _say(comm, *summaries, _done(start, folder, (*tables, *figures)))


def _figure(name: str, result: Any) -> Any:
    from qnm_fenicsx.plotting.curves import published_names

    return result.plot(*published_names(result) if name == "spectrum" else ())


def _open(comm: MPI.Comm, arguments: Namespace) -> tuple[Case, Any]:
    """The case and its model, after all checks that need no mesh."""
    with together(comm):
        case = read_case(arguments.case)
    _say(comm, *(f"Material {name}: {source}." for name, source in _sources(case).items()))
    with together(comm):
        require_stack()
    # One point of a sweep may fail without the others.
    is_sweep = case.grid is not None and arguments.command == "run"
    return case, None if is_sweep else _validated(comm, case, arguments)


def _validated(comm: MPI.Comm, case: Case, arguments: Namespace) -> "Model":
    model = case.model(comm=comm)
    if case.spectrum is not None:
        keys = case.spectrum.keys() & {"frequencies", "harmonic", "depletion", "mixing"}
        with located(case.path):
            model.validate(method=arguments.method, **{key: case.spectrum[key] for key in keys})
    return model


def _sources(case: Case) -> dict[str, str]:
    """A line on each material that comes from data."""
    return {
        name: str(material.data if isinstance(material, Measured) else material.fit)
        for name, material in case.materials.items()
        if hasattr(material, "fit")
    }


def _fits(case: Case) -> Iterator[tuple[str, Fit]]:
    for name in _sources(case):
        own = case.materials[name]
        yield name, local_fits(own, case.bands) if isinstance(own, Measured) else own.fit


def _prepare(folder: Path, arguments: Namespace) -> None:
    if (stored := arguments.load_modes) and not stored.is_file():
        raise InputError(f"--load-modes: there is no file {stored}{suggest_file(stored)}")
    if target := arguments.save_modes:
        with located("--save-modes"):
            taken = [arguments.case, folder, *(folder / name for name in results.RESERVED)]
            if target.resolve() in [path.resolve() for path in taken]:
                raise InputError(f"{target} is the case or its results. Name a file like modes.h5")
            atomic.require_writable(target.parent, [target.name])
    results.prepare(folder)


def _solve(case: Case, model: "Model", arguments: Namespace) -> dict[str, Any]:
    if arguments.load_modes:
        model.load_modes(arguments.load_modes)
    if arguments.save_modes:
        # Those of all bands, and before the spectrum, whose failure should not cost them.
        model.modes().save(arguments.save_modes)
    solved = case.solve(model, arguments.method)
    if case.spectrum and getattr(case.light, "envelope", None):
        carriers, keys = (
            case.spectrum["frequencies"],
            case.spectrum.keys() & {"harmonic", "tolerance"},
        )
        options = {key: case.spectrum[key] for key in keys}
        solved["pulse"] = model.pulse(
            carriers[len(carriers) // 2], method=arguments.method, **options
        )
    used = getattr(solved.get("spectrum"), "modes", None)
    return solved if used is None else {"modes": used} | solved


def _sweep(comm: MPI.Comm, case: Case, folder: Path, arguments: Namespace) -> None:
    start = time.perf_counter()
    if arguments.load_modes or arguments.save_modes:
        raise InputError("the points of a sweep differ in their modes: none can be saved or loaded")
    sweep = case.sweep(arguments.method, folder, comm=comm)
    if not sweep.tables:
        cause = next(iter(sweep.failures.values()))
        raise SolveError(f"every point of the sweep failed, the first since {cause}")
    drawn = [name for name in sweep.tables if name != "jones" and not arguments.no_plots]
    figures = {f"{name}.png": sweep.plot(table=name) for name in drawn}

    def write() -> list[str]:
        files = {f"{name}.csv": results.as_csv(columns) for name, columns in sweep.tables.items()}
        files["sweep.nc"] = bytes(sweep.to_xarray().to_netcdf(engine="scipy"))
        files |= {name: results.as_png(figure) for name, figure in figures.items()}
        record = {"warnings": sweep.warnings, "failures": sweep.failures}
        results.write(folder, files, _record(comm, case, arguments) | record)
        if not sweep.failures:
            points.clear(folder)
        return [*files]

    _say(comm, _summary(sweep), _done(start, folder, on_root(comm, write)))
    if sweep.failures:
        raise SolveError(
            f"{len(sweep.failures)} of the sweep's points failed, and have 1 in the column failed. "
            "A second run solves only those"
        )


def _record(comm: MPI.Comm, case: Case, arguments: Namespace) -> dict[str, Any]:
    record = {"case": str(case.path.resolve()), "method": arguments.method, "ranks": comm.size}
    return record | {"fits": _sources(case)}


def _done(start: float, folder: Path, names: Iterable[str]) -> str:
    paths = "".join(f"\n  {folder / name}" for name in names)
    return f"Done in {time.perf_counter() - start:.1f} s. Wrote{paths}"


@contextmanager
def _plain_warnings(comm: MPI.Comm) -> Iterator[list[str]]:
    """Show each warning once, as one line from one rank, and collect them."""
    seen: list[str] = []

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if comm.rank == 0 and str(message) not in seen:
            seen.append(str(message))
            print(f"warning: {message}", file=sys.stderr, flush=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", AccuracyWarning)
        warnings.showwarning = show
        yield seen


@contextmanager
def _accepting(is_undepleted: bool) -> Iterator[list[str]]:
    """Collect, and do not show, the warnings of an approximation that the case asks for."""
    accepted, show = list[str](), warnings.showwarning

    def sort(message: Warning | str, *details: Any, **options: Any) -> None:
        if is_undepleted and isinstance(message, ConversionWarning):
            accepted.append(str(message))
        else:
            show(message, *details, **options)

    with warnings.catch_warnings():
        warnings.showwarning = sort
        yield accepted


def _say(comm: MPI.Comm, *texts: str) -> None:
    """Print from rank 0."""
    if comm.rank:
        return
    try:
        for text in texts:
            encoding = sys.stdout.encoding or "utf-8"
            print(text.encode(encoding, "replace").decode(encoding), flush=True)
    except BrokenPipeError:
        # A reader such as `head` has had enough, which is no reason to lose the run.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _summary(result: Any) -> str:
    """A pipe, as under mpirun, gets plain text."""
    if not sys.stdout.isatty():
        return f"{result!r}\n"
    from rich.console import Console

    console = Console()
    with console.capture() as capture:
        console.print(result.table())
    return capture.get()
