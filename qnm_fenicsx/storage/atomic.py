"""The one way of writing files: whole, or not at all. Call these on one rank."""

import fcntl
import json
import os
import shutil
import signal
import tempfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from qnm_fenicsx.errors import InputError, SolveError
from qnm_fenicsx.process import interrupt_deferred

MANIFEST = "qnm-fenicsx.json"
FORMAT_VERSION = 1
_WORKSPACE = ".qnm-fenicsx-unfinished"


def require_writable(folder: Path, names: Collection[str] = ()) -> None:
    """Make `folder`, and prove that the files `names` can be put in it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(b"0")
            probe.flush()
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write in the folder {folder}: {reason}. Choose another") from None
    for name in names:
        if (folder / name).is_dir():
            raise InputError(f"cannot write {folder / name}: it is a folder. Move it away")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a path to write to, which takes the place of `path` if the block succeeds."""
    draft = path.with_name(f".{os.getpid()}.unfinished.{path.name}")
    try:
        yield draft
        _flush(draft)
        draft.replace(path)
    except OSError as error:
        raise SolveError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def replace_set(
    folder: Path, files: Mapping[str, bytes], reserved: Collection[str], record: Mapping[str, Any]
) -> None:
    """Put `files` in `folder` in place of the earlier set, and `record` in their manifest.

    The earlier set is what its manifest lists, and any file with a `reserved` name. It leaves
    before the new one enters, so the two never mix, and a manifest marks a whole set.
    """
    manifest = {"format_version": FORMAT_VERSION, **record, "files": list(files)}
    contents = {**files, MANIFEST: json.dumps(manifest, indent=2).encode() + b"\n"}
    new, earlier = folder / _WORKSPACE / "new", folder / _WORKSPACE / "earlier"
    try:
        with _locked(folder):
            _settle(folder)
            try:
                new.mkdir(parents=True)
                for name, content in contents.items():
                    (new / name).write_bytes(content)
                    _flush(new / name)
                leaving = dict.fromkeys([MANIFEST, *_listed(folder), *reserved, *files])
                with interrupt_deferred(signal.SIGTERM, signal.SIGHUP):
                    earlier.mkdir()
                    for name in leaving:
                        if (folder / name).is_file():
                            (folder / name).replace(earlier / name)
                    for name in contents:
                        (new / name).replace(folder / name)
            finally:
                _settle(folder)
    except OSError as error:
        raise SolveError(
            f"cannot write the results in {folder}: {error.strerror or error}"
        ) from None


def recover(folder: Path) -> None:
    """Undo what a run that was killed while it wrote has left in `folder`."""
    with suppress(OSError), _locked(folder):
        _settle(folder)


def _settle(folder: Path) -> None:
    """Bring the earlier set back unless the new one is in place, and clear the workspace."""
    workspace = folder / _WORKSPACE
    new, earlier = workspace / "new", workspace / "earlier"
    if earlier.is_dir() and (new / MANIFEST).exists():
        for name in _listed(new):
            if not (new / name).exists() and (folder / name).exists():
                (folder / name).replace(new / name)
        for path in sorted(earlier.iterdir(), key=lambda path: path.name == MANIFEST):
            path.replace(folder / path.name)
        earlier.rmdir()
    shutil.rmtree(workspace, ignore_errors=True)


def _listed(folder: Path) -> list[str]:
    try:
        names = json.loads((folder / MANIFEST).read_bytes())["files"]
        return [name for name in names if name == Path(name).name]
    except (OSError, ValueError, LookupError, TypeError):
        return []


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        # Some cluster file systems have no locks.
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)
