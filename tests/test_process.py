"""How a job ends, and what it leaves of the user's process."""

import os
import signal
import subprocess
import sys
import time

import pytest
from launch import python_on
from threadpoolctl import threadpool_info, threadpool_limits

import qnm_fenicsx as qnm
from qnm_fenicsx import limits
from qnm_fenicsx.process import THREAD_VARIABLES
from qnm_fenicsx.solvers.pencil import ShiftInvert

ROD = """
import qnm_fenicsx as qnm
def rod(radius=0.5e-6, **solver):
    structure = qnm.Structure(qnm.Stack(), [qnm.Circle(radius, qnm.Medium(index=3.0))])
    options = {"band": (150e12, 170e12), "min_q": 20, "solver": qnm.SolverOptions(**solver)}
    return qnm.Model(structure, qnm.PlaneWave("TE"), **options)
"""
CASE = """
materials.glass = { index = 3.0 }
shapes = [{ type = "circle", radius = "0.5 um", material = "glass" }]
light = { polarization = "TE" }
mesh = { degree = 2 }
modes = { band = ["150 THz", "170 THz"], min_q = 20 }
"""


def rod(**solver):
    exec(ROD, names := {})
    return names["rod"](**solver)


def test_blas_has_one_thread_in_a_solve_and_the_users_after_it(monkeypatch):
    def threads():
        return {info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"}

    for name in THREAD_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    model, during, apply = rod(), set(), ShiftInvert.apply
    model.size()
    monkeypatch.setattr(
        ShiftInvert, "apply", lambda *a: (during or during.update(threads()), apply(*a))
    )
    with threadpool_limits(2, user_api="blas"):
        before = threads()
        model.modes()
        assert (during, threads()) == ({1}, before)
    assert 2 in before


def test_ctrl_c_inside_slepc_arrives_as_itself(monkeypatch):
    calls, apply = [], ShiftInvert.apply

    def interrupted(*arguments):
        calls.append(apply(*arguments))
        if len(calls) == 5:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(ShiftInvert, "apply", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        rod().modes()
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert len(calls) < 20


def test_ctrl_c_in_a_compilation_leaves_no_lock(tmp_path):
    (tmp_path / "rod.toml").write_text(CASE)
    job = subprocess.Popen(
        [sys.executable, "-m", "qnm_fenicsx", "run", "rod.toml", "--no-plots"],
        cwd=tmp_path,
        env=os.environ | {"XDG_CACHE_HOME": str(tmp_path)},
        stderr=subprocess.PIPE,
        text=True,
        process_group=0,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while job.poll() is None and not any(tmp_path.rglob("*.c")):
        time.sleep(0.005)
    os.killpg(job.pid, signal.SIGINT)
    assert (job.communicate(timeout=100)[1], job.returncode) == ("error: interrupted\n", 130)
    assert all(source.with_suffix(".c.cached").exists() for source in tmp_path.rglob("*.c"))


@pytest.mark.parametrize(
    "script",
    [
        "qnm.sweep(lambda r: rod(r, team_size=2), [0.5e-6], lambda m: (slip(m), len(m.modes())))",
        "model = rod(); model.size(); slip(model); model.modes()",
    ],
)
def test_the_users_error_on_one_rank_ends_the_job(script):
    slip = "def slip(model):\n    assert model.comm.rank == 0, 'a slip ' + 'of my own'\n"
    job = python_on(2, "-c", ROD + slip + script, timeout=100)
    assert job.returncode != 0
    assert job.stderr.count("a slip of my own") == 1


def test_the_limit_of_any_control_group_above_the_job_is_seen(tmp_path, monkeypatch):
    (tmp_path / "job" / "step").mkdir(parents=True)
    (tmp_path / "job" / "step" / "memory.max").write_text("max\n")
    (tmp_path / "job" / "memory.max").write_text("100000000\n")
    (tmp_path / "own").write_text("0::/job/step\n")
    monkeypatch.setattr(limits, "CONTROL_GROUPS", [(str(tmp_path), "memory.max")])
    monkeypatch.setattr(limits, "OWN_GROUPS", tmp_path / "own")
    with pytest.raises(qnm.InputError, match=r"but 0\.1 GB are available"):
        rod().modes()


@pytest.mark.parametrize("key", ["mat_mumps_icntl14", "eps_toll", "qnm_pc_type"])
def test_a_misspelt_petsc_option_is_refused(key):
    with pytest.raises(qnm.InputError, match=f"did not use the petsc option {key}"):
        rod(petsc={key: 1, "mat_mumps_icntl_14": 50, "eps_tol": 1e-9}).modes()
