import math

import cvxpy as cp
import numpy as np
import pytest
import sympy

import minorant as mn
from minorant.core.settings import Settings
from minorant.methods.quadratic.certificate import QuadraticCertificate


def certificate(weight, guess, multipliers):
    return QuadraticCertificate(np.array([weight]), np.array([guess]), np.array(multipliers))


def parse(text):
    return mn.parse(text.replace(";", "\n"))


EXACT = {
    "variable t, x; minimize t; subject to psd([[t, x], [x, 1]]), x >= 2": 4,
    "variable x, y; minimize x + y; subject to x >= 0, y >= 0, x + 2*y >= 1": 0.5,
    "variable x, y; minimize (x - 1e4)^2 + (y + 3)^2 + 1": 1,
    "variable x, y; minimize x*y; subject to x == 1, y == 2": 2,
    "variable x, y, t; minimize t; subject to t >= x^2 - y^2, x + 2*y == 1, y^2 <= 4": -1 / 3,
    "variable a, b; maximize a + b; subject to psd([[1, complex(a, b)], [complex(a, -b), 1]])": 2
    ** 0.5,
    "variable x, y, z; minimize x^2 + y^2 - z^2/3; "
    "subject to x + y == z, 2*z - 2*x == 2*y, z >= 1": 1 / 6,
}


@pytest.mark.parametrize("solver", ["builtin", "clarabel"])
@pytest.mark.parametrize(("text", "optimum"), EXACT.items())
def test_the_exactness_condition_gives_a_checked_optimum_without_a_box(text, optimum, solver):
    problem = parse(text)
    result = problem.solve(mn.enhanced_sdp(), solver=solver)
    assert (result.status, result.rigor) == ("optimal", "checked")
    assert result.details.exactness_condition
    assert problem.sign * (optimum - result.bound) >= 0
    assert result.value == pytest.approx(optimum, abs=1e-6)


def test_only_the_enhanced_relaxation_uses_convexity_on_the_null_space(examples):
    problem = mn.read(examples / "indefinite_quadratic.mnt")
    plain, enhanced = problem.solve(mn.shor()), problem.solve()
    assert (plain.status, plain.bound) == ("no_bound", None)
    assert "unbounded" in plain.reason and "enhanced_sdp" in plain.reason
    assert not plain.details.exactness_condition
    assert -1.75 - 1e-8 <= enhanced.bound <= -1.75


@pytest.mark.parametrize(
    "text",
    [
        "variable x, y; minimize x - y; subject to x + y >= 1",
        "variable x, y; minimize -x^2; subject to x^2 - y^2 <= 1",
        "variable x, y; minimize x^2 + y",
        "variable x; minimize x; subject to 2*x^2 - x + 2 >= 0",
    ],
)
def test_an_unbounded_problem_has_no_bound(text):
    result = parse(text).solve(mn.enhanced_sdp(), mn.first_moments())
    assert result.status == "no_bound" and "unbounded" in result.reason


@pytest.mark.parametrize("solver", ["builtin", "clarabel"])
@pytest.mark.parametrize(
    "constraints", ["x >= 1, x + y <= 0, y >= 0", "x^2 + y^2 <= 1, x + y >= 3", "2 <= x <= 1"]
)
def test_infeasibility_is_certified(constraints, solver):
    problem = parse(f"variable x, y; minimize x^2; subject to {constraints}")
    result = problem.solve(mn.shor(), solver=solver)
    assert (result.status, result.rigor) == ("infeasible", "checked")


def test_contradictory_equalities_are_infeasible():
    problem = parse("variable x, y; minimize x^2; subject to x + y == 1, x + y == 2")
    assert problem.solve(mn.enhanced_sdp(), mn.first_moments()).status == "infeasible"


def test_the_triangle_cut_has_its_known_gap():
    problem = parse(
        "variable a, b, c; minimize a*b + b*c + a*c; subject to a^2 == 1, b^2 == 1, c^2 == 1"
    )
    result = problem.solve(mn.shor())
    assert result.status == "gap" and result.details.lifted_rank == 3
    assert (result.bound, result.value) == pytest.approx((-1.5, -1), abs=1e-7)


@pytest.mark.parametrize("method", [mn.shor(), mn.enhanced_sdp(), mn.moment(order=1)], ids=str)
def test_finite_elements_give_the_discrete_eigenvalue(examples, method):
    result = mn.read(examples / "poincare.mnt").solve(method)
    eigenvalue = 6 * 32**2 * (1 - math.cos(math.pi / 32)) / (2 + math.cos(math.pi / 32))
    assert result.status == "optimal"
    assert eigenvalue - 1e-5 <= result.bound <= eigenvalue


def test_a_higher_degree_is_refused_with_the_alternative(examples):
    with pytest.raises(mn.NotApplicable, match=r"degree 4.*relax moment"):
        mn.read(examples / "rolls.mnt").solve(mn.shor())


