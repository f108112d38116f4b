"""Choosing the rows of a comparison, and solving them one after another."""

import contextlib
import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from minorant.core import progress
from minorant.core.errors import InputError, NotApplicable, TooLarge, brief
from minorant.core.registry import STAGES, Method, Stage, registered
from minorant.core.settings import BUILTIN, RELATIVE_GAP, Settings
from minorant.discretize.base import Discretized
from minorant.driver.pipeline import Compiled
from minorant.driver.problem import Problem
from minorant.driver.route import PathFinder, Plan
from minorant.language.reader import read_method
from minorant.methods.base import Relaxation
from minorant.reductions.base import Context
from minorant.report.result import Result
from minorant.report.text import chosen_limits
from minorant.study.compare.comparison import Comparison, Trial
from minorant.study.failures import explanation, failure

#: Seconds for a relaxation that nobody asked for by name. One that fits may still need hours.
UNASKED_SECONDS = 60.0
_OPTIONS = ("solver", "seed", "time_limit", "gap", "absolute_gap")


def compare(
    problem: Problem,
    *methods: Method | Iterable[Method],
    solver: str = BUILTIN,
    seed: int = 0,
    time_limit: float | None = None,
    gap: float = RELATIVE_GAP,
    absolute_gap: float | None = None,
    enclose: float | None = None,
) -> Comparison:
    """Solve with every combination of the methods, which are given singly or in lists.

    Args:
        problem: The problem.
        methods: With no relaxation among them, each that applies and fits in memory is tried.
        solver: "builtin", or the name of a CVXPY solver.
        seed: For the random starts of recovery.
        time_limit: Seconds for each row. The bound stays valid if they run out.
        gap: The share of the value within which a gap counts as closed.
        absolute_gap: A gap that counts as closed whatever the value is.
        enclose: Refine each row until its enclosure is this narrow.

    Returns:
        The results, as a list that shows as one table.

    Example:
        >>> problem = mn.parse("variable a\\nminimize a^4 - 2*a^2")
        >>> len(mn.compare(problem, mn.moment(order=2), mn.moment(order=3)))
        2
    """
    if not isinstance(problem, Problem):
        raise InputError(f"{brief(problem)} is not a problem", "Make one with read or minimize.")
    settings, given = (
        Settings(solver, seed, time_limit, gap, absolute_gap, enclose),
        _by_stage(methods),
    )
    trials: list[Trial] = []
    notes: list[str] = []
    solver_refusals: list[InputError] = []
    for discretization in given["discretize"] or [None]:
        relaxations = given["relax"] or _applicable(problem, discretization, notes) or [None]
        for chosen in itertools.product([discretization], relaxations, given["recover"] or [None]):
            row = [method for method in (*chosen, *given["reduce"]) if method]
            unasked = not given["relax"] and chosen[1] not in problem.methods
            capped = unasked and time_limit is None and settings.solver == BUILTIN
            own = dataclasses.replace(settings, time_limit=UNASKED_SECONDS) if capped else settings
            progress.report(f"row {len(trials) + 1}: {', '.join(map(str, row))}", lasting=True)
            trials.append(_trial(problem, row, own, solver_refusals))
    if solver_refusals and not any(trial.scope for trial in trials):
        raise solver_refusals[0]
    return Comparison(trials, list(dict.fromkeys(notes)))


def _by_stage(arguments: Iterable[Any]) -> dict[Stage, list[Any]]:
    given: dict[Stage, list[Any]] = {stage: [] for stage in (*STAGES, "reduce")}
    for argument in arguments:
        listed = isinstance(argument, Iterable) and not isinstance(argument, str)
        for method in argument if listed else [argument]:
            if not isinstance(method, Method):
                raise InputError(
                    f"{brief(method)} is not a method", "Pass one such as moment(order=2)."
                )
            given[method.stage].append(method)
    return given


def _applicable(problem: Problem, discretization: Method | None, notes: list[str]) -> list[Any]:
    """Each relaxation that takes the problem: with the file's options, or with its defaults."""
    declared: dict[str, Any] = {method.stage: method for method in problem.methods}
    progress.report("finding the relaxations that apply")
    # Only the essential reductions, which is what a relaxation gets when it is named.
    essential = Plan(strengthen=False)
    finite = _discretized(problem, discretization or declared.get("discretize"))
    finders = [PathFinder(discretized, essential, Context()) for discretized in finite]
    found = []
    for kind in registered("relax"):
        try:
            method = declared["relax"] if type(declared.get("relax")) is kind else kind()
        except (InputError, TypeError):
            notes.append(f"{kind.name} was left out: it needs options.")
            continue
        for finder in finders:
            try:
                form = finder.path(kind.form).form
                last_resort = (
                    kind.rescues is not Relaxation.rescues and method not in problem.methods
                )
                if last_resort and not method.rescues(form):
                    continue
                method.relax(form)
            except NotApplicable:
                continue
            except TooLarge as error:
                notes.append(f"{kind.name} was left out: {error.cause}.")
                break
            except Exception as error:
                explanation(error)  # its row will fail again, and show why
            found.append(method)
            break
    return found


def _discretized(problem: Problem, method: Any) -> Iterator[Discretized]:
    automatic = (kind() for kind in registered("discretize") if kind.rank is not None)
    for candidate in [method] if method else automatic:
        with contextlib.suppress(InputError):  # the row that is left shows the refusal
            yield candidate.discretize(problem)


def _trial(
    problem: Problem, row: Sequence[Method], settings: Settings, solver_refusals: list[InputError]
) -> Trial:
    try:
        compiled = _compiled(problem, row)
        try:
            compiled._require_solver(settings.solver)
        except InputError as error:
            solver_refusals.append(error)
            raise
        options = {key: getattr(settings, key) for key in _OPTIONS}
        if settings.enclose is None:
            result = compiled.solve(**options)
        else:
            result = problem.solve(*row, **options, enclose=settings.enclose)
        # A form whose points stand for minimizing sequences poses another problem on its mesh.
        chosen = hasattr(result.details, "limits") and "bound" not in str(result.methods.discretize)
        within = f" within {chosen_limits(result.details)}" if chosen else ""
        scope = f"{result.methods.discretize}{within}", compiled._choice.path.form.generalized
        return Trial(result, scope, _size(problem, compiled, result))
    except Exception as error:
        return Trial(failure(error, problem.sense, [*problem.methods, *row], settings.solver))


def _compiled(problem: Problem, row: Sequence[Method]) -> Compiled:
    """The file's recovery rule was meant for its own relaxation, and must not bar another."""
    others = tuple(method for method in problem.methods if method.stage != "recover")
    try:
        return problem.compile(*row)
    except NotApplicable:
        if others == problem.methods:
            raise
    return dataclasses.replace(problem, methods=others).compile(*row)


def _size(problem: Problem, compiled: Compiled, result: Result) -> str:
    """Of the relaxation that gave the bound, which may be stronger than the first that ran."""
    inspection = compiled.inspect()
    if inspection.methods.relax == result.methods.relax:
        return inspection.relaxed
    try:
        last = read_method("relax", str(result.methods.relax), {})
        return problem.compile(compiled._choice.path.discretized.method, last).inspect().relaxed
    except InputError:  # an unregistered method cannot be found by its name
        return ""
