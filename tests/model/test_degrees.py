import pytest
import sympy

from minorant.model.degrees import degree_in, partial_degree

x, y, a = sympy.symbols("x y a", real=True)


@pytest.mark.parametrize("expression", [sympy.sin(a), a * x, (x * y + a) ** 3 * x - y**2, x**150])
def test_the_degree_of_a_polynomial_agrees_with_its_expansion(expression):
    assert degree_in(expression, (x, y)) == sympy.Poly(expression, x, y).total_degree()


@pytest.mark.parametrize("other", [sympy.sin(x), 1 / y, sympy.sqrt(x), abs(x), 2**x])
def test_other_factors_are_reported_and_add_nothing(other):
    expression = (x + y) ** 2 * (1 + other) ** 3
    assert degree_in(expression, (x, y)) is None
    assert partial_degree(expression, (x, y)) == (2, True)


def test_a_power_above_the_highest_counts_as_another_factor():
    assert partial_degree(y * x**5, (x, y), highest=5) == (6, False)
    assert partial_degree(y * x**6, (x, y), highest=5) == (1, True)
