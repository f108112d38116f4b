"""The two parts of an integrand W(grad u) + V(x, u), as functions of arrays."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from numpy.polynomial.polynomial import polyder

from minorant.core.arrays import Booleans, Floats
from minorant.core.jit import kernel
from minorant.model.degrees import degree_in
from minorant.model.expansion import expand
from minorant.model.interpolation import Interpolant, Samples
from minorant.model.numeric import evaluate
from minorant.model.ranges.gradients import enclosure
from minorant.numerics.intervals import Interval, outward

_ULPS = 16  # by which rounding may move a slope off an equality
_SHORT = 8  # the degree up to which expanding V costs a solver no digits that matter
_WIDTH = sympy.Dummy("width", positive=True)


@dataclass(frozen=True)
class Density:
    """A function of `variables`, which is infinite where undefined or a constraint is negative."""

    expression: sympy.Expr
    variables: tuple[sympy.Symbol, ...]
    constraints: tuple[sympy.Expr, ...] = ()

    def _at(self, expression: sympy.Expr, points: Floats) -> Floats:
        columns = np.moveaxis(points, -1, 0)
        return evaluate(expression, dict(zip(self.variables, columns, strict=True)))

    def margins(self, points: Floats) -> list[Floats]:
        return [self._at(constraint, points) for constraint in self.constraints]

    @functools.cached_property
    def _equalities(self) -> list[bool]:
        return [-constraint in self.constraints for constraint in self.constraints]

    def allows(self, points: Floats) -> Booleans:
        allowed = np.ones(points.shape[:-1], dtype=bool)
        for constraint, equality in zip(self.constraints, self._equalities, strict=True):
            if not equality:
                allowed &= self._at(constraint, points) >= 0
                continue
            columns = (outward(own, own, _ULPS) for own in points.reshape(-1, points.shape[-1]).T)
            near = enclosure(constraint, dict(zip(self.variables, columns, strict=True)))[0]
            allowed &= (near.high >= 0).reshape(allowed.shape)
        return allowed

    def __call__(self, points: Floats) -> Floats:
        """The values at points whose last axis runs over the variables."""
        values = self._at(self.expression, points)
        return np.where(self.allows(points) & ~np.isnan(values), values, np.inf)

    def knots(self) -> Floats:
        """Where the tables of a function of one variable have their corners."""
        (variable,), found = self.variables, [np.empty(0)]
        for table in self.expression.atoms(Interpolant):
            inner, knots = table.args[0], table.args[1].knots
            if inner.is_polynomial(variable) and (rate := inner.diff(variable)).is_number and rate:
                found.append((knots - float(inner.subs(variable, 0))) / float(rate))
            elif inner == abs(variable):
                found += [knots, -knots]
        return np.concatenate(found)

    @functools.cached_property
    def profile(self) -> "Density | None":
        """The restriction to the first axis, if rotations change nothing."""
        if len(self.variables) != 2:
            return None
        p, q = self.variables

        def invariant(node: sympy.Basic) -> bool:
            if not node.has(p, q):
                return True
            if isinstance(node, sympy.Expr) and node.is_polynomial(p, q):
                return sympy.expand(p * node.diff(q) - q * node.diff(p)) == 0
            if node.is_Add:  # a sum such as p^2 + q^2 may be strewn among other terms
                plain = sympy.Add(*(term for term in node.args if term.is_polynomial(p, q)))
                others = (term for term in node.args if not term.is_polynomial(p, q))
                return invariant(plain) and all(map(invariant, others))
            return all(map(invariant, node.args))

        parts = (self.expression, *self.constraints)
        if not all(map(invariant, parts)):
            return None
        expression, *constraints = (part.xreplace({q: sympy.S.Zero}) for part in parts)
        return Density(expression, (p,), tuple(constraints))

    @functools.cached_property
    def summands(self) -> "tuple[Density, ...] | None":
        """Functions of one variable each whose sum this is, if there are such."""
        terms = sympy.Add.make_args(self.expression)
        if any(len(part.free_symbols) > 1 for part in (*terms, *self.constraints)):
            return None

        def own(parts: tuple[sympy.Expr, ...], variable: sympy.Symbol) -> list[sympy.Expr]:
            return [p for p in parts if (p.free_symbols or {self.variables[0]}) == {variable}]

        return tuple(
            Density(sympy.Add(*own(terms, v)), (v,), tuple(own(self.constraints, v)))
            for v in self.variables
        )


class _Blurred(sympy.Function):
    """`_Blurred(t, width, samples, order)`: a derivative of a table's mean over t ± width."""

    is_real = True

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        t, width, samples, order = self.args
        return _Blurred(t, width, samples, order + 1) * t.diff(symbol)

    def _eval_evalf(self, _precision: int) -> None:
        return None

    @staticmethod
    def numeric(t: Any, width: Any, samples: Samples, order: float) -> Any:
        knots, values = samples.knots, samples.values
        if order == 0:
            return np.interp(t, knots, values)
        width = np.maximum(width, 1e-8 * (knots[-1] - knots[0]))
        if order == 1:
            ends = [np.interp(t + side * width, knots, values) for side in (1, -1)]
        else:
            slopes = samples.slopes
            ends = [slopes[np.searchsorted(knots, t + side * width)] for side in (1, -1)]
        return (ends[0] - ends[1]) / (2 * width)


