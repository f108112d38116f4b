"""Any expression in a problem's unknowns, at the candidate of a result.

A result keeps its point and the text of its discretization, so the discretized problem is built
again when a field is needed. A stored result is thereby as good as a fresh one.
"""

import functools
import weakref
from collections.abc import Callable
from typing import Any, cast

import numpy as np
import sympy
from numpy.typing import ArrayLike

from minorant.core.arrays import Floats
from minorant.core.errors import InputError, NotApplicable, brief
from minorant.core.solution import FieldSolution, MeasureSolution, ParticleSolution
from minorant.discretize import indexed
from minorant.discretize.base import Discretization, Discretized
from minorant.discretize.elements.problem import ElementProblem
from minorant.discretize.fourier import rules, series
from minorant.discretize.fourier.problem import FourierProblem
from minorant.language.reader import read_expression, read_method
from minorant.model import numeric
from minorant.model.boundary import stray_normal
from minorant.model.complex_parts import split
from minorant.model.declaration import Declaration
from minorant.model.domains import Coordinate, Torus
from minorant.model.expressions import operand, scalar, scalars_of, shape_of
from minorant.model.functionals import Functional, Integral, depends_on_position
from minorant.model.indexed import Index, Sum
from minorant.model.interaction import Interaction
from minorant.model.jets import Jet, jets_in, with_jets
from minorant.model.nesting import Named
from minorant.model.symbols import Tagged
from minorant.model.unknowns import Chain, Measure, unknowns_in

_candidates: "weakref.WeakKeyDictionary[Any, _Candidate]" = weakref.WeakKeyDictionary()


def evaluate(result: Any, expression: Any) -> Any:
    """A number or an array, or for an expression in position a function of the coordinates."""
    if result not in _candidates:
        _candidates[result] = _Candidate(result)
    candidate = _candidates[result]
    if isinstance(expression, str):
        expression = read_expression(expression, candidate.problem)
    expression = operand(expression, "the expression")
    entries, shape = list(scalars_of(expression)), shape_of(expression)
    candidate.check(sympy.Tuple(*entries))
    parts = [split(entry) for entry in entries]
    is_complex = any(imaginary != 0 for _, imaginary in parts)
    plain = [tuple(map(candidate.with_numbers, pair)) for pair in parts]

    def values(positions: Floats | None) -> Any:
        """With the axes of `positions`, less its last, and then those of the expression."""
        found = np.array([[candidate.at(part, positions) for part in pair] for pair in plain])
        found = found[:, 0] + 1j * found[:, 1] if is_complex else found[:, 0]
        found = np.moveaxis(found, 0, -1).reshape(found.shape[1:] + shape)
        return found if found.ndim else found.item()

    if not any(map(depends_on_position, entries)):
        return values(None)
    return _of_coordinates(values, len(candidate.coordinates))


def _of_coordinates(values: Callable[[Floats], Any], dimension: int) -> Callable[..., Any]:
    def function(*coordinates: ArrayLike) -> Any:
        if len(coordinates) != dimension:
            raise InputError(
                f"this function takes {dimension} coordinates, not {len(coordinates)}",
                "Give one number or array for each axis.",
            )
        return values(np.stack(np.broadcast_arrays(*coordinates), axis=-1).astype(float))

    return function


