"""The tutorial runs and gives what it says, and the reference is complete."""

import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import qnm_fenicsx as qnm
from qnm_fenicsx.results.fields import Field, Mode
from qnm_fenicsx.results.modes import Modes
from qnm_fenicsx.results.spectrum import Spectrum

DOCS = Path(__file__).parents[1] / "docs"


@pytest.fixture
def lesson(tmp_path, monkeypatch):
    def run(name):
        text = (DOCS / "tutorial" / f"{name}.md").read_text()
        (script,) = re.findall(r"```python\n(.*?)```", text, flags=re.DOTALL)
        monkeypatch.chdir(tmp_path)
        exec(script, names := {})
        assert (tmp_path / f"lesson-{name}.png").stat().st_size > 10_000
        return names

    return run


def test_the_lesson_on_modes(lesson):
    modes = lesson("modes")["modes"]
    assert (len(modes), modes.q.argmin()) == (4, 0)
    assert modes.frequencies[2].real == pytest.approx(7.46e12, abs=0.005e12)


def test_the_lesson_on_the_harmonic(lesson):
    assert lesson("harmonic")["spectrum"]["p_radiated_3"].max() == pytest.approx(0.66, abs=0.005)


def test_the_lesson_on_the_metasurface(lesson):
    curves = np.array(lesson("metasurface")["curves"])[:, 10:]
    assert (np.diff(curves.argmax(axis=1)) > 0).all()
    assert (np.diff(curves.max(axis=1)) > 0).all()


@pytest.mark.parametrize("name", qnm.__all__)
def test_the_reference_has_every_public_name(name):
    assert re.search(rf"\.{name}\n|`{name}`", (DOCS / "reference.md").read_text())


def test_docstrings_name_every_argument():
    public = [getattr(qnm, name) for name in qnm.__all__]
    public = [item for item in public if inspect.isfunction(item) or "__match_args__" in vars(item)]
    for owner in (qnm.Model, qnm.Structure, Modes, Mode, Field, Spectrum):
        public += [f for name, f in vars(owner).items() if inspect.isfunction(f) and name[0] != "_"]
    missing = [
        f"{item.__qualname__}: {name}"
        for item in public
        for name in inspect.signature(item).parameters
        if name != "self" and not re.search(rf"\b{name}\b", item.__doc__ or "")
    ]
    assert missing == []
