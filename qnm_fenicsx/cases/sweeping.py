"""Solving the points of a case file's sweep."""

import json
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import Any

from mpi4py import MPI

from qnm_fenicsx.cases.sweep import Grid
from qnm_fenicsx.errors import AccuracyWarning, ConversionWarning, QnmError
from qnm_fenicsx.parallel import in_step, on_root, together, warn
from qnm_fenicsx.results.sweep import Sweep
from qnm_fenicsx.storage import points as storage
from qnm_fenicsx.storage.points import Point
from qnm_fenicsx.studies.sweeps import ranks_for, side_by_side

MOST_SAID = 8  # different warnings; the result keeps them all


def run_sweep(
    grid: Grid,
    path: Path,
    case_at: Callable[[tuple[int, ...]], Any],
    method: str,
    folder: Any,
    overrides: dict[str, Any],
) -> Sweep:
    comm, places = overrides.pop("comm", None) or MPI.COMM_WORLD, grid.points
    folder = folder and Path(folder)

    def key_of(i: int) -> str:
        tables = grid.tables_at(places[i])
        settings = [tables, method, overrides, version("qnm-fenicsx"), *_files(tables, path.parent)]
        return sha256(json.dumps(settings, default=repr).encode()).hexdigest()[:32]

    def finished() -> dict[int, Point]:
        storage.prepare(folder)
        return {i: p for i in range(len(places)) if (p := storage.kept(folder, key_of(i)))}

    def solve(turn: int, group: MPI.Comm) -> Point:
        point = _solved(lambda: case_at(places[pending[turn]]), method, overrides, group)
        if folder and not point.failure:
            on_root(group, lambda: storage.keep(folder, key_of(pending[turn]), point))
        return point

    done = on_root(comm, finished) if folder else {}
    pending, size = [i for i in range(len(places)) if i not in done], 1
    for i in pending:
        with suppress(QnmError), warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            size = ranks_for(case_at(places[i]).model(comm=comm, **overrides))
            break
    resumed = len(done)
    done |= zip(pending, side_by_side(comm, size, len(pending), solve), strict=True)
    points, labels = [done[i] for i in range(len(places))], list(map(grid.label, places))
    for message in _messages(points, labels):
        warn(comm, message)
    return Sweep(tuple(grid.keys), points, labels, resumed, comm)


def _files(tables: Any, folder: Path) -> Iterator[str]:
    """A digest of each file that the case names, since a point holds only while those do."""
    for value in tables.values() if isinstance(tables, dict) else tables:
        if isinstance(value, dict | list):
            yield from _files(value, folder)
        elif isinstance(value, str):
            with suppress(OSError, RuntimeError, ValueError):
                if (path := folder / Path(value.strip().replace("\\", "/")).expanduser()).is_file():
                    yield sha256(path.read_bytes()).hexdigest()


def _solved(
    read: Callable[[], Any], method: str, overrides: dict[str, Any], comm: MPI.Comm
) -> Point:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        try:
            with in_step(comm):
                with together(comm):
                    case = read()
                if (case.spectrum or {}).get("depletion") is False:
                    warnings.simplefilter("ignore", ConversionWarning)
                model = case.model(comm=comm, **overrides)
                tables = {
                    name: result.columns for name, result in case.solve(model, method).items()
                }
        except Exception as error:
            is_ours = isinstance(error, QnmError)
            return Point(failure=str(error) if is_ours else f"{type(error).__name__}: {error}")
    said = list(dict.fromkeys(str(warning.message) for warning in caught))
    return Point(tables, 1 if model.stages.is_bare else model.stages.dimension, said)


def _messages(points: list[Point], labels: list[str]) -> Iterator[str]:
    places = defaultdict(list)
    for point, label in sorted(zip(points, labels, strict=True), key=lambda p: not p[0].failure):
        for message in [f"the point failed: {point.failure}"] if point.failure else point.warnings:
            places[message].append(label)
    for message, (first, *others) in [*places.items()][:MOST_SAID]:
        yield f"at {first}{f' and {len(others)} more points' * bool(others)}, {message}"
    if len(places) > MOST_SAID:
        yield f"the sweep has {len(places) - MOST_SAID} more warnings, which its record lists"
