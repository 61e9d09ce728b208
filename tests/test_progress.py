"""What a long stage says, by a clock that the test turns."""

from types import SimpleNamespace

import pytest
from mpi4py import MPI

from qnm_fenicsx import progress


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


def test_the_time_left_is_first_the_guess_and_then_the_measured_pace(clock, capsys):
    with progress.progress(MPI.COMM_SELF, "Solving", 4, expected=40) as advance:
        clock.now = 15
        progress.tick()
        clock.now = 20
        advance()
        clock.now = 30
        progress.tick()
    assert capsys.readouterr().err.splitlines() == [
        "Solving: 0 s, about 40 s left",
        "Solving: 15 s, about 25 s left",
        "Solving: 1 of 4, 20 s, about 60 s left",
        "Solving: 1 of 4, 30 s, about 50 s left",
    ]


def test_quick_work_and_a_finished_stage_say_nothing(clock, capsys):
    with progress.progress(MPI.COMM_SELF, "Solving", expected=1) as advance:
        clock.now = 1
        advance(0.5)
    clock.now = 100
    progress.tick()
    assert not capsys.readouterr().err
