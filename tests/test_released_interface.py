"""A program written against a release keeps working. `released.py` made each release's record."""

import json
from pathlib import Path

import pytest
from released import interface, results

RECORDS = sorted((Path(__file__).parent / "reference").glob("interface-*.json"))


def accepts(now, then):
    """Whether every call that the earlier parameters allowed still means the same."""
    positional = [[p[0] for p in own if p[1].startswith("POSITIONAL")] for own in (now, then)]
    current = {name: (kind, default) for name, kind, default in now}
    is_kept = all(
        current.get(name, ("", ""))[0] == kind and default in ("required", current[name][1])
        for name, kind, default in then
    )
    earlier = {name for name, _, _ in then}
    is_optional = all(d != "required" or n in earlier or "VAR" in kind for n, kind, d in now)
    return is_kept and is_optional and positional[0][: len(positional[1])] == positional[1]


def test_there_is_a_record():
    assert RECORDS


@pytest.mark.parametrize("record", RECORDS, ids=lambda path: path.stem)
def test_names_signatures_and_columns_are_kept(record):
    now, broken = interface(), []
    for name, then in json.loads(record.read_text()).items():
        if name.startswith("columns"):
            assert now[name][: len(then)] == then
            continue
        for member in then:
            signature = then[member] if isinstance(then, dict) else None
            if member not in now[name] or (signature and not accepts(now[name][member], signature)):
                broken.append(f"{name}.{member}")
    assert broken == []


def test_the_experts_members_are_kept():
    problem = results()[0].problem
    assert problem.space.functions.mesh is problem.space.mesh
    assert problem.unit == pytest.approx(1e-6)
    assert list(problem.forms) == [term.name for term in problem.operator.terms]
    stiffness, mass, _ = problem.operator.terms
    assert (stiffness.name, stiffness.law(2j), mass.name, mass.law(2j)) == (
        "stiffness",
        1,
        "mass",
        -4,
    )
    assert mass.matrix.size[0] == problem.space.functions.dofmap.index_map.size_global
