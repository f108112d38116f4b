import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import minorant as mn
from minorant.core.arrays import unique_rows
from minorant.discretize.variables import Exact
from minorant.forms.box import enclose
from minorant.forms.polynomial import Inequalities, PolynomialForm
from minorant.numerics.polynomials import Polynomials

seeds = st.integers(0, 10**6)


def random_polynomials(generator, size, count=3, terms=30, degree=4):
    monomials = generator.integers(-1, min(size, 6), (terms, degree))
    rows = generator.integers(0, count, terms)
    return Polynomials.from_terms(size, count, rows, monomials, generator.normal(size=terms))


@given(seeds, st.sampled_from([3, 10**6]), st.integers(1, 9))
def test_unique_rows_is_numpys(seed, largest, width):
    rows = np.random.default_rng(seed).choice([-1, 0, 2, largest], (50, width))
    for ours, theirs in zip(
        unique_rows(rows), np.unique(rows, axis=0, return_inverse=True), strict=True
    ):
        assert (ours == theirs).all()


@given(seeds, st.sampled_from([4, 150]))
def test_derivatives_match_differences(seed, size):
    generator = np.random.default_rng(seed)
    polynomials, weights = random_polynomials(generator, size), generator.normal(size=3)
    point, step = generator.normal(size=size), 1e-5 * generator.normal(size=size)
    change = polynomials.values(point + step) - polynomials.values(point - step)
    assert np.allclose(2 * polynomials.jacobian(point) @ step, change, atol=1e-10)
    turn = weights @ (polynomials.jacobian(point + step) - polynomials.jacobian(point - step))
    hessian = polynomials.hessian(point, weights)
    assert sparse.issparse(hessian) == (size > 100)
    assert np.allclose(2 * hessian @ step, turn, atol=1e-10)


@given(seeds)
def test_substitution_keeps_values(seed):
    generator = np.random.default_rng(seed)
    polynomials, (centre, scale, z) = (
        random_polynomials(generator, 4),
        generator.normal(size=(3, 4)),
    )
    centre[1] = 0
    moved = polynomials.substituted(centre, scale)
    assert np.allclose(moved.values(z), polynomials.values(centre + scale * z))


@given(seeds)
def test_the_enclosure_holds_every_feasible_point(seed):
    generator = np.random.default_rng(seed)
    parts = []
    for _ in range(4):
        powers = np.repeat(generator.integers(0, 3, (2, 1)), 4, axis=1)
        powers[:, : generator.choice([0, 2, 3])] = -1
        monomials = np.vstack([powers, generator.integers(-1, 3, (2, 4)), np.full(4, -1)])
        monomials[2:4, : generator.choice([2, 3])] = -1
        coefficients = [-1, -2, *generator.normal(size=2), generator.uniform(0, 5)]
        parts.append(Inequalities(1, Polynomials.from_terms(3, 1, 0, monomials, coefficients)))
    form = PolynomialForm.of(Polynomials.zero(3, 1), (), parts)
    lower, upper = enclose(form)
    points = generator.normal(size=(3000, 3)) * generator.choice([0.3, 1, 4, 30], (3000, 3))
    inside = np.ones(len(points), dtype=bool)
    for entries in (part.entries for part in parts):
        terms = np.column_stack([points, np.ones(len(points))])[:, entries.monomials].prod(axis=2)
        inside &= (entries.coefficients @ terms.T)[0] >= 0
    assert ((lower <= points[inside]) & (points[inside] <= upper)).all()


@pytest.mark.parametrize(
    ("constraints", "reach"),
    [
        ("x^2 + x*y + y^2 <= 3", 2),
        ("x + y == 1, x >= 0, y >= 0", 1),
        ("(x - 1)^2 <= 1, (x - y)^2 <= 1", 3),
        ("-1 <= x + y <= 1, -1 <= x - y <= 1", 1),
        ("psd([[1, x, 0], [x, 1, y], [0, y, 1]])", 1),
        ("x^4 + y^4 <= 16", 2),
    ],
)
def test_a_box_is_found_where_it_is_implied(constraints, reach):
    problem = mn.parse(f"variable x, y\nminimize x\nsubject to {constraints}")
    found = np.abs(enclose(problem.compile(mn.moment())._route.form)).max()
    assert reach <= found <= 3 * reach


@pytest.mark.parametrize("angle", ["1e-8", "1e-10", "1e-12"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_wedge_that_opens_at_a_tiny_angle_gets_no_box(angle, sign):
    # x = y = t with |z| = 1 + angle * t is feasible for every t >= 0.
    problem = mn.parse(
        f"variable x, y, z\nminimize x\nsubject to {sign}*z + x - (1 + {angle})*y <= 1, "
        f"0 <= x - y <= 1, x + y >= 0, {sign}*z >= 0"
    )
    lower, upper = enclose(problem.compile(mn.moment())._route.form)
    assert (upper[2] if sign > 0 else -lower[2]) == np.inf
    assert np.isfinite(lower[:2]).all()


def test_a_huge_entry_does_not_excuse_a_negative_diagonal():
    problem = mn.parse("variable x, y\nminimize x\nsubject to psd([[x, 1], [1, y]])")
    form = Exact().discretize(problem).form(PolynomialForm)
    assert not form.feasible(np.array([-1e-5, 1e11]))
    assert form.feasible(np.array([1e-11, 1e11]))
    assert form.feasible(np.array([1 / 3, 3.0]))
