"""Run the demos, each as a script on 2 ranks and as a notebook: `demos.py [NAME ...]`.

With `--keep`, run the notebooks alone, and keep their outputs and their pictures for the gallery.
"""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

DEMOS = Path(__file__).resolve().parent.parent / "demos"
NOTEBOOK = str(Path(__file__).resolve().with_name("notebook.py"))
TIMEOUT = 900  # seconds, for each run
# Taken before the caller starts MPI, which may add variables of its own. The notebooks' kernel is
# the first `python` on the path.
ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    "OPENBLAS_NUM_THREADS": "1",
}


def run_demos(names: Sequence[str] = (), keep: bool = False) -> bool:
    """Whether all of them, or those named, met their assertions. Prints a line for each run."""
    known = sorted(path.stem for path in DEMOS.glob("*.py") if path.stem != "gallery")
    if unknown := set(names) - set(known):
        print(f"no demo is called {', '.join(sorted(unknown))}; there are {', '.join(known)}")
        return False
    failures = 0
    for name in names or known:
        commands = {
            # With `-m mpi4py`, an assertion that fails on one rank ends the other too.
            "2 ranks": ["mpirun", "-n", "2", sys.executable, "-m", "mpi4py", f"{name}.py"],
            "notebook": [sys.executable, NOTEBOOK, name, *["--keep"] * keep],
        }
        if keep:
            del commands["2 ranks"]
        for way, command in commands.items():
            start = time.perf_counter()
            failure = _failure_of(command)
            verdict, seconds = "FAILED" if failure else "ok", time.perf_counter() - start
            print(f"{name:28}{way:10}{verdict:8}{seconds:5.0f} s", flush=True)
            if failure:
                print(failure, flush=True)
                failures += 1
    return bool(known) and not failures


def _failure_of(command: list[str]) -> str:
    """The last of what a command printed if it failed, and else nothing."""
    with subprocess.Popen(
        command,
        cwd=DEMOS,
        env=ENVIRONMENT,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            output = process.communicate(timeout=TIMEOUT)[0]
        except subprocess.TimeoutExpired:
            return f"not finished after {TIMEOUT} s"
        finally:
            if process.poll() is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGTERM)
    if not process.returncode:
        return ""
    return "\n".join([*output.splitlines()[-25:], f"exit status {process.returncode}"])


if __name__ == "__main__":
    sys.exit(
        not run_demos([name for name in sys.argv[1:] if name != "--keep"], "--keep" in sys.argv)
    )
