"""The built-in solver for the cosine program.

An atom or the uniform distribution is recognized at once. A small program goes straight to the
interior-point method. For a large one, splitting first shows where the mass lies; the
interior-point method then allows mass there alone, and orbits whose dual constraint fails are
added until none does. If too many are needed for a dense factor, splitting does all the work.
"""

import numpy as np

from minorant.core.arrays import Booleans, Floats
from minorant.core.settings import Settings
from minorant.forms.orbits import Orbits
from minorant.solvers.cosine.best import TOLERANCE, Best
from minorant.solvers.cosine.newton import CosineSystem
from minorant.solvers.cosine.splitting import Splitting
from minorant.solvers.interior import State, Stop, iterate
from minorant.solvers.team import blas_threads, cores

_SMALL = 300
_LARGEST_FACTOR = 4500
_WORTH_THREADS = 1000  # the side of the factor
_FIRST_STEPS = 300
_ROUNDS = 8
_GOOD_ENOUGH = 1e-6
_SPLITTING_WORK = 1.5e9  # steps times points


def memory(orbits: Orbits) -> float:
    return 16.0 * min(len(orbits), _LARGEST_FACTOR) ** 2 + 400.0 * len(orbits.labels)


def solve(
    orbits: Orbits, costs: Floats, settings: Settings, self_weight: float = 0.0
) -> tuple[Best, Stop]:
    """`costs` has an entry for each orbit, mean zero over the grid, and size about 1."""
    best = Best(orbits, costs, self_weight)
    best.offer_masses(np.eye(1, len(costs))[0])
    best.offer_multipliers(
        orbits.sizes * orbits.transform(orbits.sizes * costs) / len(orbits.labels)
    )
    if best.gap > TOLERANCE:
        if len(orbits) <= _SMALL:
            _interior(best, np.ones(len(orbits), dtype=bool), settings)
        else:
            _restricted(best, settings)
    if best.gap <= _GOOD_ENOUGH:
        return best, Stop.CONVERGED
    return best, Stop.STALLED if settings.remaining else Stop.TIME


def _restricted(best: Best, settings: Settings) -> None:
    orbits, splitting = best.orbits, Splitting(best)
    splitting.run(_FIRST_STEPS, TOLERANCE, settings)
    allowed = _widened(orbits, splitting.surplus > 0)
    allowed[0] = True
    for attempt in range(_ROUNDS):
        if best.gap <= 10 * TOLERANCE or not settings.remaining or allowed.sum() > _LARGEST_FACTOR:
            break
        failing = _interior(best, allowed, settings)
        if not failing.any():
            break
        allowed |= _widened(orbits, failing)
        # Where the multipliers are far from unique, each round may fail somewhere new.
        if attempt >= 2 and len(orbits) <= _LARGEST_FACTOR:
            allowed[:] = True
    if best.gap > _GOOD_ENOUGH and settings.remaining:
        steps = int(np.clip(_SPLITTING_WORK / len(orbits.labels), 1000, 50_000))
        splitting.run(steps, _GOOD_ENOUGH / 10, settings)


def _widened(orbits: Orbits, chosen: Booleans) -> Booleans:
    """The orbits within a step or two of the chosen ones along each axis."""
    mask = chosen[orbits.labels].reshape(orbits.shape)
    for axis in range(mask.ndim):
        for _ in range(1 + min(mask.shape[axis] // 256, 16)):
            mask = mask | np.roll(mask, 1, axis) | np.roll(mask, -1, axis)
    return orbits.totals(mask) > 0


def _interior(best: Best, allowed: Booleans, settings: Settings) -> Booleans:
    """Solve with mass on the allowed orbits. Returns the others whose dual constraint fails."""
    system = CosineSystem(best.orbits, best.costs, np.flatnonzero(allowed), best.self_weight)
    failing = np.zeros_like(allowed)

    def observe(state: State) -> Stop | None:
        if state.error < 1e-2 or not settings.remaining:
            best.offer_masses(system.masses)
            rest = best.offer_multipliers(system.multipliers)
            failing[:] = rest < rest[allowed].min() - TOLERANCE / 100
        return Stop.CONVERGED if best.gap <= TOLERANCE else None

    with blas_threads(cores() if allowed.sum() > _WORTH_THREADS else 1):
        best.iterations += iterate(system, settings, observe, TOLERANCE / 2).iterations
    return failing
