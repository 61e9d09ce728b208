"""The linear algebra, against dense matrices."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from qnm_fenicsx.errors import SolveError
from qnm_fenicsx.rational import Rational
from qnm_fenicsx.solvers import krylov_schur as disc
from qnm_fenicsx.solvers.factor import Factor
from qnm_fenicsx.solvers.operator import SplitOperator, Term


def operator_of(laws, matrices, symmetric=False, interiors=None):
    def term(law, entries):
        rows = sparse.csr_array(entries)
        csr = rows.indptr, rows.indices, rows.data
        return Term("", law, lambda: PETSc.Mat().createAIJ(rows.shape, csr=csr, comm=MPI.COMM_SELF))

    size = matrices[0].shape[0]
    terms = tuple(map(term, laws, matrices))
    return SplitOperator(MPI.COMM_SELF, terms, symmetric, size, size, interiors)


def chain_of_cells(random, symmetric):
    """Ten cells of seven unknowns, two shared with each neighbour, numbered at random."""
    cells = random.permutation(52)[5 * np.arange(10)[:, None] + np.arange(7)]
    matrix = np.zeros((52, 52), dtype=complex)
    for cell in cells:
        matrix[np.ix_(cell, cell)] += random.standard_normal((7, 14)).view(complex)
    return matrix + symmetric * matrix.T, np.sort(cells[:, 2:5]), cells[3, 0]


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("count", [0, 1, 3])
def test_condensed_solves_are_those_of_the_whole_matrix(symmetric, count):
    random = np.random.default_rng(count)
    matrix, interiors, fixed = chain_of_cells(random, symmetric)
    operator = operator_of(
        [Rational((1, 0, 0)), Rational((0, 1, 0))], [matrix, np.eye(52)], symmetric
    )
    loads, free = random.standard_normal((count, 104)).view(complex), np.arange(52) != fixed
    for own in (None, interiors, interiors[::2]):
        factor = Factor(replace(operator, interiors=own), {})
        for shift in (1j, 2.0):
            whole = (matrix + shift * np.eye(52))[np.ix_(free, free)]
            for transpose in (False, True):
                expected = np.zeros_like(loads)
                expected[:, free] = loads[:, free] @ np.linalg.inv(whole if transpose else whole.T)
                found = factor.at(shift, free).solve(loads, transpose)
                assert found == pytest.approx(expected, rel=1e-9, abs=1e-12)


def test_a_singular_cell_is_reported():
    matrix, interiors, _ = chain_of_cells(np.random.default_rng(0), False)
    operator = operator_of([Rational((0, 1, 0))], [matrix], interiors=interiors)
    with pytest.raises(SolveError, match="singular"):
        Factor(operator, {}).at(0, np.ones(52, dtype=bool))


def in_disc(operator, shift, radius, is_complete=True, **options):
    factor = Factor(operator, {}).at(shift, np.ones(operator.size, dtype=bool))
    border = shift + radius * np.exp(2j * np.pi * np.arange(40) / 40)
    region = disc.Target(lambda k: abs(k - shift) < radius, 1.08 * radius, border)
    found = disc.eigenpairs_in(region, factor, **options)
    assert found.is_complete == is_complete
    return found.values, found.vectors


def oscillators(frequencies):
    laws = [Rational((1, 0, 0)), Rational((0, 0, -1))]
    return operator_of(
        laws, [sparse.diags_array(frequencies**power) for power in (2, 0)], symmetric=True
    )


@pytest.mark.parametrize("transpose", [False, True])
def test_a_rational_problem_has_the_eigenvalues_of_its_linearisation(transpose):
    """The last matrix acts on five unknowns, and one of its poles lies in the disc."""
    random, n, poles = np.random.default_rng(2), 60, (3.1 + 0.1j, 0.05j)
    stiffness = np.diag(np.linspace(1, 40, n)) + 0.1 * random.standard_normal((n, n))
    drift, local = 0.02 * random.standard_normal((n, n)), np.zeros((n, n))
    local[10:15, 10:15] = np.eye(5) + 0.2 * random.standard_normal((5, 5))
    laws = [Rational((1, 0, 0)), Rational((0, 1j, 0)), Rational((0, 0, -1))]
    laws.append(Rational(fractions=tuple((0.5, pole) for pole in poles)))
    operator = operator_of(laws, [stiffness, drift, np.eye(n), local])
    # The unknowns are x, k x, and x / (k − pole) on the five.
    pencil = np.zeros((2 * n + 10,) * 2, dtype=complex)
    pencil[:n, n : 2 * n] = np.eye(n)
    pencil[n : 2 * n, : 2 * n] = np.hstack([stiffness + local, 1j * drift])
    for pole, rows in zip(poles, (slice(2 * n, 2 * n + 5), slice(2 * n + 5, None)), strict=True):
        pencil[n : 2 * n, rows] = 0.5 * pole * local[:, 10:15]
        pencil[rows, 10:15], pencil[rows, rows] = np.eye(5), pole * np.eye(5)
    expected = np.linalg.eigvals(pencil)
    expected = expected[abs(expected - (3 + 0.2j)) < 0.6]
    values, vectors = in_disc(operator, 3 + 0.2j, 0.6, transpose=transpose)
    assert len(expected) > 10
    assert np.sort(values) == pytest.approx(np.sort(expected), rel=1e-9)
    assert np.abs(operator.apply(values, vectors, transpose)).max() < 6e-9


@pytest.mark.parametrize("seed", range(12))
def test_every_copy_of_a_degenerate_eigenvalue_is_found(seed):
    random = np.random.default_rng(seed)
    frequencies = np.repeat(random.uniform(1, 30, 250), random.integers(1, 7, 250))
    expected = np.sort(frequencies[abs(frequencies - (10 + 0.1j)) < 0.5])
    values, vectors = in_disc(oscillators(frequencies), 10 + 0.1j, 0.5)
    assert np.sort(values.real) == pytest.approx(expected, rel=1e-11)
    assert np.linalg.matrix_rank(vectors, 1e-6) == len(expected) > 0


@pytest.mark.parametrize("copies", [1, 2, 3])
def test_an_eigenvalue_at_the_rim_of_a_disc_is_found_among_many_static_fields(copies):
    """Its share of a random vector is small, and clusters lie as near as the tiles allow."""
    random, shift = np.random.default_rng(copies), 10 + 0.1j
    clusters = [random.uniform(0, 1e-3, 10_000), 15.2 + random.uniform(0, 1, 5_000)]
    frequencies = np.concatenate([[6.7] * copies, *clusters, random.uniform(16, 300, 15_000)])
    values, _ = in_disc(oscillators(frequencies), shift, 3.35)
    assert np.sort(values.real) == pytest.approx([6.7] * copies, rel=1e-9)


def test_options_reach_slepc(capfd):
    factor = Factor(oscillators(np.linspace(1, 30, 581)), {"eps_view": None, "eps_tol": 1e-6})
    factor.at(10 + 0.01j, np.ones(581, dtype=bool))
    target = disc.Target(lambda k: abs(k - 10) < 0.12, 0.13, np.array([9.88, 10.12]))
    assert len(disc.eigenpairs_in(target, factor).values) == 5
    view = capfd.readouterr().out
    assert "krylovschur" in view
    assert "tolerance: 1e-06" in view


def test_a_solve_that_fails_within_the_eigensolver_is_reported():
    options = {"ksp_type": "richardson", "ksp_max_it": 1, "ksp_rtol": 1e-30}
    factor = Factor(oscillators(np.linspace(1, 30, 50)), options).at(10j, np.ones(50, dtype=bool))
    with pytest.raises(SolveError, match="linear solve did not converge"):
        disc.eigenpairs_in(disc.Target(np.isfinite, 1, np.ones(1)), factor)


def test_a_problem_smaller_than_the_krylov_space_is_solved():
    values, _ = in_disc(oscillators(np.array([1.0, 2.0, 2.0])), 2 + 0.1j, 0.5)
    assert values == pytest.approx([2, 2], rel=1e-11)


def test_a_crowded_disc_gets_more_room_and_a_budget_keeps_what_converged():
    frequencies = np.linspace(1, 30, 581)
    values, _ = in_disc(oscillators(frequencies), 10 + 0.01j, 2.02)
    assert np.sort(values.real) == pytest.approx(np.linspace(8, 12, 81), rel=1e-11)
    values, _ = in_disc(oscillators(frequencies), 10 + 0.01j, 2.02, False, most_solves=40)
    assert 5 < len(values) < 40
    assert np.abs(values[:, None] - frequencies).min(axis=1).max() < 1e-11