class _Candidate:
    """It holds no reference to its result, which may therefore be freed."""

    def __init__(self, result: Any) -> None:
        if not len(result.solution):
            raise InputError("this result has no candidate", result.reason or "")
        if result._problem is None:
            raise InputError(
                "this result does not hold its problem",
                'Use one from solve, or one stored by "minorant solve FILE --output RESULT.json".',
            )
        self.problem: Declaration = result._problem
        self.coordinates = self.problem.domain.coordinates if self.problem.domain else ()
        self.parts = self.problem.scalars(result.solution)
        self.numbers = {
            v: self.parts[v.name] for v in self.problem.variables if v.name in self.parts
        }
        self._method, self._point = result.methods.discretize, result._evidence.get("point")

    def check(self, expression: sympy.Basic) -> None:
        strangers = unknowns_in(expression) - set(self.problem.unknowns)
        strangers |= expression.atoms(Coordinate) - set(self.coordinates)
        strangers |= {s for s in expression.free_symbols if not isinstance(s, Tagged)}
        if strangers := strangers | expression.atoms(Index):
            raise InputError(
                f"{brief(min(strangers, key=str))} does not belong to this problem",
                f"Use {', '.join(self.problem.names())}.",
            )
        if stray_normal(expression):
            raise InputError("the normal stands outside boundary_integral", "Use it inside one.")

    @functools.cached_property
    def discretized(self) -> tuple[Discretized, Floats]:
        """The discretized problem and the point, if they give the result's own fields."""
        method = cast(Discretization, read_method("discretize", self._method, {}))
        discretized, point = method.discretize(self.problem), np.array(self._point, dtype=float)
        try:
            lifted = discretized.lift(point)
            same = all(_agree(lifted[u.name], self.parts[u.name]) for u in self.problem.fields)
        except (IndexError, ValueError):
            same = False
        if not same:
            raise InputError(
                f"{self._method} does not give the fields of this result again",
                "Solve the problem again, or use the points and values of its solution.",
            )
        return discretized, point

    def with_numbers(self, node: sympy.Basic) -> Any:
        """The expression with each functional replaced by its value, the inner ones first."""
        if isinstance(node, Named):
            node = node.functional
        if not node.has(Functional, Named):
            return node
        node = node.func(*map(self.with_numbers, node.args))
        if not isinstance(node, Functional):
            return node
        if not np.isfinite(number := self._functional(node)):
            raise InputError(f"{brief(node)} is not finite at the candidate", "Regularize it.")
        return scalar(number)

    def _functional(self, term: Functional) -> float:
        if isinstance(term, Sum):
            return indexed.value(
                term,
                self.problem,
                np.array([self.numbers.get(v, np.nan) for v in self.problem.variables]),
            )
        if term.has(Measure):
            return self._of_measure(term)
        if self.problem.fields and hasattr(self.discretized[0], "measure"):
            discretized, point = self.discretized
            return cast(Any, discretized).measure(point, term)
        raise _unsupported(term)

    def _of_measure(self, term: Functional) -> float:
        measure = min(term.atoms(Measure), key=str)
        part = self.parts[measure.name]
        if isinstance(term, Interaction) and isinstance(part, ParticleSolution):
            first, second = np.triu_indices(len(part.points), 1)
            apart = part.points[first] - part.points[second]
            if isinstance(domain := measure.domain, Torus):
                periods = np.array(domain.periods, dtype=float)
                apart -= periods * np.round(apart / periods)
            return float(self.at(term.potential, apart).sum())
        if isinstance(term, Integral) and isinstance(part, MeasureSolution):
            weight = term.integrand.diff(measure)
            if not weight.has(Measure) and term.integrand.xreplace({measure: 0}) == 0:
                return float(self.at(weight, part.points) @ part.masses)
        raise _unsupported(term)

    def at(self, expression: sympy.Expr, positions: Floats | None) -> Any:
        """An expression without functionals, at `positions` (..., dimension) if it needs them."""
        if expression.has(Measure, Chain):
            raise _unsupported(expression)
        plain = with_jets(expression)
        values: dict[Any, Any] = {v: self.numbers[v] for v in plain.atoms() if v in self.numbers}
        if positions is not None:
            values |= dict(zip(self.coordinates, np.moveaxis(positions, -1, 0), strict=True))
            flat, shape = positions.reshape(-1, len(self.coordinates)), positions.shape[:-1]
            values |= {jet: self._sample(jet, flat).reshape(shape) for jet in jets_in(plain)}
        return numeric.evaluate(plain, values)

    def _sample(self, jet: Jet, points: Floats) -> Floats:
        own = self.parts[jet.name]
        if jet.order == 0 and isinstance(own, FieldSolution) and own.interpolant is not None:
            return own.interpolant(points)
        discretized, point = self.discretized
        if isinstance(discretized, ElementProblem):
            row = discretized.row(jet)
            return discretized.spaces[row].at(discretized.dofs(point)[row], points, jet.orders)
        if isinstance(discretized, FourierProblem):
            periods = rules.periods_of(discretized.torus)
            return series.at_points(discretized.spectrum(point, jet), periods, points)
        raise _unsupported(jet)


def _agree(first: Any, second: Any) -> bool:
    pairs = (first.points, second.points), (first.values, second.values)
    return all(a.shape == b.shape and np.allclose(a, b, 0, 1e-9 * abs(b).max()) for a, b in pairs)


def _unsupported(term: sympy.Basic) -> NotApplicable:
    return NotApplicable(
        f"cannot evaluate {brief(term)} at this candidate",
        "Work with the arrays in the result's solution. Of a measure, integral(f*rho) is known.",
        about=term,
    )
