"""A chain's configuration from the steps of its hull function."""

from dataclasses import dataclass

import numpy as np

from minorant.core.registry import register
from minorant.forms.chain.form import ChainForm
from minorant.methods.recovery import Candidate, Recovery, Solved

# Beyond this denominator, the phases cannot be told from their nearest multiples of 1/q.
_FINEST_GRAIN = 2**44


@register
@dataclass(frozen=True)
class HullFunction(Recovery):
    """Places a chain's particles by the hull function that the solver's phases give.

    Example:
        >>> str(mn.hull_function())
        'hull_function'
    """

    name = "hull_function"
    rank = 10
    forms = (ChainForm,)

    def recover(self, solved: Solved) -> Candidate:
        form, found = solved.form, solved.outcome.point
        assert isinstance(form, ChainForm)
        if found is None:  # the solver was stopped, and a nearly even chain is the best guess
            found = np.cumsum(form.steps) - form.steps
        phases = np.maximum.accumulate(np.clip(found - found[0], 0, 1))
        if (grain := form.coupling.spacing.denominator) <= _FINEST_GRAIN:
            # Other phases mix several periodic chains. At an optimum all those are optimal, and
            # rounding picks one, provided that it does not cut through a tie such as one half.
            phases = np.floor(phases * grain + np.exp(-1)) / grain
        return Candidate(phases)


hull_function = HullFunction
