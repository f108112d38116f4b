"""No bound may cross the value at a feasible point, however the solve went."""

import dataclasses
import itertools

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import minorant as mn
from minorant.core.settings import Settings
from minorant.methods.moment.certificate import least_on_box
from minorant.model.numeric import evaluate
from minorant.solvers import interior
from minorant.solvers.semidefinite import builtin

SPARSITIES = [
    {"sparsity": "dense"},
    {"sparsity": "chordal"},
    {"sparsity": "elements"},
    {"sparsity": "terms"},
    {"sparsity": "terms", "closure": "chordal"},
]


def random_polynomial(generator, variables, degree, terms):
    products = (
        generator.choice(variables, generator.integers(1, degree + 1)) for _ in range(terms)
    )
    return sum(int(generator.integers(-20, 21)) * sympy.prod(p) / 10 for p in products)


def random_problem(seed):
    """A problem, and the least value over many feasible points that were found without it."""
    generator = np.random.default_rng(seed)
    x = [mn.variable(f"x{i}") for i in range(generator.integers(2, 5))]
    centre = generator.choice([0, 0, 1, -7], len(x))
    radius = generator.choice([0.125, 1, 3, 20], len(x))
    points = centre + radius * np.clip(generator.normal(size=(4000, len(x))), -1, 1)
    objective = random_polynomial(generator, x, 4, 7) + x[0] ** 2 / 7
    relations = [
        (v - c) ** 2 <= r**2 for v, c, r in zip(x[::2], centre[::2], radius[::2], strict=True)
    ]
    for v, c, r in zip(x[1::2], centre[1::2], radius[1::2], strict=True):
        relations += [v >= c - r, v <= c + r]
    values, feasible = dict(zip(x, points.T, strict=True)), np.ones(len(points), dtype=bool)
    if generator.random() < 0.4:
        x.append(mn.variable("y"))
        image = random_polynomial(generator, x[:-1], 2, 3)
        relations.append(mn.Eq(x[-1], image))
        values[x[-1]] = evaluate(sympy.sympify(image), values)
        objective += x[-1] * x[0]
    if generator.random() < 0.5:
        g = random_polynomial(generator, x, 2, 3) + x[1] / 3
        level = float(np.median(evaluate(g, values)))
        relations.append(g >= level)
        feasible &= evaluate(g, values) >= level
    if generator.random() < 0.3:
        relations.append(mn.psd([[60 + x[0], x[1]], [x[1], 2]]))
        feasible &= 2 * (60 + values[x[0]]) >= values[x[1]] ** 2
    least = evaluate(objective, values)[feasible].min(initial=np.inf)
    return mn.minimize(objective, subject_to=relations), least


def below(bound, value):
    return bound is None or bound <= value + 1e-12 * abs(value)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from(SPARSITIES))
def test_no_bound_exceeds_a_feasible_value(seed, options):
    problem, least = random_problem(seed)
    result = problem.solve(mn.moment(order=2, **options))
    assert below(result.bound, least)
    assert below(result.bound, np.inf if result.value is None else result.value)
    assert result.status != "infeasible" or least == np.inf
    assert not any("withdrawn" in warning for warning in result.warnings)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from(SPARSITIES), st.integers(0, 8))
@pytest.mark.slow
def test_a_solver_that_is_stopped_early_still_gives_a_valid_bound(seed, options, iterations):
    problem, least = random_problem(seed)
    relaxed = problem.compile(mn.moment(order=2, **options))._route.relaxed
    iterate = interior.iterate
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(interior, "iterate", lambda *arguments: iterate(*arguments, limit=iterations))
        certificate = relaxed.solve(Settings()).certificate
    assert certificate is None or below(relaxed.check(certificate).value, least)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([1e-8, 1e-4, 1e-1, 10]), st.sampled_from([0.0, 1.0]))
def test_a_damaged_certificate_proves_nothing_false(seed, noise, weight):
    problem, least = random_problem(seed)
    relaxed = problem.compile(mn.moment(order=2))._route.relaxed
    run = builtin.solve(relaxed.program, Settings())
    found, generator = run.snapshots[-1].unpack(), np.random.default_rng(seed)

    def damaged(array):
        return array + noise * np.abs(array).max(initial=0) * generator.normal(size=array.shape)

    found = dataclasses.replace(
        found, duals=tuple(map(damaged, found.duals)), multipliers=damaged(found.multipliers)
    )
    assert below(relaxed.check(relaxed._certificate(weight, found)).value, least)


@pytest.mark.parametrize("solver", ["builtin", "clarabel", "scs"])
def test_a_time_limit_leaves_a_checked_bound(examples, solver):
    problem = mn.read(examples / "swift_hohenberg.mnt", {"n": 32, "d": 2})
    result = problem.solve(solver=solver, time_limit=1e-3)
    assert result.status == "gap"
    assert "time limit" in result.reason
    assert result.rigor == "checked"
    assert result.bound < -25.1401571


@given(st.integers(0, 10**6), st.booleans())
def test_the_payment_for_a_block_is_below_its_least_value_on_the_box(seed, constant):
    generator = np.random.default_rng(seed)
    factor = generator.normal(size=(4, 4))
    block = factor @ np.diag(generator.choice([-1, -1e-6, 0, 1], 4)) @ factor.T
    squares = np.array([0 if constant else 1, 4, 0.25, 9])
    grid = np.array(list(itertools.product(np.linspace(-1, 1, 9), repeat=4))) * np.sqrt(squares)
    grid[:, 0] += constant
    least = np.einsum("pi,ij,pj->p", grid, block, grid).min()
    assert -np.inf < least_on_box(block[None], np.zeros((1, 4)), squares[None])[0] <= least


def test_a_certificate_of_another_shape_is_refused(examples):
    relaxed = mn.read(examples / "three_minimizers.mnt").compile()._route.relaxed
    with pytest.raises(mn.InputError, match="does not fit"):
        relaxed.check(relaxed.solve(Settings()).certificate[:-1])
