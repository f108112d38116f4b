import itertools

import numpy as np
import pytest

import minorant as mn
from minorant.methods.polish import method as polish


def minimizers(result, names):
    return sorted(tuple(round(m[n], 5) + 0.0 for n in names) for m in result.details.minimizers)


def test_all_three_minimizers(examples):
    result = mn.read(examples / "three_minimizers.mnt").solve()
    assert minimizers(result, "xy") == [(1, 2), (2, 2), (2, 3)]


def test_minimizers_are_glued_across_cliques():
    text = """variable a, b, c, d
    minimize (a^2 - 1)^2 + (a*b - 1)^2 + (b^2*c^2 - 1)^2 + (c^2 - 1)^2 + (d - c - 1)^2
    subject to -3 <= [a, b, c, d] <= 3
    relax moment(order = 4)"""
    result = mn.parse(text).solve()
    assert result.details.cliques == 3
    expected = [(s, s, t, t + 1) for s, t in itertools.product((-1, 1), repeat=2)]
    assert minimizers(result, "abcd") == expected


def test_both_minimizers_without_limits():
    result = mn.parse(
        "variable x, y\nminimize 4*x^2 - 2.1*x^4 + x^6/3 + x*y - 4*y^2 + 4*y^4"
    ).solve()
    assert minimizers(result, "xy") == [(-0.08984, 0.71266), (0.08984, -0.71266)]


def test_a_field_and_its_negative_are_both_listed():
    result = mn.parse("""domain x in interval(0, 1)
        field u
        minimize integral(diff(u, x)^2/100 + (u^2 - 1)^2)
        boundary u = 0
        discretize lagrange(cells = 16, bound = 2)""").solve()
    first, second = result.details.minimizers
    assert np.allclose(first.u["values"], np.negative(second.u["values"]), atol=1e-8)
    assert max(np.abs(first.u["values"])) > 0.99


def test_a_circle_of_minimizers_is_not_listed_but_one_is_found():
    result = mn.parse("variable x, y\nminimize (x^2 + y^2 - 1)^2 + 1").solve()
    assert result.details.minimizers is None
    assert result["x"] ** 2 + result["y"] ** 2 == pytest.approx(1)


def test_first_moments_fail_on_a_mixture_where_polish_does_not(examples):
    problem = mn.read(examples / "swift_hohenberg.mnt", {"n": 16})
    assert problem.solve(mn.first_moments()).value > 0
    assert problem.solve().value == pytest.approx(-4.8999719, abs=1e-6)


def test_the_same_seed_gives_the_same_result(examples):
    problem = mn.read(examples / "swift_hohenberg.mnt", {"n": 16, "d": 2})
    first, second = problem.solve(seed=3), problem.solve(seed=3)
    assert (first.bound, first.value) == (second.bound, second.value)
    assert (first["u"].values == second["u"].values).all()


def test_a_failed_recovery_keeps_the_bound(examples, monkeypatch):
    monkeypatch.setattr(polish, "search", lambda solved: 1 / 0)
    problem = mn.read(examples / "three_minimizers.mnt")
    result = problem.solve(mn.moment(order=2), mn.polish())
    assert (result.status, result.value) == ("no_candidate", None)
    assert result.bound == pytest.approx(-2)
    assert "ZeroDivisionError" in result.reason


def test_a_bound_beyond_the_value_is_withdrawn_not_clipped(examples, monkeypatch):
    from minorant.methods.base import Bound
    from minorant.methods.moment.relaxed import MomentRelaxed

    monkeypatch.setattr(MomentRelaxed, "check", lambda self, arrays: Bound(-1.5))
    result = mn.read(examples / "three_minimizers.mnt").solve()
    assert (result.status, result.bound) == ("no_bound", None)
    assert "withdrawn" in result.reason
