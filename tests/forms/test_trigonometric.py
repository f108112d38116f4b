import numpy as np
import pytest

from minorant.forms import trigonometric
from minorant.forms.polynomial import PolynomialForm
from minorant.forms.quadratic import QuadraticForm, with_gram_matrices
from minorant.numerics.polynomials import Polynomials


@pytest.mark.parametrize("side", [1, 2, 5, 8])
def test_the_gram_map_gives_the_coefficients_of_the_quadratic_form(side):
    generator = np.random.default_rng(side)
    gram, angles = generator.normal(size=(side, side)), generator.uniform(0, 7, 9)
    gram += gram.T
    coefficients = trigonometric.gram_map(side) @ gram.ravel()
    vectors = trigonometric.gram_vectors(angles, side)
    expected = side * np.einsum("ti,ij,tj->t", vectors, gram, vectors)
    assert trigonometric.sampling(angles, 2 * side - 1) @ coefficients == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(12))
def test_the_least_value_is_that_at_a_root_of_the_derivative(seed):
    degree = 1 + 3 * seed
    coefficients = np.random.default_rng(seed).normal(size=2 * degree + 1)
    half = (coefficients[1::2] - 1j * coefficients[2::2]) * np.arange(1, degree + 1)
    critical = np.angle(np.roots([*half[::-1], 0, *-half.conj()]))
    expected = (trigonometric.sampling(critical, len(coefficients)) @ coefficients).min()
    assert trigonometric.minima(coefficients)[1].min() == pytest.approx(expected, abs=1e-12)


def test_a_dip_between_any_samples_is_infeasible():
    unknowns = Polynomials.from_terms(3, 3, np.arange(3), np.arange(3)[:, None], 1.0)
    form = QuadraticForm(PolynomialForm.of(Polynomials.zero(3, 1)), (unknowns,))
    assert form.feasible(np.array([1, np.cos(0.123), np.sin(0.123)]))
    assert not form.feasible(np.array([1 - 1e-11, np.cos(0.123), np.sin(0.123)]))


@pytest.mark.parametrize("side", [2, 3, 6])
def test_any_free_entries_give_a_gram_matrix_of_the_same_polynomial(side):
    count = 2 * side - 1
    unknowns = Polynomials.from_terms(
        count, count, np.arange(count), np.arange(count)[:, None], 1.0
    )
    form = with_gram_matrices(PolynomialForm.of(Polynomials.zero(count, 1)), [unknowns])
    assert form.size == side * (side + 1) // 2
    point = np.random.default_rng(0).normal(size=form.size)
    gram = form.inequalities[0].entries.values(point)
    assert trigonometric.gram_map(side) @ gram == pytest.approx(point[:count])
