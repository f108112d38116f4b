"""A few of the seeded trials in benchmarks/invariance.py, for every family."""

import runpy
from pathlib import Path

import pytest

TRIALS = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "invariance.py"))
SEEDS = [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 8))]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("family", TRIALS["FAMILIES"])
def test_variants_of_a_problem_agree(family, seed):
    trials = TRIALS["trials_of"](family, seed, 10.0)
    assert trials[0].result.value is not None
    assert list(TRIALS["faults"](trials)) == []
