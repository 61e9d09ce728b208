"""The speed table: `python benchmarks/run.py [PART ...]`, by default all of `PARTS`.

The name of a case runs that one against the peer.
Every time is that of a whole process, with compiled forms cached. Ours is the median of several
runs, but for the long ones. Run it on an idle machine.
"""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

ROOT, BIN = Path(__file__).parents[1], Path(sys.executable).parent
sys.path.insert(0, str(ROOT / "tests"))

from checks.patches import exact_patches  # noqa: E402
from exact.disk import small_disk_modes  # noqa: E402
from exact.regenerate import read_reference  # noqa: E402

# Reports the peak memory of each rank, which the launcher's own figure would not sum.
MEASURED = (
    "import atexit, os, resource, runpy, sys; folder = sys.argv[1]; sys.argv = sys.argv[2:]; "
    "sys.path.insert(0, os.path.dirname(sys.argv[0])); "
    "atexit.register(lambda: open(f'{folder}/{os.getpid()}.rss', 'w').write("
    "str(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss))); "
    "(runpy.run_path if sys.argv[0].endswith('.py') else runpy.run_module)"
    "(sys.argv[0], run_name='__main__')"
)


@dataclass(frozen=True)
class Run:
    seconds: float
    gigabytes: float
    tables: dict[str, Any]
    report: str

    def __str__(self) -> str:
        return f"{self.seconds:7.2f} s {self.gigabytes:5.2f} GB"


def measure(arguments: list[str], ranks: int = 1) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        launcher = [str(BIN / "mpirun"), "-n", str(ranks)] if ranks > 1 else []
        command = [*launcher, sys.executable, "-c", MEASURED, folder, *arguments, "--out", folder]
        start = time.perf_counter()
        job = subprocess.run(command, capture_output=True, text=True, timeout=3600)
        seconds = time.perf_counter() - start
        if job.returncode:
            sys.exit(f"{' '.join(arguments)} failed:\n{job.stderr}")
        memory = sum(float(path.read_text()) for path in Path(folder).glob("*.rss")) / 1e6
        tables = {
            path.stem: np.atleast_1d(np.genfromtxt(path, delimiter=",", names=True, dtype=None))
            for path in Path(folder).glob("*.csv")
        }
    return Run(seconds, memory, tables, job.stdout)


def median(runs: Sequence[Run]) -> Run:
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def path_of(case: str) -> Path:
    own = (ROOT / "benchmarks").glob(f"**/{case}.toml")
    return next(own, Path(str(files("qnm_fenicsx") / "examples" / f"{case}.toml")))


@cache
def ours(
    case: str, *flags: str, ranks: int = 1, edit: tuple[str, str] = ("", ""), runs: int = 5
) -> Run:
    text = path_of(case).read_text()
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "case.toml").write_text(text.replace(*edit, 1))
        arguments = ["qnm_fenicsx", "run", str(path), "--no-plots", *flags]
        return median([measure(arguments, ranks) for _ in range(runs)])


def peer(case: str, threads: int = 1) -> Run:
    return measure([str(ROOT / "benchmarks" / "peer.py"), case, "--threads", str(threads)])


def error_of(case: str, run: Run) -> str:
    if "spectrum" in run.tables:
        found, expected = run.tables["spectrum"], read_reference(f"{case}.spectrum.csv")
        rows = np.abs(found["pump_hz"][:, None] - expected["pump_hz"]).argmin(axis=0)
        columns = [(found[name][rows], expected[name]) for name in expected.dtype.names[1:]]
        return f"powers {max(np.max(abs(a - b) / (b + 1e-3 * b.max())) for a, b in columns):.1e}"
    table = run.tables["modes"]
    table = table[table["kind"] == "qnm"]
    if case == "disk":
        exact = small_disk_modes()
    elif case == "patch-mode":
        exact = exact_patches().mode(7.26e12 + 0.25e12j)
    else:
        listed = read_reference(f"{case}.modes.csv")
        exact = listed["re_frequency_hz"] + 1j * listed["im_frequency_hz"]
    frequencies = table["re_frequency_hz"] + 1j * table["im_frequency_hz"]
    return f"f {np.abs(frequencies / exact - 1).max():.1e}"


def against_peer(only: str = "") -> None:
    for case, cores in (
        ("strip", 1),
        ("metasurface", 1),
        ("strip-modes", 1),
        ("disk", 1),
    ):
        if only not in ("", case):
            continue
        if case == "strip-modes":
            # In turns, since the machine's speed drifts by more than the two differ.
            turns = [(ours.__wrapped__(case, runs=1), peer(case)) for _ in range(9)]
            own, other = map(median, zip(*turns, strict=True))
        else:
            own, other = ours(case, ranks=cores), peer(case, cores)
        print(f"{case}, {cores} core(s): {other.seconds / own.seconds:.2g} times the peer's speed")
        print(f"  qnm-fenicsx {own}  error: {error_of(case, own)}")
        print(f"  NGSolve     {other}  error: {error_of(case, other)}")
        if case == "strip":
            half = peer("half-strip")
            ratio = f"{half.seconds / own.seconds:.2g} times"
            print(f"  NGSolve with the mirror too {half}  error: {error_of(case, half)}; {ratio}")


def over_ranks() -> None:
    for case, turns in (("strip-modes", 7), ("disk-on-glass", 3)):
        path = str(path_of(case))
        # In turns, since the machine's speed drifts by more than the effect.
        whole = [
            [measure(["qnm_fenicsx", "run", path, "--no-plots"], n).seconds for n in (1, 2)]
            for _ in range(turns)
        ]
        script = str(ROOT / "benchmarks" / "solve_alone.py")
        alone = [[float(measure([script, path], n).report) for n in (1, 2)] for _ in range(turns)]
        for name, seconds in (("whole process", whole), ("after meshing", alone)):
            one, two = np.median(seconds, axis=0)
            print(f"{case}, {name}: 1 rank {one:.2f} s, 2 ranks {two:.2f} s: {one / two:.2f} times")


