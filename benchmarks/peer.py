"""Run a benchmark case in NGSolve, the finite-element package that the toolkit is timed against.

Writes spectrum.csv or modes.csv, and timing.json. Its `solves` counts factorisations: two for each
of the `points` of a spectrum, and one for each slice of a band, where `points` counts the modes.
"""

import argparse
import json
import os
import time
from contextlib import nullcontext
from pathlib import Path

CASES = ("strip", "half-strip", "metasurface", "strip-modes", "disk", "patch", "rough-patch")
# Each slice has its ends in Hz and its number of Ritz pairs.
SLICES = {
    "strip-modes": [(3e12, 5e12, 8), (5e12, 13e12, 25), (13e12, 24e12, 35)],
    "disk": [(50e12, 90e12, 10)],
    "patch": [(7e12, 7.5e12, 3)],
    "rough-patch": [(7e12, 7.5e12, 3)],
}


def run(case: str, folder: Path, stride: int, threads: int) -> None:
    # BLAS reads its number of threads when it is first imported.
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    import ngsolve
    import numpy as np
    from ngsolve_peer import modes, problems, sweep

    ngsolve.SetNumThreads(threads)
    with ngsolve.TaskManager() if threads > 1 else nullcontext():
        start = time.perf_counter()
        if case == "metasurface":
            problem = problems.metasurface(np.radians(20))
        elif case.endswith("patch"):
            problem = problems.patch(case == "rough-patch")
        else:
            problem = problems.disk() if case == "disk" else problems.strip(case == "half-strip")
        assembled = time.perf_counter()

        if case in SLICES:
            parts = [modes.Slice(*part) for part in SLICES[case]]
            found = [mode for part in parts for mode in modes.find_modes(problem, part)]
            rows = [mode_row(*mode) for mode in sorted(found, key=lambda mode: mode[0].real)]
            name, solves = "modes.csv", len(parts)
        else:
            if case == "metasurface":
                solver = sweep.Sweep(problem, 0.868e5, np.radians(20), periodic=True)
            else:
                solver = sweep.Sweep(problem, 1e5, 0.0, False, 2 if case == "half-strip" else 1)
            rows = [solver.powers(pump) for pump in np.linspace(7.40e12, 7.53e12, 521)[::stride]]
            name, solves = "spectrum.csv", solver.solves
        solved = time.perf_counter()

    if not rows:
        raise SystemExit(f"{case}: no mode converged")
    timing = {
        "unknowns": problem.unknowns,
        "setup_s": assembled - start,
        "solve_s": solved - assembled,
        "solves": solves,
        "points": len(rows),
    }
    folder.mkdir(parents=True, exist_ok=True)
    lines = [rows[0].keys(), *(row.values() for row in rows)]
    (folder / name).write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    (folder / "timing.json").write_text(json.dumps(timing, indent=2) + "\n")


def mode_row(frequency: complex, residual: float) -> dict[str, float | str]:
    return {
        "re_frequency_hz": frequency.real,
        "im_frequency_hz": frequency.imag,
        "q": frequency.real / (2 * frequency.imag),
        "kind": "qnm",
        "residual": residual,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--stride", type=int, default=1, metavar="N", help="solve every Nth point")
    parser.add_argument("--threads", type=int, default=1, metavar="N")
    arguments = parser.parse_args()
    if min(arguments.stride, arguments.threads) < 1:
        parser.error("--stride and --threads must be at least 1")
    run(arguments.case, arguments.out, arguments.stride, arguments.threads)


if __name__ == "__main__":
    main()
