"""Newton descent from many starts that are read out of a solved relaxation."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from minorant.core import progress
from minorant.core.arrays import Floats
from minorant.core.findings import Findings
from minorant.core.solution import Solution
from minorant.forms.polynomial import PolynomialForm
from minorant.methods.moment import atoms
from minorant.methods.moment.moments import MomentOutcome, Moments
from minorant.methods.moment.rounding import gaussian_points
from minorant.methods.polish.discrete import descend_among, finite_sets
from minorant.methods.recovery import Candidate, Solved
from minorant.numerics.local.problem import FAR
from minorant.reductions.products import without_products
from minorant.reductions.running_sums import without_sums

_DRAWS = 6  # of each kind of random start
_BRIEF = 4  # starts that follow the first moments between two relaxations
_LARGE = 100  # unknowns; above it a descent is costly, and the search may end by agreement
_AGREEING = 4  # starts, and half of all so far, that must reach the best value for that


@dataclass(frozen=True)
class MinimizerDetails:
    """`minimizers` is None unless the moment matrices are flat and their atoms close the gap."""

    flat: bool
    minimizers: tuple[Solution, ...] | None


def search(solved: Solved) -> Candidate:
    """The lowest point found, and every minimizer if the moment matrices are flat."""
    assert isinstance(solved.form, PolynomialForm)
    form = without_products(solved.form)
    generator = np.random.default_rng(solved.settings.seed)
    moments = solved.outcome.moments if isinstance(solved.outcome, MomentOutcome) else None
    found = atoms.extract(moments, generator) if moments and form.size else None
    if moments and found and found.flat:
        points, complete = _minimizers(solved, form, moments, found)
        if points:
            details = MinimizerDetails(True, tuple(map(solved.lift, points)))
            warning = f"There may be more minimizers than the {len(points)} that are listed."
            findings = Findings((details,), () if complete else (warning,))
            return Candidate(min(points, key=form.value), findings)
    best, ran_away = _lowest(solved, form, _starts(solved, form, moments, found, generator))
    unbounded = ran_away and solved.bound is None and solved.outcome.estimate != math.inf
    return Candidate(
        best,
        Findings(
            (MinimizerDetails(bool(found and found.flat), None),) if moments else (),
            ("A descent ran away to infinity, so an optimum may not exist.",) if unbounded else (),
        ),
    )


def _descent(solved: Solved, form: PolynomialForm) -> Callable[[Floats], Floats | None]:
    """From a start to a local minimizer, or to None."""
    plain, extended = without_sums(form)
    sets = finite_sets(plain)

    def descended(start: Floats) -> Floats | None:
        point = descend_among(plain, sets, start[: plain.size], solved.settings.deadline)
        return None if point is None else extended(point)

    return descended


def _lowest(
    solved: Solved, form: PolynomialForm, starts: Iterator[Floats]
) -> tuple[Floats | None, bool]:
    """The best of the polished starts, and whether any ran away."""
    best, values, ran_away = None, [math.inf], False
    descended = _descent(solved, form)
    for number, start in enumerate(starts, start=1):
        progress.report(f"polishing start {number}")
        point = descended(start)
        if point is not None and np.abs(point).max(initial=0) >= FAR:
            ran_away = True
        elif point is not None:
            values.append(form.value(point))
            best = point if values[-1] < min(values[:-1]) else best
        hurried = not solved.settings.remaining or solved.outcome.estimate == math.inf
        # Without a bound there is no gap to close, and each descent may run for long.
        most = 1 if hurried else _DRAWS if solved.bound is None else math.inf
        if not solved.final:  # a stronger relaxation will give better starts
            brief = _BRIEF // (2 if form.size > _LARGE else 1) * (2 if best is None else 1)
            most = min(most, len(solved.starts) + brief)
        enough = number > most or (ran_away and solved.bound is None and number > 1)
        agreeing = np.isclose(values[1:], min(values), rtol=1e-9, atol=0).sum()
        convinced = form.size > _LARGE and agreeing >= max(_AGREEING, number / 2)
        if enough or convinced or (best is not None and solved.closed_by(min(values))):
            break
    return best, ran_away


def _minimizers(
    solved: Solved, form: PolynomialForm, moments: Moments, found: atoms.Atoms
) -> tuple[list[Floats], bool]:
    """The distinct optimal points that the glued atoms lead to, and whether none was left out."""
    glued, complete = atoms.glue(found, form.size)
    kept: list[Floats] = []
    descended = _descent(solved, form)
    for number, start in enumerate(glued):
        # If the first atoms are not optimal, a constraint holds only on average.
        if not solved.settings.remaining if kept else number >= _BRIEF:
            return kept, False
        point = descended(moments.unscaled(start))
        if point is None or not solved.closed_by(form.value(point)):
            continue
        if all((np.abs(point - other) > 1e-4 * moments.scaling.scale).any() for other in kept):
            kept.append(point)
    return sorted(kept, key=lambda point: point.round(6).tolist()), complete


def _starts(
    solved: Solved,
    form: PolynomialForm,
    moments: Moments | None,
    found: atoms.Atoms | None,
    generator: np.random.Generator,
) -> Iterator[Floats]:
    """From the most to the least informed. First moments alone fail on a mixture of minimizers."""
    centre = np.zeros(form.size) if solved.outcome.point is None else solved.outcome.point
    yield centre
    yield from solved.starts
    if moments and found:
        drawn = gaussian_points(moments, _DRAWS, generator)
        for pair in zip(drawn, atoms.follow(found, form.size, _DRAWS, generator), strict=True):
            yield from map(moments.unscaled, pair)
    spread = np.maximum(np.abs(centre), 1) if moments is None else moments.scaling.scale
    spread = np.minimum(spread, form.upper - form.lower)
    for draw in range(_DRAWS if form.size > _LARGE else 3 * _DRAWS):
        yield centre + spread * 0.3 * (1 + draw % _DRAWS) * generator.normal(size=form.size)
