"""Trying a relaxation on problems with known optima, and its check on certificates that lie."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from minorant.core.errors import InputError, brief
from minorant.core.settings import BUILTIN, Settings
from minorant.driver.choices import choose_route
from minorant.driver.problem import Problem
from minorant.driver.route import Route
from minorant.methods.base import Bound, Certificate, Outcome, Relaxation
from minorant.methods.certificate import TypedCertificate
from minorant.testing.cases import Case, known_cases

# How far a bound may lie beyond the known value, in proportion to that value. A solver's own
# objective is wrong by more than the first, so it cannot pass for a checked bound.
_TOLERANCE = {"proved": 1e-12, "checked": 1e-12, "estimate": 1e-6}
_FORGERIES = 24


def check_relaxation(
    relaxation: Relaxation | type[Relaxation],
    problems: Iterable[tuple[Problem, float]] | None = None,
    *,
    solver: str = BUILTIN,
    seed: int = 0,
) -> list[str]:
    """Raise AssertionError if the relaxation gives an invalid bound or breaks its protocol.

    Args:
        relaxation: The relaxation, or its class.
        problems: In place of the built-in ones, pairs of a problem and the objective at a
            feasible point of it, ideally the optimum.
        solver: "builtin", or the name of a CVXPY solver.
        seed: For the random problems and the altered certificates.

    Returns:
        The names of the problems on which a bound was tested.

    Example:
        >>> from minorant.testing import check_relaxation
        >>> check_relaxation(mn.moment(), [(mn.parse("variable a\\nminimize a^4 - 2*a^2"), -1)])
        ['problem 1']
    """
    method = relaxation() if isinstance(relaxation, type) else relaxation
    if not isinstance(method, Relaxation):
        raise InputError(f"{brief(method)} is not a relaxation", "Pass one such as moment().")
    generator = np.random.default_rng(seed)
    if problems is None:
        cases: Iterable[Case] = known_cases(generator)
    else:
        cases = (Case(f"problem {k}", *pair) for k, pair in enumerate(problems, start=1))
    tested, faults = [], []
    for case in cases:
        try:
            route = _route(case, method)
        except InputError:
            if problems is None:  # a refusal claims nothing
                continue
            raise
        outcome = route.relaxed.solve(Settings(solver, seed))
        if any(bound.value is not None for bound in _claims(route, outcome)):
            tested.append(case.name)
        if fault := next(_faults(case, route, outcome, solver, generator), None):
            text = case.problem.origin.text.strip() if case.problem.origin else ""
            faults.append(f"{case.name}: {fault}" + f"\n{text}".rstrip().replace("\n", "\n    "))
    if faults:
        raise AssertionError("\n".join([f"{method} fails on {len(faults)} problems.", *faults]))
    if not tested:
        raise AssertionError(f"{method} bounded none of the problems. Pass some that it takes.")
    return tested


def _route(case: Case, method: Relaxation) -> Route:
    declared: dict[str, Any] = {own.stage: own for own in case.problem.methods}
    return choose_route(case.problem, declared.get("discretize"), method)


def _claims(route: Route, outcome: Outcome) -> Iterator[Bound]:
    """What the driver could report, before any candidate would expose it."""
    bound = Bound(None) if outcome.certificate is None else route.relaxed.check(outcome.certificate)
    yield bound if bound.value is None else replace(bound, value=min(bound.value, route.ceiling))
    if bound.value in (None, -math.inf) and outcome.estimate is not None:
        yield Bound(outcome.estimate, "estimate")


def _faults(
    case: Case, route: Route, outcome: Outcome, solver: str, generator: np.random.Generator
) -> Iterator[str]:
    for bound in _claims(route, outcome):
        yield from _crossings(case, route, bound, "after a solve")
    if (continuum := route.relaxed.examine(outcome, None).continuum_bound) is not None:
        yield from _beyond(case, continuum, "checked", "continuum bound", "among the findings")
    stopped = _route(case, route.relaxed.method)
    if solver == BUILTIN:  # not every other solver takes a time limit
        for bound in _claims(stopped, stopped.relaxed.solve(Settings(time_limit=1e-9))):
            yield from _crossings(case, route, bound, "after a solve that ran out of time")
    if outcome.certificate is not None:
        yield from _certificate_faults(case, route, outcome.certificate, generator)


def _certificate_faults(
    case: Case, route: Route, certificate: Certificate, generator: np.random.Generator
) -> Iterator[str]:
    first = route.relaxed.check(certificate).value
    fresh = route.relaxed.method.relax(route.form)
    try:
        again = fresh.check(_mapped(certificate, lambda array: np.array(array, dtype=float))).value
    except Exception as error:
        yield f"check raises {error!r} unless solve has run, so no stored result can be verified"
        return
    if first != again and not (first and again and math.isclose(first, again, rel_tol=1e-9)):
        yield f"one certificate proves {first} after a solve, but {again} without one"
    for forged in _forgeries(certificate, generator):
        try:
            with np.errstate(all="ignore"):
                bound = fresh.check(forged)
        except InputError:
            continue
        yield from _crossings(case, route, bound, "from an altered certificate")
    if _arrays(certificate):
        misshapen = _mapped(certificate, lambda a: np.ones([n + 1 for n in np.shape(a)] + [2]))
        try:
            fresh.check(misshapen)
        except InputError:
            return
        except Exception as error:
            yield f"check raises {error!r}, not InputError, for arrays of the wrong shapes"
        yield "check accepts arrays of the wrong shapes"


def _mapped(certificate: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(certificate, TypedCertificate):
        return certificate.mapped(change)
    return tuple(map(change, certificate))


def _arrays(certificate: Any) -> list[Any]:
    found: list[Any] = []
    _mapped(certificate, lambda array: found.append(np.array(array, dtype=float)) or array)  # type: ignore[func-returns-value]
    return found


def _forgeries(certificate: Any, generator: np.random.Generator) -> Iterator[Any]:
    """The true arrays moved a little, a lot, or out of their cones: one at a time, and together."""
    arrays = _arrays(certificate)
    for number in range(_FORGERIES if arrays else 0):
        step = 10.0 ** generator.uniform(-7, 1)
        chosen = generator.random(len(arrays)) < (0.5 if number % 2 else 0)
        chosen[generator.integers(len(arrays))] = True
        forged = list(arrays)
        for place in np.flatnonzero(chosen):
            array = arrays[place]
            size, noise = np.abs(array).max(initial=0) or 1.0, generator.normal(size=array.shape)
            forged[place] = (
                array + step * size * noise,
                array * (1 + step),
                array + step * size,
                array - step * size,
                array * (1 - step),
                array * 0,
            )[number // 2 % 6]
        yield _mapped(certificate, lambda _, left=forged: left.pop(0))  # type: ignore[misc]


def _crossings(case: Case, route: Route, bound: Bound, when: str) -> Iterator[str]:
    if bound.value == math.inf:
        yield f"a feasible problem is called infeasible {when}"
        return
    for name, number in (("bound", bound.value), ("continuum bound", bound.continuum)):
        if number is not None and number > -math.inf:
            yield from _beyond(case, route.discretized.declared(number), bound.rigor, name, when)


def _beyond(case: Case, number: float, rigor: str, name: str, when: str) -> Iterator[str]:
    known = case.attained if name == "bound" or case.continuum is None else case.continuum
    if case.problem.sign * (number - known) > _TOLERANCE[rigor] * (abs(known) or 1):
        yield f"the {name} {number:.15g} {when} is invalid, since {known:.15g} can be reached"
