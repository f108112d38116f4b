"""A quick look at where a problem's local minimizers lie."""

import time
from collections.abc import Sequence

import numpy as np

from minorant.core.arrays import Floats
from minorant.numerics.local.descent import descend
from minorant.numerics.local.problem import Problem


def survey(
    problem: Problem, amplitudes: Sequence[float | Floats], *, deadline: float = np.inf
) -> list[Floats]:
    """Rough feasible minimizers, from a start near each amplitude. The lowest comes first.

    The starts do not depend on the user's seed, so neither does the compiled problem, unless the
    `deadline` ends the survey early.
    """
    noise = np.random.default_rng(0).uniform(0.9, 1.1, (len(amplitudes), len(problem.lower)))
    found = []
    for amplitude, row in zip(amplitudes, noise, strict=True):
        if (point := descend(problem, amplitude * row, rough=True, deadline=deadline)) is not None:
            found.append(point)
        if time.monotonic() > deadline:
            break
    with np.errstate(all="ignore"):
        return sorted(found, key=lambda point: problem.objective.values(point)[0])