def random_data(seed):
    """An indefinite objective on a ball, with a plane, a quadric and a matrix inequality."""
    generator = np.random.default_rng(seed)
    square, quadric = (m + m.T for m in generator.integers(-4, 5, (2, 4, 4)))
    return square, generator.integers(-4, 5, 4), generator.integers(1, 4, 4), quadric


def random_problem(seed):
    square, linear, plane, quadric = random_data(seed)
    x = np.array([mn.variable(f"x{k}") for k in range(4)])
    matrix = [[1 + x[0], x[1]], [x[1], 1 - x[2]]]
    constraints = [x @ x <= 4, mn.Eq(plane @ x, 1), x @ quadric @ x <= 3, mn.psd(matrix)]
    return mn.minimize(sympy.expand(x @ square @ x + linear @ x), subject_to=constraints)


@pytest.mark.parametrize("enhanced", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_the_bound_is_that_of_the_relaxation_as_the_paper_writes_it(seed, enhanced):
    square, linear, plane, quadric = random_data(seed)
    lifted = cp.Variable((5, 5), PSD=True)
    x, products = lifted[0, 1:], lifted[1:, 1:]
    constraints = [lifted[0, 0] == 1, cp.trace(products) <= 4, plane @ x == 1]
    constraints += [
        cp.trace(quadric @ products) <= 3,
        cp.bmat([[1 + x[0], x[1]], [x[1], 1 - x[2]]]) >> 0,
    ]
    constraints += [plane @ products == x] if enhanced else []
    literal = cp.Problem(cp.Minimize(cp.trace(square @ products) + linear @ x), constraints)
    expected = literal.solve(cp.SCS, eps=1e-7)
    compiled = random_problem(seed).compile(
        mn.enhanced_sdp() if enhanced else mn.shor(), mn.first_moments()
    )
    assert compiled.solve().bound == pytest.approx(expected, abs=1e-3)
    assert compiled.cvxpy.solve(cp.CLARABEL) == pytest.approx(compiled.solve().bound, abs=1e-5)


CIRCLE = "domain x in torus(2*pi); field u; discretize fourier(modes = 5);"
TAMPERED = [
    *EXACT,
    "variable x, y; minimize x*y - x^2 - y^2; subject to -1 <= x <= 2, 0 <= y <= 3",
    CIRCLE + "maximize integral(u*cos(x)); subject to u >= 0, integral(u) == 1",
    CIRCLE + "minimize integral(u'^2 + 5*cos(x)*u^2); subject to integral(u^2) == 1, u >= 0.1",
]


@pytest.mark.parametrize("case", [*TAMPERED, 0, 1])
def test_no_certificate_proves_more_than_a_feasible_value(case):
    problem = parse(case) if isinstance(case, str) else random_problem(case)
    result = problem.solve(mn.enhanced_sdp())
    value = problem.sign * result.value
    solved, fresh = (problem.compile(mn.enhanced_sdp())._route.relaxed for _ in range(2))
    multipliers = solved.solve(Settings()).certificate.multipliers
    generator, found = np.random.default_rng(0), []
    for noise in (0, 1e-13, 1e-9, 1e-5, 1e-2, 1, 1e4):
        changed = multipliers + noise * generator.normal(size=len(multipliers))
        found.append(fresh.check(certificate(1, value + noise * generator.normal(), changed)).value)
        assert fresh.check(certificate(0, 0, changed)).value is None
    assert found[0] == pytest.approx(problem.sign * result.bound, rel=1e-6)
    assert all(bound is None or bound <= value + 1e-12 for bound in found)


def test_a_slope_that_no_multiplier_can_cancel_proves_nothing():
    problem = parse("variable x, y; minimize x^2 + 1e-13*y; subject to y <= 1")
    relaxed = problem.compile(mn.enhanced_sdp())._route.relaxed
    for multiplier in (0, 1e-13, -1e-13, 1):
        assert relaxed.check(certificate(1, 0, [0, multiplier])).value is None


def test_a_certificate_of_the_wrong_shape_is_refused():
    relaxed = random_problem(0).compile(mn.shor())._route.relaxed
    for wrong in (certificate(1, 1, np.ones(3)), certificate(0.5, 1, np.ones(relaxed.rows.count))):
        with pytest.raises(mn.InputError, match="does not fit"):
            relaxed.check(wrong)


def test_a_problem_whose_equalities_leave_no_freedom():
    problem = parse("variable x; minimize x^2; subject to 2*x == 1, x^2 <= 3")
    assert problem.solve(mn.enhanced_sdp()).bound == pytest.approx(0.25)


def test_a_pair_energy_that_is_convex_only_at_fixed_mass():
    problem = parse(
        "domain x in torus(1); measure rho; minimize interaction(rho, cos(2*pi*x) - 5);"
        "discretize grid(points = 8)"
    )
    plain, enhanced = (problem.solve(m, mn.first_moments()) for m in (mn.shor(), mn.enhanced_sdp()))
    assert enhanced.status == "optimal" and enhanced.bound == pytest.approx(-2.5)
    assert plain.bound < -3