class Potential:
    """V(x, u) at fixed positions. Whatever depends on position alone is evaluated once."""

    def __init__(
        self, expression: sympy.Expr, variable: sympy.Symbol, positions: Mapping[Any, Floats]
    ) -> None:
        self.declared, self.variable, self.positions = expression, variable, positions
        self.autonomous = not expression.has(*positions)
        self._coefficients: dict[sympy.Expr, sympy.Symbol] = {}
        self.expression = self._hoisted(expression)
        self.data = {name: evaluate(e, positions) for e, name in self._coefficients.items()}

    def _hoisted(self, node: sympy.Basic) -> sympy.Basic:
        if not node.has(*self.positions):
            return node
        if isinstance(node, sympy.Expr) and not node.has(self.variable):
            return self._coefficients.setdefault(node, _coefficient(len(self._coefficients)))
        return node.func(*map(self._hoisted, node.args))

    def data_on(self, boxes: Mapping[sympy.Basic, Interval]) -> dict[sympy.Basic, Interval]:
        """`data`, enclosed for all positions in some boxes."""
        return {name: enclosure(e, boxes)[0] for e, name in self._coefficients.items()}

    def __call__(self, values: Floats, indices: Any = slice(None)) -> Floats:
        """V at the chosen positions, which run along the last axis."""
        data = {name: array[indices] for name, array in self.data.items()}
        return evaluate(self.expression, data | {self.variable: values})

    def at(self, positions: Floats, values: Floats) -> Floats:
        """V at other positions on a line."""
        known: dict[Any, Any] = dict.fromkeys(self.positions, positions)
        return evaluate(self.declared, known | {self.variable: values})

    def derivative(self, order: int, values: Floats, width: float) -> Floats:
        """The first or second derivative in u, with each kink rounded over about `width`."""
        if self._series is not None:
            return _horner(self._series[order - 1], values)
        known: dict[Any, Any] = {**self.data, self.variable: values, _WIDTH: width}
        return evaluate(_derivatives(self.expression, self.variable, _WIDTH)[order], known)

    @functools.cached_property
    def _series(self) -> list[Floats] | None:
        """The coefficients (powers, positions or 1) of two derivatives of a short polynomial."""
        if self.degree is None or self.degree > _SHORT:
            return None
        terms = expand(self.expression, [self.variable])
        rows = [
            evaluate(terms.get((0,) * k, sympy.S.Zero), self.data) for k in range(self.degree + 1)
        ]
        series = np.reshape(rows, (len(rows), -1))
        return [np.ascontiguousarray(polyder(series, order)) for order in (1, 2)]

    @functools.cached_property
    def kinked(self) -> bool:
        return self.degree is None and _derivatives(self.expression, self.variable, _WIDTH)[0].has(
            _WIDTH
        )

    @functools.cached_property
    def degree(self) -> int | None:
        """The degree in u, if V is a polynomial in it."""
        return degree_in(self.expression, (self.variable,))


@functools.cache
def _coefficient(number: int) -> sympy.Symbol:
    """The same symbols serve every mesh, so that V is differentiated once."""
    return sympy.Dummy(f"c{number}", real=True)


@kernel
def _horner(series: Floats, values: Floats) -> Floats:
    """In blocks that stay in the cache."""
    result = np.zeros(len(values))
    for start in range(0, len(values), 1024):
        block, own = result[start : start + 1024], values[start : start + 1024]
        for row in series[::-1]:
            if len(row) == 1:
                for k in range(len(own)):
                    block[k] = block[k] * own[k] + row[0]
            else:
                for k in range(len(own)):
                    block[k] = block[k] * own[k] + row[start + k]
    return result


@functools.lru_cache(maxsize=16)
def _derivatives(
    expression: sympy.Expr, u: sympy.Symbol, width: sympy.Symbol
) -> tuple[sympy.Expr, ...]:
    def larger(a: sympy.Expr, b: sympy.Expr, sign: int) -> sympy.Expr:
        return (a + b + sign * sympy.sqrt((a - b) ** 2 + width**2)) / 2

    def smooth(node: sympy.Basic) -> sympy.Basic:
        if not node.has(u) or node == u:
            return node
        if isinstance(node, sympy.Piecewise):
            return sympy.Piecewise(*((smooth(case.expr), case.cond) for case in node.args))
        if isinstance(node, sympy.Mod):
            return smooth(node.args[0] - node.args[1] * sympy.floor(node.args[0] / node.args[1]))
        parts = [smooth(part) for part in node.args]
        if isinstance(node, sympy.Abs):
            return sympy.sqrt(parts[0] ** 2 + width**2)
        if isinstance(node, sympy.Max | sympy.Min):
            sign = 1 if isinstance(node, sympy.Max) else -1
            return functools.reduce(lambda a, b: larger(a, b, sign), parts)
        if isinstance(node, Interpolant):
            return _Blurred(parts[0], width, parts[1], sympy.S.Zero)
        if isinstance(node, sympy.floor | sympy.ceiling | sympy.sign):
            return steps.setdefault(node, sympy.Dummy(real=True))
        return node.func(*parts)

    steps: dict[sympy.Basic, sympy.Symbol] = {}
    smoothed = smooth(expression)
    first = smoothed.diff(u)
    back = {name: node for node, name in steps.items()}
    return tuple(part.xreplace(back) for part in (smoothed, first, first.diff(u)))
