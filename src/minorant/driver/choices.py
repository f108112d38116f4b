"""Choosing the methods that the user left out, and explaining those that do not apply."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

from minorant.core.errors import InputError, NotApplicable, TooLarge
from minorant.core.registry import Stage, registered
from minorant.discretize.base import Discretization, Discretized
from minorant.forms.form import Form
from minorant.methods.base import Relaxation, Relaxed
from minorant.methods.recovery import Recovery
from minorant.model.declaration import Declaration

T = TypeVar("T")


@dataclass(frozen=True)
class Route:
    """A way from a declaration to a convex program, and the seconds spent relaxing."""

    discretized: Discretized
    form: Form
    relaxed: Relaxed
    seconds: float


def choose_route(
    problem: Declaration,
    discretization: Discretization | None,
    relaxation: Relaxation | None,
    recovery: Recovery | None = None,
) -> Route:
    """The first pair of methods that applies, preferring a relaxation that suits the form."""
    refusals: list[tuple[Any, InputError]] = []
    reached = []
    for method in [discretization] if discretization else _defaults("discretize"):
        try:
            discretized = method.discretize(problem)
        except NotApplicable as error:
            refusals.append((method, error))
            continue
        reached.append(discretized)
        as_given = discretized.method
        for choice in [relaxation] if relaxation else _by_suitability(discretized, recovery):
            try:
                form = discretized.form(choice.form)
                start = time.perf_counter()
                return Route(discretized, form, choice.relax(form), time.perf_counter() - start)
            except (NotApplicable, TooLarge) as error:
                refusals.append((choice, error))
                if not relaxation and discretized.method != as_given:
                    # What was chosen for a refused relaxation, such as a limit, binds no other.
                    discretized = method.discretize(problem)
    method, refusal = max(refusals, key=lambda pair: _relevance(*pair))
    if isinstance(refusal, NotApplicable):
        if isinstance(method, Relaxation):
            refusal.cause = _causes(refusals, _relevance(method, refusal))
            applying = _names("relax", lambda other: other.relax(reached[0].form(other.form)))
        else:
            applying = _names("discretize", lambda other: other.discretize(problem))
        refusal.remedy = _with_alternatives(refusal.remedy, method.stage, applying)
    refusal.about = method if refusal.about is None else refusal.about
    raise refusal


def choose_recovery(route: Route, recovery: Recovery | None) -> Recovery:
    def check(method: Recovery) -> None:
        if not isinstance(route.form, method.forms):
            raise NotApplicable(f"{method.name} cannot recover from {route.form.kind}")
        method.check(route.discretized, route.form)

    refusal = NotApplicable(f"no recovery rule takes {route.form.kind}")
    for method in [recovery] if recovery else _defaults("recover"):
        try:
            check(method)
            return method
        except NotApplicable as error:
            refusal = error if recovery else refusal
    refusal.remedy = _with_alternatives(refusal.remedy, "recover", _names("recover", check))
    raise refusal


def _defaults(stage: Stage) -> list[Any]:
    return [kind() for kind in registered(stage) if kind.rank is not None]


def _by_suitability(discretized: Discretized, recovery: Recovery | None) -> Iterator[Relaxation]:
    """Those that suit the form, then the others, and last those that `recovery` cannot follow."""
    later, last = [], []
    for method in _defaults("relax"):
        if recovery and not issubclass(method.form, recovery.forms):
            last.append(method)
            continue
        try:
            suits = method.suits(discretized.form(method.form))
        except (NotApplicable, TooLarge):
            suits = False
        if suits:
            yield method
        else:
            later.append(method)
    yield from later + last


def _relevance(method: Any, error: InputError) -> tuple[bool, ...]:
    """The refusal that got furthest, and that points at something, says most."""
    specific = error.about is not None or bool(error.remedy)
    return isinstance(error, TooLarge), specific, isinstance(method, Relaxation)


def _causes(refusals: list[tuple[Any, InputError]], relevance: tuple[bool, ...]) -> str:
    """Why each of the equally relevant relaxations does not apply."""
    names: dict[str, dict[str, None]] = defaultdict(dict)
    for method, error in refusals:
        if _relevance(method, error) == relevance:
            names[error.cause.rstrip(".")][method.name] = None
    return "; ".join(
        f"{' and '.join(alike)} {'do' if len(alike) > 1 else 'does'} not apply: {cause}"
        for cause, alike in names.items()
    )


def _names(stage: Stage, attempt: Callable[[Any], object]) -> list[str]:
    """The methods of a stage for which an attempt succeeds with default options."""
    names = []
    for kind in registered(stage):
        try:
            attempt(kind())
        except (InputError, TypeError):  # a TypeError means that it has required options
            continue
        names.append(kind.name)
    return names


def _with_alternatives(remedy: str, stage: Stage, names: list[str]) -> str:
    if not names:
        return remedy or f'No {stage} method applies; "minorant list" says what each one takes.'
    offers = " or ".join(f'"{stage} {name}"' for name in names)
    return f"{remedy} Or use {offers}." if remedy else f"Use {offers}."
