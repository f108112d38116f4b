"""Descent within constraints: an augmented Lagrangian, and then a projection onto them."""

import time
from collections.abc import Iterator
from typing import Literal

import numpy as np

from minorant.core.arrays import Floats
from minorant.numerics.local.lagrangian import AugmentedLagrangian
from minorant.numerics.local.multipliers import fitted
from minorant.numerics.local.newton import Newton
from minorant.numerics.local.problem import (
    Problem,
    ScaledProblem,
    constraints_of,
    generic,
    natural_units,
)
from minorant.numerics.local.projection import projected

_ROUNDS = 25
_STIFFNESS = 100.0
_RESCALINGS = 16


def descend(
    problem: Problem, start: Floats, *, rough: bool = False, deadline: float = np.inf
) -> Floats | None:
    """A feasible local minimizer near `start`, or None. One beyond `FAR` may have run away.

    At the `deadline`, in seconds of `time.monotonic`, it makes what it has feasible and returns.
    """
    if (inner := getattr(problem, "eliminated", None)) is not None:
        # Unknowns that only name a sum would turn a quotient into a badly scaled constraint.
        reached = descend(inner, start[: inner.size], rough=rough, deadline=deadline)
        return None if reached is None else problem.completed(reached)  # type: ignore[attr-defined]
    point = np.clip(start, problem.lower, problem.upper)
    if not len(point) or not np.isfinite(point).all():
        return point if problem.feasible(point) else None
    with np.errstate(all="ignore"):
        if (first := _where_defined(problem, point)) is None:
            return None
        found = [first] if problem.feasible(first) else []
        found += _stages(problem, first, rough, deadline)
        if not found:
            return None
        # Later points have more correct digits, which rounding hides from the values.
        values = np.array([problem.objective.values(point)[0] for point in found])
        values[np.isnan(values)] = np.inf
        least = values.min()
        rounding = 1e-14 * problem.objective.magnitudes(found[values.argmin()])[0]
        as_low = (values == least) | (values <= least + rounding + 1e-11 * abs(least))
        return found[np.flatnonzero(as_low)[-1]] if least < np.inf else None


def _stages(problem: Problem, point: Floats, rough: bool, deadline: float) -> Iterator[Floats]:
    """Feasible points from descents that each start afresh, in the units of the last one's end."""
    units, stiffness, previous = natural_units(problem, point), _STIFFNESS, np.inf
    first = ScaledProblem(problem, units)
    stages, rescalings = 2 if rough else 4, 0 if rough else _RESCALINGS
    while stages:
        scaled = ScaledProblem(problem, units)
        reached, ending = _minimized(
            scaled, point / units, stiffness, rough, deadline, may_rescale=rescalings > 0
        )
        if ending == "outgrown":
            yield (point := units * reached)
            if first.ran_away(point / first.units):
                return
            units, rescalings = natural_units(problem, point), rescalings - 1
            continue
        stages -= 1
        if (feasible := projected(scaled, reached, deadline)) is None:
            if stiffness > _STIFFNESS or time.monotonic() > deadline:
                return
            # The objective led to a dead end. Start nearer to feasibility, and stay near it.
            restart, is_feasible = _restart(scaled, point / units, reached, deadline)
            point, stiffness = units * restart, 1e3 * _STIFFNESS
            if is_feasible:
                yield point
            elif rough:
                return
            units = natural_units(problem, point)
            continue
        yield (point := units * feasible)
        if rough or scaled.ran_away(feasible) or time.monotonic() > deadline:
            return
        value = problem.objective.values(point)[0]
        if not value < previous - 1e-7 * abs(value):
            return
        before, units, previous = units, natural_units(problem, point), value
        if np.median(np.abs(np.log2(units / before))) < 7 and (
            ending == "converged" or fitted(scaled, feasible, 1e-8)[2] < 1e-6
        ):
            return


def project(problem: Problem, start: Floats) -> Floats | None:
    """A point near `start` that is feasible to rounding, or None."""
    point = np.clip(start, problem.lower, problem.upper)
    with np.errstate(all="ignore"):
        if problem.feasible(point):
            return point
        if not len(point) or not np.isfinite(point).all():
            return None
        units = natural_units(problem, point)
        found = projected(ScaledProblem(problem, units), point / units)
        return None if found is None else units * found


