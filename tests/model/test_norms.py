import numpy as np
import pytest
import sympy

import minorant as mn
from minorant.model.norms import without_norms
from minorant.model.numeric import evaluate

a, b, c = map(mn.variable, "abc")
GRID = dict(zip((a, b, c), np.meshgrid(*[np.arange(-6.0, 7)] * 3), strict=True))
RADIUS = sympy.sqrt(a**2 + b**2)


@pytest.mark.parametrize(
    ("entry", "equality"),
    [
        (5 - RADIUS, False),
        (-1 - RADIUS, False),
        (c + 4 - 2 * RADIUS, False),
        (RADIUS - 5, False),
        (RADIUS + 1, False),
        (c - sympy.sqrt(a), False),
        (sympy.sqrt(a) + 1, False),
        (c - abs(a * b - 1), False),
        (abs(a) - 2, False),
        (RADIUS - c, True),
        (abs(a - b) + 1, True),
    ],
    ids=str,
)
def test_the_set_stays_and_the_roots_go(entry, equality):
    zeros, nonnegative = without_norms(entry, equality)
    assert all(part.is_polynomial(a, b, c) for part in zeros + nonnegative)
    holds = [evaluate(z, GRID) == 0 for z in zeros] + [evaluate(g, GRID) >= 0 for g in nonnegative]
    values = evaluate(entry, GRID)
    assert np.array_equal(np.all(holds, axis=0), values == 0 if equality else values >= 0)


@pytest.mark.parametrize("entry", [1 - abs(a) - abs(b), 1 - c * RADIUS, RADIUS - c, a], ids=str)
def test_other_entries_are_left_alone(entry):
    assert without_norms(entry, False) == ([], [entry])
