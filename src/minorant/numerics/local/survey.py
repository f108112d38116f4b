"""A quick look at where a problem's local minimizers lie."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from minorant.core.arrays import Floats
from minorant.numerics.local.descent import descend

if TYPE_CHECKING:
    from minorant.forms.polynomial import PolynomialForm


def survey(
    form: "PolynomialForm", amplitudes: Sequence[float | Floats], *, deadline: float = np.inf
) -> list[Floats]:
    """Rough feasible minimizers, from a start near each amplitude. The lowest comes first.

    The starts do not depend on the user's seed, so neither does the compiled problem.
    """
    noise = np.random.default_rng(0).uniform(0.9, 1.1, (len(amplitudes), form.size))
    found = (
        descend(form, a * row, rough=True, deadline=deadline)
        for a, row in zip(amplitudes, noise, strict=True)
    )
    with np.errstate(all="ignore"):
        return sorted((point for point in found if point is not None), key=form.value)
