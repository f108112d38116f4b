import dataclasses
import itertools

import numpy as np
import pytest

import minorant as mn
from minorant.core.settings import Settings
from minorant.forms.pair_energy import PairEnergyForm
from minorant.solvers.triples import Triples


def least_energy(form):
    """By brute force: the minimum is stationary on its support."""
    least = np.inf
    for count in range(form.size):
        for others in itertools.combinations(range(1, form.size), count):
            places = np.array([0, *others])
            weights = np.linalg.lstsq(form.between(places) + 100, np.ones(count + 1))[0]
            if (weights > 0).all():
                least = min(least, form.value(np.bincount(places, weights, form.size)))
    return least


@pytest.mark.parametrize(("shape", "seed"), [((9,), 0), ((10,), 3), ((3, 3), 1), ((2, 4), 2)])
def test_it_lies_between_autocorrelation_and_the_optimum(shape, seed):
    generator = np.random.default_rng(seed)
    potential = np.fft.fftn(generator.normal(size=shape) + 0.4).real
    form = PairEnergyForm(potential, potential - 1e-14)
    pairs, relaxed = mn.autocorrelation().relax(form), mn.three_point().relax(form)
    least, optimum = least_energy(form), relaxed.cvxpy.solve(solver="CLARABEL")
    assert pairs.cvxpy.solve(solver="HIGHS") <= optimum + 1e-6
    for solver in ("builtin", "clarabel"):
        found = relaxed.solve(Settings(solver)).certificate
        assert optimum - 1e-4 * form.scale <= relaxed.check(found).value <= least
    factor = found.factor
    for size in (1e-6, 0.1, 1e300):
        tampered = factor + size * generator.normal(size=factor.shape)
        assert relaxed.check(dataclasses.replace(found, factor=tampered)).value <= least
    assert relaxed.check(relaxed.solve(Settings(time_limit=1e-9)).certificate).value <= least
    with pytest.raises(mn.InputError):
        relaxed.check(dataclasses.replace(found, factor=factor[1:]))


def test_orbits_and_blocks_respect_a_true_distribution_of_triples():
    x, y = 2 * np.pi * np.indices((4, 4)) / 4
    form = PairEnergyForm(*[np.cos(x) + np.cos(y)] * 2)
    triples, masses = Triples(form.orbits), np.random.default_rng(0).random((4, 4))
    shifted = np.array([np.roll(masses, (-a, -b), (0, 1)).ravel() for a, b in np.ndindex(4, 4)])
    joint = (shifted * masses.ravel()) @ shifted.T
    joint = sum(joint[np.ix_(image, image)] for image in form.orbits.group)
    assert triples.means(joint)[triples.labels] == pytest.approx(joint)
    blocks = [np.linalg.eigvalsh(basis.T @ joint @ basis) for basis in triples.bases]
    assert np.sort(np.concatenate(blocks)) == pytest.approx(np.linalg.eigvalsh(joint))


def test_it_closes_a_gap_that_autocorrelation_leaves(examples):
    problem = mn.read(examples / "swarm_2d_atoms.mnt", {"n": 12})
    assert problem.solve().status == "gap"
    result = problem.solve(mn.three_point())
    assert (result.status, result.details.phase) == ("optimal", "lattice")
    assert result.bound - result.details.uniform_energy == pytest.approx(-0.0179021697, abs=1e-7)
    verdict = mn.verify(result)
    assert (verdict.rigor, verdict.continuum_rigor) == ("proved", "proved")


def test_moment_takes_a_small_grid(examples):
    problem = mn.read(examples / "morse.mnt", {"L": 0.5, "G": 1.8, "n": 6})
    result = problem.solve(mn.moment(order=2))
    assert result.bound <= result.value == pytest.approx(problem.solve().value)
    assert result.details.alpha > 0.9
