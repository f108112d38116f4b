"""Descent of a pair energy over all masses on the grid.

Accelerated projected gradient steps find the support roughly. On a given support the optimal
masses solve a linear system, so an active-set iteration then finishes to rounding.
"""

import numpy as np
from scipy.linalg import lapack

from minorant.core.arrays import Floats
from minorant.core.settings import Settings
from minorant.forms.pair_energy import PairEnergyForm
from minorant.solvers.simplex import onto_simplex

_RESIDUAL = 1e-12
_DENSE_SUPPORT = 2000
_EXCHANGES = 30


def descend(form: PairEnergyForm, masses: Floats, steps: int, settings: Settings) -> Floats:
    """Masses that are no worse, and stationary unless `steps` or the time ran out first."""
    # Concave modes put no limit on the step.
    length = 1 / max(form.spectrum.max(), -1e-3 * form.spectrum.min(), form.scale * 1e-9)
    field = form.field(masses)
    earlier, earlier_field, streak, next_finish = masses, field, 0, 50
    for step in range(1, steps + 1):
        if masses @ field - field.min() <= _RESIDUAL * form.scale or not settings.remaining:
            break
        push = streak / (streak + 3)
        ahead = masses + push * (masses - earlier)
        trial = onto_simplex(ahead - length * (field + push * (field - earlier_field)))
        trial_field = form.field(trial)
        if step in (next_finish, steps):
            next_finish *= 2
            if (finished := _finish(form, trial)) is not None:
                trial, trial_field, masses, field = (finished, form.field(finished)) * 2
        if streak and trial @ trial_field > masses @ field:
            streak = 0
            continue
        earlier, earlier_field, masses, field = masses, field, trial, trial_field
        streak += 1
    return masses / masses.sum()


def _finish(form: PairEnergyForm, start: Floats) -> Floats | None:
    """Better masses from exchanging points in and out of the support, if that finds any."""
    support, best, least = start > 0, None, form.excess(start)
    for _ in range(_EXCHANGES):
        places = np.flatnonzero(support)
        if len(places) > _DENSE_SUPPORT:
            break
        # With a constant added, the matrix is definite where the energy is strictly convex.
        matrix = form.between(places) / form.scale + 100
        _, weights, failed = lapack.dposv(matrix.T, np.ones(len(places)), overwrite_a=True)
        if failed:
            break
        if weights.min() < 0:
            support[places[weights < 0]] = False
            continue
        masses = np.zeros(form.size)
        masses[places] = weights / weights.sum()
        field = form.field(masses)
        if not masses @ field / 2 <= least:
            break
        best, least = masses, float(masses @ field) / 2
        wanting = field < 2 * least - _RESIDUAL * form.scale
        if not (wanting & ~support).any():
            break
        support |= wanting
    return best
