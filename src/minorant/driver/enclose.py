"""The option `enclose`: choosing a route, and refining until the enclosure is narrow enough.

An integral energy takes the corrected problem if it meets the hypotheses, and else occupation
measures. Every other family has a continuum bound of its own, and is solved again ever more finely.
"""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

from minorant.core import progress
from minorant.core.errors import InputError, NotApplicable, TooLarge
from minorant.core.registry import Method
from minorant.core.settings import Settings
from minorant.discretize.elements.problem import ElementProblem
from minorant.driver.enclose_fields import FieldEnclosure
from minorant.driver.enclose_width import Goal, Solve, amended
from minorant.driver.route import Plan
from minorant.forms.polynomial import PolynomialForm
from minorant.language.reader import read_method
from minorant.methods.occupation.method import Occupation
from minorant.model.declaration import Declaration
from minorant.model.functionals import Integral
from minorant.model.jets import jets_in, with_jets
from minorant.report.result import Result

_FIRST_SHARE = 0.25  # of the time, for the solve on the given mesh, if another route follows


def enclosed(problem: Declaration, plan: Plan, settings: Settings, solve: Solve) -> Result:
    """`solve` is one ordinary solve."""
    jets = jets_in(with_jets(problem.objective)) if problem.objective.has(Integral) else []
    polynomial = plan.relax is None or issubclass(plan.relax.form, PolynomialForm)
    if not (polynomial and any(jet.order for jet in jets)):
        return _refined(problem, plan, settings, solve, solve(problem, plan, settings))
    try:
        search = FieldEnclosure(problem, plan, settings, solve)
    except NotApplicable as refusal:
        return _by_occupation(problem, plan, settings, solve, refusal)
    return search.run(solve(problem, plan, settings.share(_FIRST_SHARE)))


def _by_occupation(
    problem: Declaration, plan: Plan, settings: Settings, solve: Solve, refusal: NotApplicable
) -> Result:
    """`refusal` says why the corrected problem does not apply."""
    if plan.relax is None:
        other = dataclasses.replace(plan, relax=Occupation())
        try:
            first = solve(problem, other, settings.share(0.5))
        except (NotApplicable, TooLarge):
            first = None
        if first is not None and first.continuum_bound is not None:
            return _refined(problem, other, settings, solve, first)
    result = solve(problem, plan, settings)
    return result if result.enclosure else amended(result, reason=refusal)


def _refined(
    problem: Declaration, plan: Plan, settings: Settings, solve: Solve, first: Result
) -> Result:
    """The result with the narrowest enclosure, among ever finer ones."""
    goal, best, latest, timings = Goal(settings, first), first, first, first.timings
    while not (stop := goal.stop(best.enclosure)) and not goal.met(best.enclosure):
        try:
            finer = {method.stage: method for method in _finer(problem, plan, latest)}
            if not finer or latest.continuum_bound is None:
                stop = "there is nothing more to refine"
                break
            plan = dataclasses.replace(plan, **finer)  # type: ignore[arg-type]
            progress.report(f"refining the enclosure with {', '.join(map(str, finer.values()))}")
            latest = solve(problem, plan, settings)
        except InputError as error:
            stop = error.cause
            break
        timings += latest.timings
        best = min(best, latest, key=_width)
    methods = dataclasses.replace(best.methods, chosen=first.methods.chosen)
    best = dataclasses.replace(best, methods=methods, timings=timings)
    return amended(best, warnings=goal.warnings(best.enclosure, stop))


def _width(result: Result) -> float:
    return math.inf if result.enclosure is None else result.enclosure[1] - result.enclosure[0]


def _finer(problem: Declaration, plan: Plan, result: Result) -> Iterator[Method]:
    """The methods that replace those of a result."""
    method: Any = plan.discretize or read_method("discretize", result.methods.discretize or "", {})
    discretized = method.discretize(problem)
    yield from discretized.refined()
    if isinstance(discretized, ElementProblem) and isinstance(plan.relax, Occupation):
        method = discretized.method
        if method.cells is not None:
            counts = method.cells if isinstance(method.cells, tuple) else (method.cells,)
            yield dataclasses.replace(method, cells=tuple(2 * count for count in counts))
        elif method.size is not None:
            yield dataclasses.replace(method, size=method.size / 2)
        relaxation: Any = read_method("relax", result.methods.relax or "", {})
        yield relaxation.finer()
