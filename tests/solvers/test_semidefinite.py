import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import minorant as mn
from minorant.core.settings import Settings
from minorant.solvers import bridge
from minorant.solvers.cholesky.factor import Factor
from minorant.solvers.cholesky.tree import analyse
from minorant.solvers.semidefinite import builtin, external
from minorant.solvers.team import team


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.integers(1, 3), st.sampled_from([6, 60, 420]))
def test_the_factor_solves_what_numpy_solves(seed, threads, widest):
    generator = np.random.default_rng(seed)
    size = 2 * widest + 30
    matrix, members = np.eye(size), np.eye(size, dtype=bool).tolist()
    for _ in range(size // widest + 4):
        start = generator.integers(size)
        chosen = np.unique(
            (start + generator.integers(0, widest, generator.integers(1, 2 * widest))) % size
        )
        factor = generator.normal(size=(len(chosen), 3))
        matrix[np.ix_(chosen, chosen)] += factor @ factor.T
        members.append(np.isin(np.arange(size), chosen))
    rows = generator.normal(size=(5, size)) * (
        generator.random((5, size)) < [[1], [0.3], [0.3], [0.2], [0.2]]
    )
    rows = np.vstack([rows, rows[1] - rows[2]])  # one dependent row
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    tree = analyse(sparse.csr_array(np.array(members, dtype=float)), sparse.csr_array(rows))
    wanted = generator.normal(size=size)
    right = np.append(matrix @ wanted + rows.T @ generator.normal(size=6), rows @ wanted)
    with team(threads) as workers:
        factor = Factor(tree, sparse.csr_array(rows), workers, 0)
        factor.clear()
        for unknown in range(size):
            position = tree.position[unknown]
            front = tree.front_at[position]
            below = tree.rows[tree.row_start[front] : tree.row_start[front + 1]]
            column = np.zeros(size + 6)
            column[tree.position[:size]] = matrix[unknown]
            factor.values[tree.column[position] :][: len(below)] = column[below] * (
                below >= position
            )
        assert factor.dependent.sum() == 1
        assert factor.eliminate(0.0)
        assert np.allclose(factor.solve(right)[:size], wanted, atol=1e-8)


def random_program(seed):
    """Strictly feasible and bounded, with blocks of several sides, inequalities and equalities."""
    generator = np.random.default_rng(seed)
    y, inside = cp.Variable(9), generator.uniform(-0.5, 0.5, 9)
    constraints = [y <= 1, y >= -1, generator.normal(size=(2, 9)) @ (y - inside) == 0]
    for side in generator.integers(2, 7, 4):
        slopes = generator.normal(size=(3, side, side))
        used = generator.choice(9, 3, replace=False)
        terms = ((y[k] - inside[k]) * (s + s.T) for k, s in zip(used, slopes, strict=True))
        constraints.append(np.eye(side) + sum(terms) >> 0)
    return cp.Problem(cp.Minimize(generator.normal(size=9) @ y + 2), constraints)


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_as_a_cvxpy_solver_it_agrees_with_clarabel(seed):
    ours, theirs = random_program(seed), random_program(seed)
    assert ours.solve(solver=mn.BuiltinSolver()) == pytest.approx(
        theirs.solve("CLARABEL"), abs=1e-6
    )
    assert ours.status == "optimal"
    for one, other in zip(ours.constraints, theirs.constraints, strict=True):
        assert np.allclose(one.dual_value, other.dual_value, atol=5e-3)


def test_as_a_cvxpy_solver_it_takes_unknowns_that_lie_in_no_cone():
    y, t = cp.Variable(2), cp.Variable()
    problem = cp.Problem(cp.Minimize(t), [t == y[0] + y[1], cp.norm(y) <= 1])
    assert problem.solve(solver=mn.BuiltinSolver()) == pytest.approx(-(2**0.5))


def test_as_a_cvxpy_solver_it_reports_infeasible_and_unbounded():
    y = cp.Variable()
    for constraints, status in (([y >= 1, y <= 0], "infeasible"), ([y <= 0], "unbounded")):
        problem = cp.Problem(cp.Minimize(y), constraints)
        problem.solve(solver=mn.BuiltinSolver())
        assert problem.status == status


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("swift_hohenberg", {"n": 12, "d": 2, "beta": 2}),
        ("two_well", {"k": 5}),
        ("poincare", {}),
        ("three_minimizers", {}),
    ],
)
def test_checked_bounds_agree_with_clarabel(examples, name, params):
    compiled = mn.read(examples / f"{name}.mnt", params).compile()
    ours, theirs = compiled.solve(), compiled.solve(solver="Clarabel")
    assert theirs.rigor == "checked"
    assert theirs.bound == pytest.approx(ours.bound, rel=1e-5)
    assert theirs.value == pytest.approx(ours.value, rel=1e-8)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_compiled_problem_stands_alone():
    text = "variable x, y\nmaximize x*y + 1\nsubject to x^2 + y^2 == 1\nrelax moment(order = 2)"
    compiled = mn.parse(text).compile()
    for solver in ("CLARABEL", "SCS", mn.BuiltinSolver()):
        assert compiled.cvxpy.solve(solver=solver) == pytest.approx(1.5, abs=1e-3)


@pytest.mark.parametrize("batched", [True, False])
def test_duals_of_the_moment_form_make_a_certificate(examples, monkeypatch, batched):
    monkeypatch.setattr(bridge, "takes_batches", lambda name: batched)
    result = mn.read(examples / "two_well.mnt", {"k": 4}).solve(solver="scs")
    assert result.status == "optimal"


def test_threads_do_not_change_the_answer(examples, monkeypatch):
    program = mn.read(examples / "two_well.mnt", {"k": 12}).compile()._route.relaxed.program
    values = []
    for threads in (1, 2, 3):
        monkeypatch.setattr(builtin, "cores", lambda threads=threads: threads)
        values.append(program.cost @ builtin.solve(program, Settings()).snapshots[-1].unpack().y)
    assert np.ptp(values) < 1e-8


def test_clarabel_is_refused_a_block_that_would_exhaust_memory(examples, monkeypatch):
    program = mn.read(examples / "swift_hohenberg.mnt").compile()._route.relaxed.program
    monkeypatch.setattr("minorant.core.memory.available", lambda: 5e8)
    with pytest.raises(mn.TooLarge, match="built-in"):
        external.solve(program, Settings("clarabel"))


@pytest.mark.parametrize(
    ("solver", "message"),
    [("clarbel", 'Did you mean "clarabel"'), ("highs", "cannot take"), ("mosek", "MOSEK.*licence")],
)
def test_a_solver_that_cannot_run_is_refused(examples, solver, message):
    with pytest.raises(mn.InputError, match=message):
        mn.read(examples / "three_minimizers.mnt").solve(solver=solver)
