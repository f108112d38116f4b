import itertools
from fractions import Fraction

import numpy as np
import pytest

from minorant.forms.chain.coupling import Coupling
from minorant.forms.chain.form import ChainForm
from minorant.solvers.chain.flow import Network
from minorant.solvers.chain.grid import Grid, stand_in
from minorant.solvers.chain.quasiparticle import truncated

SPACING = Fraction(6180339887498948482, 10**19)


def even_form(count):
    return ChainForm(Coupling(0.6, SPACING), np.arange(count) / count, np.zeros(count))


def test_the_stand_in_orders_multiples_as_the_spacing_does():
    random = np.random.default_rng(0)
    spacings = [Fraction(1, 10**30), 1 - Fraction(1, 10**30), Fraction(1, 3) + Fraction(1, 10**9)]
    for spacing in [*spacings, *map(Fraction, random.random(30))]:
        limit = int(random.integers(1, 200))
        near = stand_in(spacing, limit)
        assert limit < near.denominator <= 2 * limit
        assert all(n * near // 1 == n * spacing // 1 for n in range(-limit, limit + 1))


def test_the_surplus_is_the_worst_over_all_cuts():
    random, form = np.random.default_rng(1), even_form(7)
    first, second = form.pairs
    for _ in range(60):
        low = random.normal(size=21)
        high = low + random.exponential(4, 21) * (random.random(21) < 0.7)
        pulls = random.normal(size=7) / 20
        pulls -= pulls.mean()
        network = Network(form)
        rising, surplus = network.balance(pulls, low, high)

        def unheld(up, low=low, high=high, pulls=pulls):
            held = high * (up[second] & ~up[first]) - low * (up[first] & ~up[second])
            return pulls[up].sum() - form.weights @ held

        worst = max(unheld(np.array(up)) for up in itertools.product([False, True], repeat=7))
        assert surplus == pytest.approx(worst, abs=1e-14)
        assert unheld(rising) == pytest.approx(worst, abs=1e-14)
        assert (network.subgradient >= low - 1e-13).all()
        assert (network.subgradient <= high + 1e-13).all()


def test_truncation_keeps_the_largest_kinks_and_widens_them():
    grid = Grid.of(even_form(3))
    coarse = truncated(grid, 2)
    expected = sorted([0, 1, *(float(n * SPACING % 1) for n in (-2, -1, 1, 2))])
    assert coarse.kinks / grid.size == pytest.approx(expected, abs=1e-4)
    (low, high), (exact_low, exact_high) = (s.interval(coarse.kinks) for s in (coarse, grid.slope))
    assert (low <= exact_low).all() and (exact_high <= high).all()
    assert (truncated(grid, 10**6).slopes == grid.slope.slopes).all()
