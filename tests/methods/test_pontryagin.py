import numpy as np
import pytest

import minorant as mn


def solved(integrand, rest, cells=16):
    body = f"minimize integral({integrand})\n{rest}".replace("P", "diff(u, x)")
    problem = mn.parse(f"domain x in interval(0, 1)\nfield u\n{body}")
    return problem.solve(mn.lagrange(cells=cells), mn.young(), mn.pontryagin())


@pytest.mark.parametrize(
    ("name", "value"),
    [("monotone", 0.5054451), ("double_well", 1.0240785), ("triple_well", 0.7107019)],
)
def test_the_papers_examples(examples, name, value):
    result = mn.read(examples / f"bolza_{name}.mnt").solve(mn.lagrange(cells=32), mn.pontryagin())
    assert result.details.refined_value == pytest.approx(value, abs=1e-7)


@pytest.mark.parametrize(
    ("integrand", "rest", "value"),
    [
        ("P^2 + u^2", "boundary u = x", 1 / np.tanh(1)),
        ("P^2 + u^2", "boundary u = 1", 2 * np.tanh(0.5)),  # it turns
        ("P^2 + u^2", "boundary u = 1 where x == 0", np.tanh(1)),  # a free end
        ("P^2 - 2*u", "boundary u = 0", -1 / 12),
        ("P^2 - 32*u", "boundary u = 0\nsubject to u <= 1", 128 / 3 / 8**0.5 - 32),
        ("(P - 1)^2 + u^2", "", 1 - 2 * np.tanh(0.5)),
        ("(P^2 - 1)^2", "boundary u = x/2", 0),
        ("(P^2 - 1)^2 + (u - 3)^2 + 1", "", 1),
        ("u^2", "boundary u = 1\nsubject to abs(P) <= 4", 1 / 6),
        ("P^2 + u", "boundary u = 0 where x == 0\nsubject to P >= 1", 1.5),
    ],
)
def test_closed_forms(integrand, rest, value):
    assert solved(integrand, rest).details.refined_value == pytest.approx(value, abs=1e-6)


def test_the_profile_and_the_hamiltonian():
    details = solved("P^2 + u^2", "boundary u = x").details
    x = np.ravel(details.refined_solution.points)
    assert details.refined_solution.values == pytest.approx(np.sinh(x) / np.sinh(1), abs=1e-5)
    assert details.hamiltonian == pytest.approx(np.sinh(1) ** -2, abs=1e-5)


def test_position_is_refused():
    with pytest.raises(mn.NotApplicable, match="free of position"):
        solved("P^2 + (u - x)^2", "")
