"""The same numbers, and the same errors, on any number of ranks."""

import re

import numpy as np
import pytest
from launch import TESTS, python_on


@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_several_ranks_agree_with_one(ranks, tmp_path):
    for size in (ranks, 1):
        job = python_on(size, "-m", "mpi4py", TESTS / "ranks_job.py", tmp_path, timeout=400)
        assert job.returncode == 0, job.stderr
    serial, parallel = (np.load(tmp_path / f"{size}.npz") for size in (1, ranks))
    assert len(serial) == 30
    for name, expected in serial.items():
        assert expected.size, name
        is_exact = name.startswith("frequencies") or "stored" in name
        assert parallel[name] == pytest.approx(expected, rel=1e-8 if is_exact else 1e-5, abs=0), (
            name
        )


@pytest.mark.slow
@pytest.mark.parametrize(("ranks", "solves"), [(1, 100), (2, 40)])
def test_many_solves_use_up_neither_memory_nor_communicators(ranks, solves):
    job = python_on(ranks, "-m", "mpi4py", TESTS / "many_solves_job.py", solves)
    assert job.returncode == 0, job.stderr
    megabytes, communicators = map(float, job.stdout.split())
    assert megabytes < 15
    assert communicators < 20


FAULTS = {
    "modal/test_modes.py": "strongly_damped or lossless_mode or cut_short or material_pole",
    "response/test_spectra.py": "is_refused",
    "meshing/test_gmsh_models.py": "is_named or are_named or every_form",
    "storage/test_mode_files.py": "truncated or newer or changed_byte or another_model",
    "meshing/test_meshes.py": "unit_of_the_input",
}


@pytest.mark.slow
def test_awkward_input_fares_the_same_on_two_ranks():
    paths, chosen = [TESTS / name for name in FAULTS], " or ".join(FAULTS.values())
    job = python_on(2, "-m", "pytest", "-qx", "-p", "no:cacheprovider", *paths, "-k", chosen)
    assert job.returncode == 0, job.stdout
    counts = re.findall(r"(\d+) passed", job.stdout)
    assert len(counts) == 2
    assert min(map(int, counts)) >= 35