def _minimized(
    problem: ScaledProblem,
    point: Floats,
    stiffness: float,
    rough: bool,
    deadline: float,
    *,
    may_rescale: bool,
) -> tuple[Floats, Literal["converged", "outgrown", "stopped"]]:
    """The method of multipliers. Returns its last point, and why it ended.

    Along a curved constraint the penalty keeps the steps at about one unit. So a descent that has
    outgrown its units ends at a feasible point, from which it can go on in larger ones.
    """
    steps, tolerance = (30, 1e-4) if rough else (200, 1e-13)
    merit = AugmentedLagrangian(problem, point, stiffness)
    newton, first_penalty = Newton(merit, problem, deadline), merit.penalty
    if not problem.constraints:
        reached = newton.minimize(point, steps, tolerance)
        return reached, "converged" if newton.steps < steps else "stopped"
    if merit.violation(point) < 1e-3:
        # A start that is nearly a minimizer comes with its multipliers, which keep it in place.
        estimates, _, residual = fitted(problem, point, 1e-4)
        if residual < 0.01:
            merit.start_from(estimates)
    violation, reached, stuck = np.inf, point, 0
    reach = 64 * max(1.0, np.abs(point).max()) if may_rescale else np.inf
    for _ in range(_ROUNDS):
        reached = newton.minimize(point, steps // 2, tolerance, reach)
        if newton.outgrown:
            near = merit.violation(reached) < 1
            if near and (feasible := projected(problem, reached, deadline)) is not None:
                return feasible, "outgrown"
            reach = np.inf
            reached = newton.minimize(reached, steps // 2, tolerance)
        if problem.ran_away(reached):  # perhaps only the penalty is too weak
            if problem.feasible(reached) or merit.penalty > 1e12 * first_penalty:
                break
            merit.penalty *= 1e3
            continue
        point, before = reached, violation
        if (violation := merit.update(point)) <= 100 * tolerance:
            return point, "converged"
        spent = newton.steps > 2 * steps or merit.penalty > 1e12 * first_penalty
        stuck = stuck + 1 if violation > 0.99 * before else 0
        if spent or stuck == 3 or time.monotonic() > deadline:
            break
        if violation > before / 10:
            merit.penalty *= 10 if violation < before / 1.1 else 100
    return reached, "stopped"


def _restart(
    problem: ScaledProblem, start: Floats, dead_end: Floats, deadline: float
) -> tuple[Floats, bool]:
    """A feasible point if one is easily found, or else a start away from the dead end."""
    boxed = np.isfinite(problem.upper - problem.lower)
    mirrored = np.where(boxed, problem.lower + problem.upper - dead_end, -dead_end)
    nudge = (generic(len(start)) - 0.75) / 4
    elsewhere = problem.clipped((start + mirrored) / 2 + nudge)
    for guess in (start, start + nudge, elsewhere):
        if (found := projected(problem, guess, deadline)) is not None:
            return found, True
    return elsewhere, False


def _where_defined(problem: Problem, start: Floats) -> Floats | None:
    """The start, or else some point near it at which every function is finite."""
    parts = [problem.objective, *(rows for rows, _ in constraints_of(problem))]

    def defined(point: Floats) -> bool:
        return all(np.isfinite(part.values(point)).all() for part in parts)

    if defined(start):
        return start
    lower, upper = problem.lower, problem.upper
    sizes = np.where(np.isfinite(upper - lower), (upper - lower) / 2, np.abs(start).max() or 1.0)
    inward = np.where(upper - start < start - lower, -1, 1) * sizes
    for seed, length in enumerate((0.1, 1, 1e-3, 10, 1e-6, 1e3)):
        shares = generic(len(start), seed)
        for move in (4 * shares - 3, shares, np.ones(len(start)), -shares):
            if defined(point := np.clip(start + length * move * inward, lower, upper)):
                return point
    return None
