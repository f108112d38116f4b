"""Newton descent from many starts that are read out of a solved relaxation."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from minorant import progress
from minorant.arrays import Floats
from minorant.findings import Findings
from minorant.forms.polynomial import PolynomialForm
from minorant.local.descent import descend
from minorant.local.newton import FAR
from minorant.recover import atoms
from minorant.recover.base import Candidate, Solved
from minorant.recover.rounding import gaussian_points
from minorant.relax.moment.moments import MomentOutcome, Moments
from minorant.solution import Solution

_DRAWS = 6  # of each kind of random start


@dataclass(frozen=True)
class MinimizerDetails:
    """`minimizers` is None unless the moment matrices are flat and their atoms close the gap."""

    flat: bool
    minimizers: tuple[Solution, ...] | None


def search(solved: Solved) -> Candidate:
    """The lowest point found. The search ends as soon as one closes the gap."""
    form = solved.form
    assert isinstance(form, PolynomialForm)
    generator = np.random.default_rng(solved.settings.seed)
    moments = solved.outcome.moments if isinstance(solved.outcome, MomentOutcome) else None
    found = atoms.extract(moments, generator) if moments and form.size else None
    best: list[Floats] = []
    warnings: tuple[str, ...] = ()
    minimizers = None
    if moments and found and found.flat:
        best, complete = _minimizers(solved, form, moments, found)
        minimizers = tuple(map(solved.discretized.lift, best)) or None
        if minimizers and not complete:
            warnings = (f"There are more minimizers than the {len(best)} that are listed.",)
    ran_away = False
    starts = _starts(solved, form, moments, found, generator)
    for number, start in enumerate(starts if not best else (), start=1):
        progress.report(f"polishing start {number}")
        point = descend(form, start)
        if point is not None and np.abs(point).max(initial=0) >= FAR:
            ran_away = True
        elif point is not None:
            best = [min([*best, point], key=form.value)]
        hurried = not solved.settings.remaining or solved.outcome.estimate == math.inf
        # Without a bound there is no gap to close, and each descent may run for long.
        enough = number > (1 if hurried else _DRAWS if solved.bound is None else math.inf)
        if enough or (best and solved.closed_by(form.value(best[0]))):
            break
    if ran_away and solved.bound is None and solved.outcome.estimate != math.inf:
        warnings = ("A descent ran away to infinity, so an optimum may not exist.",)
    details = (MinimizerDetails(bool(found and found.flat), minimizers),) if moments else ()
    return Candidate(min(best, key=form.value, default=None), Findings(details, warnings))


def _minimizers(
    solved: Solved, form: PolynomialForm, moments: Moments, found: atoms.Atoms
) -> tuple[list[Floats], bool]:
    """The distinct optimal points that the glued atoms lead to, and whether none was left out."""
    glued, complete = atoms.glue(found, form.size)
    kept: list[Floats] = []
    for start in glued:
        if kept and not solved.settings.remaining:
            return kept, False
        point = descend(form, moments.unscaled(start))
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
    if moments and found:
        drawn = gaussian_points(moments, _DRAWS, generator)
        for pair in zip(drawn, atoms.follow(found, form.size, _DRAWS, generator), strict=True):
            yield from map(moments.unscaled, pair)
    spread = np.maximum(np.abs(centre), 1) if moments is None else moments.scaling.scale
    spread = np.minimum(spread, form.upper - form.lower)
    for draw in range(_DRAWS if form.size > 100 else 3 * _DRAWS):
        yield centre + spread * 0.3 * (1 + draw % _DRAWS) * generator.normal(size=form.size)
