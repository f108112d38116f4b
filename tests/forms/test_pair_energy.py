import itertools

import numpy as np
import pytest

from minorant.forms.form import conversions
from minorant.forms.lattices import lattices
from minorant.forms.orbits import Orbits
from minorant.forms.pair_energy import PairEnergyForm
from minorant.forms.polynomial import PolynomialForm


@pytest.mark.parametrize("shape", [(7,), (4, 3), (2, 3, 4)])
def test_the_energy_is_the_double_sum_in_both_forms(shape):
    generator = np.random.default_rng(0)
    potential = np.fft.fftn(generator.normal(size=shape)).real
    form, masses = (
        PairEnergyForm(potential, potential),
        generator.dirichlet(np.ones(potential.size)),
    )
    pairs = itertools.product(zip(np.ndindex(shape), masses, strict=True), repeat=2)
    expected = sum(potential[tuple(np.subtract(i, j))] * a * b for (i, a), (j, b) in pairs) / 2
    ((_, convert),) = conversions(PairEnergyForm, PolynomialForm)
    assert form.value(masses) == pytest.approx(expected)
    assert convert(form).value(masses) == pytest.approx(expected)
    assert convert(form).feasible(masses)
    assert not convert(form).feasible(masses / 2)


@pytest.mark.parametrize(
    ("weights", "count"), [((1, 1, 0), 8), ((1, 2, 0), 4), ((1, 1, 1), 4), ((1, 2, 1), 2)]
)
def test_only_true_symmetries_are_folded(weights, count):
    x, y = 2 * np.pi * np.indices((6, 6)) / 6
    values = np.tensordot(weights, [np.cos(x), np.cos(y), np.cos(x + y)], 1)
    orbits = Orbits.of(values, 1e-12)
    assert len(orbits.group) == count
    folded = orbits.transform(orbits.totals(values))
    assert folded[orbits.labels] == pytest.approx(np.fft.fftn(values).real.ravel())


@pytest.mark.parametrize(
    ("shape", "count"), [((12,), 6), ((4, 4), 15), ((6, 4), 16), ((2, 2, 2), 16), ((4, 4, 4), 129)]
)
def test_lattices_are_all_the_subgroups(shape, count):
    found = [frozenset(map(tuple, p)) for batch in lattices(shape, range(100)) for p in batch]
    assert len(found) == len(set(found)) == count
    for points in found:
        sums = (np.array(list(points))[:, None] + list(points)) % shape
        assert set(map(tuple, sums.reshape(-1, len(shape)))) == points


@pytest.mark.parametrize("shape", [(5, 8), (7, 7), (2, 3, 4), (1, 6), (5, 5, 5), (2, 600)])
def test_the_folded_transform_of_a_mirrored_function_is_its_fourier_transform(shape):
    steps = np.indices(shape)
    distances = np.minimum(steps, np.reshape(shape, (-1,) + (1,) * len(shape)) - steps)
    values = np.cos((distances**1.5).sum(axis=0))
    orbits = Orbits.of(values, 1e-12)
    folded = orbits.transform(orbits.totals(values))
    assert folded[orbits.labels] == pytest.approx(np.fft.fftn(values).real.ravel(), abs=1e-9)
