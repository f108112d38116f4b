import dataclasses
import math

import cvxpy as cp
import numpy as np
import pytest

import minorant as mn
from minorant.extend import ConvexProgram, InputError, Lifting, PolynomialForm, Settings
from minorant.forms.polynomial import from_dictionaries


def mixed_program(seed):
    """Every kind of cone, in several sizes, on variables with attributes."""
    generator = np.random.default_rng(seed)
    x = cp.Variable(5, bounds=[-2, 3])
    squares = [cp.Variable((n, n), symmetric=True) for n in (4, 2, 4)]
    constraints = [cp.sum(x) == 1, generator.normal(size=(3, 5)) @ x <= 2]
    constraints += [cp.SOC(2 + x[0], x[1:]), cp.SOC(2 - x[1], x[2:4]), cp.SOC(3 - x[4], x[:2])]
    objective = generator.normal(size=5) @ x + 7
    for square in squares:
        constraints += [square >> 0, square >= -4, square <= 4, cp.trace(square) == 2 + x[0]]
        objective += cp.sum(cp.multiply(generator.normal(size=square.shape), square))
    return cp.Problem(cp.Minimize(objective), constraints), cp.hstack([2 * x + 1, squares[0][1]])


def solved(problem, point=None, solver="builtin"):
    relaxed = ConvexProgram(mn.moment(), problem, point)
    outcome = relaxed.solve(Settings(solver))
    return relaxed, outcome


@pytest.mark.parametrize(("seed", "solver"), [(0, "builtin"), (1, "builtin"), (2, "scs")])
def test_the_checked_bound_is_the_optimum_of_a_direct_solve(seed, solver):
    problem, point = mixed_program(seed)
    relaxed, outcome = solved(problem, point, solver)
    optimum = problem.solve(solver="CLARABEL")
    bound = relaxed.check(outcome.certificate)
    assert bound.rigor == "checked"
    assert optimum - 1e-5 <= bound.value <= optimum + 1e-7
    assert outcome.point == pytest.approx(point.value, abs=2e-3)
    assert relaxed.prove_program(outcome.certificate) == pytest.approx(bound.value, abs=1e-9)


def test_no_arrays_prove_more_than_the_optimum():
    problem, _ = mixed_program(3)
    relaxed, outcome = solved(problem)
    optimum, generator = problem.solve(solver="CLARABEL"), np.random.default_rng(0)
    weight, *duals = outcome.certificate
    for size in np.logspace(-8, 2, 150):
        moved = [dual + size * generator.normal(size=dual.shape) for dual in duals]
        assert relaxed.check((weight, *moved)).value <= optimum + 1e-7
        assert relaxed.prove_program((weight, *moved)) <= optimum + 1e-7
        assert relaxed.check((0 * weight, *moved)).value is None
    assert relaxed.check((weight, *(dual * np.nan for dual in duals))).value is None
    for misfit in [(), (weight, *duals[1:]), (2 * weight, *duals)]:
        with pytest.raises(InputError, match="does not fit"):
            relaxed.check(misfit)


def test_rounding_is_paid_for():
    x = cp.Variable(3, bounds=[0, 1])
    relaxed, outcome = solved(cp.Problem(cp.Minimize(cp.sum(x)), [x >= np.array([0.1, 0.1, 0.1])]))
    weight, duals = outcome.certificate
    assert 0.3 - 1e-13 < relaxed.check((weight, duals.round())).value < 0.3 < 0.1 + 0.1 + 0.1


def test_infeasibility_is_certified():
    x = cp.Variable(2, bounds=[0, 1])
    relaxed, outcome = solved(cp.Problem(cp.Minimize(x[0]), [cp.sum(x) >= 2.5]))
    assert relaxed.check(outcome.certificate).value == math.inf
    assert relaxed.prove_program(outcome.certificate) == math.inf


def test_what_cannot_be_checked_is_an_estimate():
    x = cp.Variable(2)
    free = cp.Problem(cp.Minimize(cp.sum_squares(x - 1) + 3), [cp.sum(x) == 0])
    relaxed, outcome = solved(free, x)
    assert relaxed.check(outcome.certificate).value is None
    assert relaxed.prove_program(outcome.certificate) is None
    assert 5 - 1e-5 < outcome.estimate < 5
    _, outcome = solved(cp.Problem(cp.Minimize(cp.sum(cp.exp(x) - x))), x)
    assert outcome.certificate is None
    assert outcome.estimate == pytest.approx(2, abs=1e-5)
    assert outcome.point == pytest.approx([0, 0], abs=1e-3)


def test_an_unbounded_program_claims_nothing():
    x = cp.Variable(2)
    _, outcome = solved(cp.Problem(cp.Minimize(x[0]), [x[1] >= x[0]]))
    assert (outcome.certificate, outcome.estimate) == (None, None)


def test_only_convex_minimizations_are_taken():
    x = cp.Variable()
    for objective in (cp.Maximize(x), cp.Minimize(-cp.abs(x))):
        with pytest.raises(InputError, match="convex minimization"):
            ConvexProgram(mn.moment(), cp.Problem(objective))


def test_a_feasible_point_lifts_to_a_feasible_point_with_its_value():
    problem = mn.parse(
        "variable a, b, c\nminimize a^3*b - c + 2\n"
        "subject to a*b == c, a^2 + b^2 <= 9, psd([[2, a], [a, b^2]]), -5 <= c <= 5"
    )
    lifted = Lifting(problem.compile()._route.discretized.form(PolynomialForm), [(2, 1, 1)])
    point = np.array([-1.0, 2.0, -2.0])
    values = np.array([point[list(monomial)].prod() for monomial in lifted.monomials])
    (variable,) = lifted.objective.variables()
    variable.value = values
    assert lifted.objective.value == 2
    assert (lifted[[(1, 1, 2), ()]].value.tolist(), *lifted.point.value) == ([-8, 1], *point)
    assert max(np.max(constraint.violation()) for constraint in lifted.constraints) < 1e-12
    with pytest.raises(InputError, match="not lifted"):
        lifted[[(2, 2, 2)]]


@pytest.mark.parametrize(("upper", "wanted"), [(1.0, -1.0), (np.inf, None)])
def test_a_coefficient_that_may_be_zero_is_no_constraint(upper, wanted):
    """Minimize x - y subject to c (x - y) == 0, where c = 0.001 is known only to within 0.002."""
    noise = dataclasses.replace(
        from_dictionaries(2, [{(0,): 1e-3, (1,): -1e-3}]),
        radii=from_dictionaries(2, [{(0,): 2e-3, (1,): 2e-3}]),
    )
    objective = from_dictionaries(2, [{(0,): 1.0, (1,): -1.0}])
    lifted = Lifting(PolynomialForm(objective, noise, (), np.zeros(2), np.full(2, upper)))
    relaxed, outcome = solved(cp.Problem(cp.Minimize(lifted.objective), lifted.constraints))
    found = outcome.certificate and relaxed.check(outcome.certificate).value
    assert found == pytest.approx(wanted, abs=1e-6)