def over_methods() -> None:
    """The default may take 1.2 times as long as full-wave, plus 2 s."""
    sweeps = sorted(path.stem for path in (ROOT / "benchmarks" / "cases").glob("*.toml"))
    for case in ("strip", *sweeps):
        modal, direct = ours(case, runs=3), ours(case, "--method", "full-wave", runs=1)
        verdict = "" if modal.seconds <= 1.2 * direct.seconds + 2 else "  TOO SLOW"
        ratio = direct.seconds / modal.seconds
        print(f"{case:22} modal {modal}, full-wave {direct}: {ratio:.1f} times{verdict}")


def scaling() -> None:
    base, dense = ours("strip", ranks=1), ours("strip", edit=("points = 521", "points = 5210"))
    print(
        f"strip: 521 points {base}, 5,210 points {dense}: {dense.seconds / base.seconds:.2f} times"
    )
    import qnm_fenicsx as qnm

    model = qnm.read_case(path_of("strip")).model
    ratio = (
        model(mesh=qnm.MeshOptions(refinement=REFINEMENT)).size().unknowns / model().size().unknowns
    )
    fine = ours("strip", edit=("[light]", f"[mesh]\nrefinement = {REFINEMENT}\n[light]"), runs=1)
    slower, larger = fine.seconds / base.seconds, fine.gigabytes / base.gigabytes
    print(
        f"strip: {ratio:.1f} times the unknowns {fine}: time × {slower:.1f}, memory × {larger:.1f}"
    )


def sweep() -> None:
    one, two = (ours("metasurface-map", ranks=ranks, runs=1) for ranks in (1, 2))
    print(f"map of 30 angles: 1 rank {one}, 2 ranks {two}: {one.seconds / two.seconds:.2f} times")


def round_bodies() -> None:
    run = ours("disk-on-glass", runs=3)
    print(f"disk on glass {run}  error: {error_of('disk-on-glass', run)}")
    for name, edit in (("with", ("", "")), ("without", ("multipoles = true", ""))):
        print(f"silicon disk, {name} multipoles {ours('silicon-disk', edit=edit, runs=1)}")


def solids() -> None:
    for case in ("patch-array", "nanocube"):
        run = ours(case, runs=1)
        error = f"  error: {error_of(case, run)}" if "spectrum" in run.tables else ""
        print(f"{case} {run}{error}")
    turns = [
        (ours.__wrapped__("patch-mode", runs=1), peer("patch"), peer("rough-patch"))
        for _ in range(3)
    ]
    names = "qnm-fenicsx", "NGSolve", "NGSolve, rougher"
    for name, run in zip(names, map(median, zip(*turns, strict=True)), strict=True):
        print(f"patch's mode, {name:17} {run}  error: {error_of('patch-mode', run)}")


def shared_factor() -> None:
    """The patch's mode on a whole cell, with no mirror: one factorisation for all ranks."""
    mirrors = 'mirrors = { x = "pec", y = "pmc" }'
    whole = mirrors, "use_symmetry = false\n[solver]\nteam_size = 2"
    one, two = (ours("patch-mode", ranks=ranks, edit=whole, runs=1) for ranks in (1, 2))
    print(f"whole cell: 1 rank {one}, 2 ranks {two}: {one.seconds / two.seconds:.2f} times")


def memory() -> None:
    import qnm_fenicsx as qnm

    own = sorted(path.stem for path in (ROOT / "benchmarks" / "cases").glob("*.toml"))
    usual = "strip", "strip-modes", "metasurface", "disk-on-glass", "silicon-disk", "patch-mode"
    for case in (*usual, *own, "patch-array", "nanocube"):
        estimate = qnm.read_case(path_of(case)).model().size().memory / 1e9
        peak = ours(case, runs=1).gigabytes
        print(f"{case:22} estimate {estimate:.2f} GB, {estimate / peak:.2f} times the peak")


def pulses() -> None:
    script = str(ROOT / "benchmarks" / "pulses.py")
    turns = [[measure([script, light]) for light in ("steady", "pulsed")] for _ in range(3)]
    steady, pulsed = map(median, zip(*turns, strict=True))
    ratio = pulsed.seconds / steady.seconds
    print(f"strip: steady {steady}, 20 carriers by 20 durations {pulsed}: {ratio:.1f} times")


def eigensolvers() -> None:
    subprocess.run([sys.executable, ROOT / "benchmarks" / "eigensolvers.py"], check=True)


REFINEMENT = 8.0  # gives ten times the strip's unknowns
PARTS = {
    "peer": against_peer,
    "ranks": over_ranks,
    "methods": over_methods,
    "scaling": scaling,
    "sweep": sweep,
    "round": round_bodies,
    "solids": solids,
    "shared": shared_factor,
    "memory": memory,
    "pulses": pulses,
    "eigensolvers": eigensolvers,
}

if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    # An installed package has its bytecode, as the peer does; a checkout may not.
    compileall.compile_dir(ROOT / "qnm_fenicsx", quiet=1)
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    known = PARTS | {
        case: partial(against_peer, case)
        for case in ("strip", "metasurface", "strip-modes", "disk")
    }
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"unknown: {', '.join(unknown)}. Choose from {', '.join(known)}")
    for name in sys.argv[1:] or PARTS:
        known[name]()
