"""Results are written whole or not at all."""

import csv
import errno
import io
import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from qnm_fenicsx import InputError, SolveError
from qnm_fenicsx.storage import atomic
from qnm_fenicsx.storage import folder as results

EARLIER = {"modes.csv": b"old", "spectrum.csv": b"old", "fit-gold.png": b"old"}
LATER = {"modes.csv": b"new", "modes.png": b"new"}
# Each earlier file and its manifest move out, and the later ones in.
RENAMES = len(EARLIER) + len(LATER) + 2


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "notes.txt").write_bytes(b"mine")
    results.write(tmp_path, EARLIER, {})
    return tmp_path


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def test_a_run_replaces_the_earlier_set_and_nothing_else(folder):
    results.write(folder, LATER, {"method": "modal"})
    found = contents(folder)
    assert json.loads(found.pop(atomic.MANIFEST))["files"] == list(LATER)
    assert found == LATER | {"notes.txt": b"mine"}


def test_a_manifest_cannot_reach_outside_its_folder(folder):
    (folder / "inner").mkdir()
    (folder / "inner" / atomic.MANIFEST).write_text('{"files": ["../notes.txt"]}')
    results.write(folder / "inner", LATER, {})
    assert (folder / "notes.txt").exists()


@pytest.mark.parametrize(
    ("method", "count"), [("write_bytes", 2), *(("replace", n + 1) for n in range(RENAMES))]
)
def test_a_full_disk_at_any_step_loses_nothing(folder, monkeypatch, method, count):
    before, calls, original = contents(folder), [], getattr(Path, method)

    def failing(*arguments):
        calls.append(arguments)
        if len(calls) == count:
            raise OSError(errno.ENOSPC, "No space left on device")
        return original(*arguments)

    monkeypatch.setattr(Path, method, failing)
    with pytest.raises(SolveError, match="No space left"):
        results.write(folder, LATER, {})
    assert contents(folder) == before


def write_and_die(folder, method, count, number):
    script = f"""
import os, pathlib
from qnm_fenicsx.storage import atomic
original, calls = pathlib.Path.{method}, []
def dying(*arguments):
    calls.append(arguments)
    if len(calls) == {count}:
        os.kill(os.getpid(), {number})
    return original(*arguments)
pathlib.Path.{method} = dying
atomic.replace_set(pathlib.Path({str(folder)!r}), {LATER}, (), {{}})
"""
    assert subprocess.run([sys.executable, "-c", script], timeout=60).returncode == -number


def test_killed_while_writing(folder):
    before = contents(folder)
    write_and_die(folder, "write_bytes", 2, signal.SIGKILL)
    assert before.items() <= contents(folder).items()
    results.prepare(folder)
    assert contents(folder) == before


@pytest.mark.parametrize("count", range(2, RENAMES + 1))
def test_killed_while_renaming(folder, count):
    before = contents(folder)
    write_and_die(folder, "replace", count, signal.SIGKILL)
    assert not {b"old", b"new"} <= set(contents(folder).values())
    assert not (folder / atomic.MANIFEST).exists()
    results.prepare(folder)
    assert contents(folder) == before


def test_a_request_to_stop_waits_for_the_renames(folder):
    write_and_die(folder, "replace", 3, signal.SIGTERM)
    assert (LATER | {"notes.txt": b"mine"}).items() <= contents(folder).items()
    assert not (folder / "spectrum.csv").exists()


def test_one_file_is_replaced_only_on_success(folder):
    before = contents(folder)
    with pytest.raises(KeyboardInterrupt), atomic.replacing(folder / "notes.txt") as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert contents(folder) == before


def test_unwritable_folders(folder):
    (folder / "modes.png").mkdir()
    for path in (folder / "notes.txt", folder / "notes.txt" / "inner", folder):
        with pytest.raises(InputError, match=f"cannot write.*{path}"):
            results.prepare(path)


def test_numbers_read_back_exactly():
    columns = {"q": np.array([np.pi, np.inf]), "kind": ["qnm", "pml"], "a": [1j / 3, 1e-300]}
    rows = list(csv.DictReader(io.StringIO(results.as_csv(columns).decode())))
    assert [float(row["q"]) for row in rows] == [np.pi, np.inf]
    assert [complex(float(row["re_a"]), float(row["im_a"])) for row in rows] == columns["a"]
    assert [row["kind"] for row in rows] == columns["kind"]
