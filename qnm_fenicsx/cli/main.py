"""The `qnm-fenicsx` command: its arguments, and how it ends on one rank or many."""

import argparse
import gc
import os
import signal
import sys
import time
import traceback
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout, suppress
from pathlib import Path
from threading import current_thread, main_thread
from typing import Any, NoReturn

from qnm_fenicsx.environment import launched_rank, require_mpi
from qnm_fenicsx.errors import InputError, QnmError
from qnm_fenicsx.options import METHODS
from qnm_fenicsx.process import THREAD_VARIABLES
from qnm_fenicsx.reading.text import choose, located

EXAMPLES = Path(__file__).parents[1] / "examples"
_interrupts: list[int] = []


def main(argv: Sequence[str] | None = None) -> int:
    # A library may turn Ctrl-C into an error of its own, so it is counted here.
    def interrupt(number: int, _: Any) -> None:
        _interrupts.append(number)
        raise KeyboardInterrupt

    _interrupts.clear()
    before = signal.getsignal(signal.SIGINT)
    is_ours = before is signal.default_int_handler and current_thread() is main_thread()
    try:
        if is_ours:
            signal.signal(signal.SIGINT, interrupt)
        return _main(argv)
    except BaseException:
        if not _interrupts:
            raise
        if launched_rank() == 0:
            _report(KeyboardInterrupt())
        return _status(KeyboardInterrupt())
    finally:
        if is_ours:
            signal.signal(signal.SIGINT, before)


def _main(argv: Sequence[str] | None) -> int:
    # BLAS would start a thread per core on every rank. It reads these as NumPy loads.
    if not any(name in os.environ for name in THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    # Results are files, so no window may open, and no display is needed.
    os.environ["MPLBACKEND"] = "agg"
    is_first = launched_rank() == 0
    try:
        with redirect_stdout(sys.stdout if is_first else None):
            arguments = _parser().parse_args(argv)
        if arguments.command == "example":
            if is_first:
                _example(arguments.name, arguments.out)
            return 0
        if arguments.command == "materials":
            if is_first:
                _materials(arguments.words, arguments.covering)
            return 0
        world = require_mpi()
    except QnmError as error:
        if is_first:
            _report(error)
        else:
            # A launcher may end all processes as soon as one fails.
            time.sleep(0.5)
        return _status(error)

    def job() -> None:
        # Most objects come from imports and live to the end: spare the collector its passes.
        gc.set_threshold(200_000)
        from qnm_fenicsx.cli import commands

        getattr(commands, arguments.command)(world, arguments)
        gc.freeze()

    return _on_all_ranks(world, job, arguments.debug)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(parser.prog, version("qnm-fenicsx"))
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="qnm-fenicsx",
        description="Quasinormal modes and harmonic generation of resonators with 2D materials.",
        epilog="Exit status: 0 done, 2 bad input, 1 a failed solve or installation, 130 Ctrl-C.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version")
    commands = parser.add_subparsers(dest="command", required=True)
    run = commands.add_parser("run", help="solve a case and write its results")
    check = commands.add_parser("check", help="validate, mesh and draw a case, but solve nothing")
    for command in (run, check):
        command.add_argument("case", type=Path, metavar="CASE", help="a TOML case file")
        command.add_argument(
            "--method",
            choices=METHODS,
            type=str.lower,
            default="modal",
            help="modes plus the non-resonant remainder (default), the pure sum over modes, "
            "or a direct solve at each frequency",
        )
        command.add_argument("--debug", action="store_true", help="show an error's traceback")
        command.add_argument("--out", type=Path, metavar="DIR", help="by default results/CASE")
        command.add_argument("--no-plots", action="store_true", help="draw no pictures")
    run.add_argument("--save-modes", type=Path, metavar="FILE", help="store the modes")
    run.add_argument("--load-modes", type=Path, metavar="FILE", help="use stored modes")
    example = commands.add_parser("example", help="write an example case, or list them")
    example.add_argument("name", nargs="?", metavar="NAME")
    example.add_argument("--out", type=Path, metavar="FILE", help="by default NAME.toml")
    materials = commands.add_parser("materials", help="search the materials that have a name")
    materials.add_argument("words", nargs="*", metavar="WORD", help="such as Au, or SiO2 film")
    materials.add_argument(
        "--covering", nargs="+", metavar="END", help='a band, as --covering "500 nm" "1600 nm"'
    )
    return parser


def _materials(words: Sequence[str], covering: list[str] | None) -> None:
    from qnm_fenicsx.cases.table import band
    from qnm_fenicsx.materials.readers.database import search

    with located("--covering"):
        ends = band(covering) if covering else None
    if not (rows := list(search(words, ends))):
        raise InputError("no material fits. Try fewer words, or a chemical formula such as Au")
    rows.insert(0, ["name", "page", "range", "data"])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    text = "\n".join("  ".join(map(str.ljust, row, widths))[:160].rstrip() for row in rows)
    encoding = sys.stdout.encoding or "utf-8"
    with suppress(BrokenPipeError):
        print(text.encode(encoding, "replace").decode(encoding), flush=True)


def _example(name: str | None, target: Path | None) -> None:
    from qnm_fenicsx.storage import atomic

    examples = {path.stem: path for path in sorted(EXAMPLES.glob("*.toml"))}
    if name is None:
        for stem, path in examples.items():
            print(f"{stem:20}{path.read_text(encoding='utf-8').splitlines()[0].lstrip('# ')}")
        return
    source = examples[choose("example", name.removesuffix(".toml"), examples)]
    target = target or Path()
    if target.is_dir():
        target /= source.name
    atomic.require_writable(target.parent)
    if target.exists() and target.read_bytes() != source.read_bytes():
        raise InputError(f"{target} exists and differs. Move it, or name another file with --out")
    with atomic.replacing(target) as draft:
        draft.write_bytes(source.read_bytes())
    print(f"Wrote {target}. Run it with: qnm-fenicsx run {target}")


def _on_all_ranks(world: Any, job: Callable[[], None], debug: bool) -> int:
    """Run `job`. Whichever ranks it fails on, one reports, and all end with the same status."""
    from qnm_fenicsx.parallel import first_to_fail

    def give_up(error: BaseException) -> int:
        _report(error, debug)
        return _status(error)

    # The other ranks may be inside a collective call on `world` when this one fails.
    control = world.Dup()
    failure: BaseException | None = None
    try:
        job()
    except (Exception, KeyboardInterrupt) as error:
        failure = error
    failure = KeyboardInterrupt() if _interrupts else failure
    first, status = first_to_fail(control, failure, give_up), 0
    if first < world.size:
        status = control.bcast(give_up(failure) if failure and world.rank == first else 0, first)
    control.Free()
    return status


def _status(error: BaseException) -> int:
    if isinstance(error, KeyboardInterrupt):
        return 130
    return 2 if isinstance(error, InputError) else 1


def _report(error: BaseException, debug: bool = False) -> None:
    if debug:
        traceback.print_exception(error)
    if isinstance(error, QnmError):
        message = str(error)
    elif isinstance(error, KeyboardInterrupt):
        message = "interrupted"
    elif isinstance(error, MemoryError):
        message = "out of memory. Lower the degree or the accuracy in [mesh], or use more machines"
    else:
        message = (
            f"unexpected {type(error).__name__}: {error}\n"
            "This is likely a fault of the program; --debug shows where it arose."
        )
    print(f"error: {message}", file=sys.stderr, flush=True)
