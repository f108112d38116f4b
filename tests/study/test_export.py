"""Exported files are read by a reader written here from the format's definition, and solved."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import minorant as mn
from minorant.study.export import write_sdpa


def optimum(path):
    lines = [line for line in path.read_text(encoding="ascii").splitlines() if line[0] != '"']
    count, sides = int(lines[0]), [int(side) for side in lines[2].split()]
    cost, entries = np.array(lines[3].split(), dtype=float), np.loadtxt(lines[4:], ndmin=2)
    matrix, block, i, j = entries[:, :4].astype(int).T - [[0], [1], [1], [1]]
    assert (len(cost), len(sides)) == (count, int(lines[1]))
    assert (i <= j).all() and len(np.unique(entries[:, :4], axis=0)) == len(entries)
    assert set(range(1, count + 1)) <= set(matrix)
    x, cones = cp.Variable(count), []
    for number, side in enumerate(sides):
        own, n = block == number, abs(side)
        places = i[own] if side < 0 else i[own] * n + j[own]
        values = entries[own, 4] * np.where(i[own] == j[own], 0.5, 1)
        terms = sparse.csr_array(
            (values, (places, matrix[own])), (n if side < 0 else n * n, count + 1)
        )
        half = terms @ cp.hstack([-1, x])
        if side < 0:
            assert (i[own] == j[own]).all()
            cones.append(half >= 0)
        else:
            square = cp.reshape(half, (n, n), order="C")
            cones.append(square + square.T >> 0)
    return cp.Problem(cp.Minimize(cost @ x), cones).solve(solver=cp.CLARABEL)


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("three_minimizers", []),
        ("three_minimizers", ["--relax", "moment(order = 1)"]),
        ("poincare", ["--discretize", "lagrange(cells = 6, bound = 2)"]),
        ("two_well", ["--set", "k=3"]),
    ],
)
def test_another_solver_finds_the_bound(name, flags, examples, minorant, tmp_path):
    file, path = examples / f"{name}.mnt", tmp_path / "program.dat-s"
    assert minorant("export", file, "--output", path, *flags).exit_code == 0
    assert minorant("solve", file, "--output", tmp_path / "r.json", *flags).exit_code == 0
    assert optimum(path) == pytest.approx(mn.load_result(tmp_path / "r.json").bound, rel=1e-5)


def test_a_maximization_is_negated_and_says_so(tmp_path):
    problem = mn.parse("variable a, b\nmaximize 7 + a + b\nsubject to a^2 + b^2 <= 2")
    write_sdpa(problem.compile().cvxpy, tmp_path / "p.dat-s")
    assert optimum(tmp_path / "p.dat-s") == pytest.approx(-9, abs=1e-6)
    assert "MINUS" in (tmp_path / "p.dat-s").read_text()


def test_every_cone_keeps_its_meaning(tmp_path):
    rng = np.random.default_rng(1)
    x, unused = cp.Variable(6), cp.Variable()
    cones = [cp.sum(x) == 0.3, x[0] >= 0.2, cp.norm(x[1:] - 0.1) <= 0.7]
    for side in (4, 5):
        slopes = rng.normal(size=(6, side, side))
        cones.append(np.eye(side) + sum(x[k] * (m + m.T) / 4 for k, m in enumerate(slopes)) >> 0)
    cost = rng.normal(size=6) @ x + cp.sum_squares(x) - 5 + 0 * unused
    program = cp.Problem(cp.Minimize(cost), cones)
    write_sdpa(program, tmp_path / "p.dat-s", ["two\nlines and σ"])
    assert optimum(tmp_path / "p.dat-s") == pytest.approx(program.solve(cp.CLARABEL), abs=1e-6)


def test_other_cones_are_refused(tmp_path):
    x = cp.Variable()
    with pytest.raises(mn.NotApplicable, match="not a linear or semidefinite"):
        write_sdpa(cp.Problem(cp.Minimize(cp.exp(x) - x)), tmp_path / "p.dat-s")
    assert not list(tmp_path.iterdir())


def test_a_name_of_another_format_is_refused(examples, minorant, tmp_path):
    done = minorant("export", examples / "poincare.mnt", "--output", tmp_path / "p.mps")
    assert done.exit_code == 2 and ".dat-s" in done.stderr
