"""A problem in Fourier modes in exact arithmetic, for data that are trigonometric polynomials.

A series is a sum of terms: a number, times 1 or i, times a monomial in the real coefficients,
times exp(i k . angle). An integral keeps the real terms with k = 0. Frequencies are multiplied in
last, so that what cancels does so exactly.
"""

import dataclasses
import functools
import itertools
import math
import operator
from collections import defaultdict
from typing import Any

import numpy as np
import sympy
from flint import arb, fmpq

from minorant.core.arrays import Integers
from minorant.core.errors import brief
from minorant.discretize.elements.meshing import make_mesh
from minorant.discretize.fourier.grids import frequency_unit, grid_steps
from minorant.discretize.fourier.problem import FourierProblem, Term
from minorant.model.constraints import Constraint, Equality, side_of
from minorant.model.domains import Torus
from minorant.model.expansion import expand
from minorant.model.functionals import Functional, Integral
from minorant.model.jets import Jet, jets_in, with_jets
from minorant.proof import balls
from minorant.proof.algebra import ExactSums, Rows, exact_problem, registered_rows
from minorant.proof.balls import ONE, ZERO, Number, Unprovable
from minorant.proof.polynomials import Exact, ExactProblem, ExactTerms, within
from minorant.proof.positions import Positions
from minorant.proof.registry import exact_assembly

Wave = tuple[int, ...]
#: By wave, and then by monomial and power of i, which is 0 or 1.
Series = dict[Wave, dict[tuple[tuple[int, ...], int], Number]]


@exact_assembly(FourierProblem)
def fourier_problem(space: FourierProblem) -> ExactProblem:
    others: list[tuple[int, Rows]] = [(1, within(space.field_count, space.method.bound))]
    for constraint in dict.fromkeys(c for c in space.problem.constraints if c.pointwise):
        if not space.exact(constraint):
            others.append((side_of(constraint), _constraint_on_grid(space, constraint)))
            continue
        series = coefficients(space, constraint.entries[0])
        if isinstance(constraint, Equality) or not (series.rows == 0).any():
            others.append((0, series))  # what is nonnegative with mean zero is zero
        elif series.count == 1:
            others.append((1, series))
        else:
            raise Unprovable("the Gram matrix of a pointwise inequality is not rebuilt exactly")

    def functional(term: Functional) -> Rows:
        if not isinstance(term, Integral):
            return registered_rows(space, term)
        polynomial, rest = space.split(term.integrand)
        terms = tuple(_on_grid(space, other, space.quadrature_points) for other in rest)
        return ExactSums(integral(space, Integral(polynomial)), terms)

    return exact_problem(space.problem, space.size, functional, others)


def term_series(space: FourierProblem, term: Term, mean: bool = False) -> Series:
    """A product of data and fields, or only its mean."""
    size = sympy.Mul(*(frequency_unit(space.torus, jet) for jet in term.jets))
    product = {(0,) * space.torus.dimension: {(term.variables, 0): balls.constant(size)}}
    factors = [_data(term.weight, space.torus), *(_jet(space, jet) for jet in term.jets)]
    for k, factor in enumerate(factors, start=1):
        product = _times(product, factor, mean and k == len(factors))
    return product


def integral(space: FourierProblem, functional: Functional) -> Exact:
    """The volume is multiplied in last, so that what cancels in the mean does so exactly."""
    if type(functional) is not Integral:
        raise Unprovable(f"{brief(functional)} cannot be rebuilt in ball arithmetic")
    origin, terms = (0,) * space.torus.dimension, []
    for term in space.terms(functional.integrand):
        mean = term_series(space, term, mean=True).get(origin, {})
        terms += [(0, m, number) for (m, imaginary), number in mean.items() if not imaginary]
    return Exact.from_terms(1, terms).take([0], balls.constant(sympy.prod(space.torus.periods)))


def coefficients(space: FourierProblem, expression: sympy.Expr) -> Exact:
    """The mean, and then the coefficients of the cosine and the sine of each wave in turn."""
    origin, terms = (0,) * space.torus.dimension, []
    parts = [term_series(space, term) for term in space.terms(expression)]
    waves = sorted({wave for part in parts for wave in part if wave > origin})
    numbers = {wave: wave[0] if len(origin) == 1 else k for k, wave in enumerate(waves, start=1)}
    for wave, own in (item for part in parts for item in part.items()):
        for (monomial, imaginary), number in own.items():
            if wave == origin and not imaginary:
                terms.append((0, monomial, number))
            elif wave > origin:
                row = 2 * numbers[wave] - 1 + imaginary
                terms.append((row, monomial, -2 * number if imaginary else 2 * number))
    found = Exact.from_terms(1 + 2 * max(numbers.values(), default=0), terms)
    return found.take(np.arange(2 * ((found.rows.max(initial=0) + 1) // 2) + 1))


def _on_grid(space: FourierProblem, expression: sympy.Expr, counts: Integers) -> ExactTerms:
    """The trapezoidal rule for an expression in jets."""
    steps, torus = grid_steps(counts), space.torus
    shares = balls.each(fmpq, steps.astype(object), counts.astype(object))
    points = shares * np.array(list(map(balls.constant, torus.periods)))
    positions = Positions(torus, make_mesh(torus, tuple(counts.tolist())))
    plain, data = positions.decided(expression, points[None])
    arguments = {jet: _sampled(space, jet, shares) for jet in jets_in(expression)}
    for number, variable in enumerate(space.problem.variables, start=space.field_count):
        if expression.has(variable):
            arguments[variable] = Exact.from_terms(
                len(steps), [(k, (number,), ONE) for k in range(len(steps))]
            )
    weights = np.full((1, len(steps)), balls.constant(sympy.prod(torus.periods) / len(steps)))
    data = {symbol: own for symbol, own in data.items() if plain.has(symbol)}
    constant = frozenset(arguments) & frozenset(space.problem.variables)
    return ExactTerms(
        plain, arguments, data, weights, np.zeros(weights.shape, int), constant=constant
    )


def _sampled(space: FourierProblem, jet: Jet, shares: balls.Numbers) -> Exact:
    """A derivative at points that are given as shares of the periods."""
    terms = []
    for wave, own in _jet(space, jet).items():
        for point, turns in enumerate(shares @ np.array(wave, dtype=object)):
            sine, cosine = arb.sin_cos_pi_fmpq(2 * turns)
            terms += [
                (point, m, n * (-sine if imaginary else cosine))
                for (m, imaginary), n in own.items()
            ]
    return Exact.from_terms(len(shares), terms) * balls.constant(frequency_unit(space.torus, jet))


def _constraint_on_grid(space: FourierProblem, constraint: Constraint) -> ExactSums:
    points, count = int(np.prod(space.sites)), len(constraint.entries)
    parts, terms = [], []
    for number, entry in enumerate(constraint.entries):
        rows, (polynomial, others) = np.arange(points) * count + number, space.split(entry)
        own, *rest = (
            _on_grid(space, part, space.sites) for part in (with_jets(polynomial), *others)
        )
        ones, factors = np.full((1, points), ONE), list(own.arguments.values())
        terms += [dataclasses.replace(t, weights=ones, rows=rows[None]) for t in rest]
        for monomial, coefficient in expand(own.expression, list(own.arguments)).items():
            numbers = Exact.constants((ones * balls.enclose(coefficient, own.data))[0])
            parts.append(
                (rows, functools.reduce(operator.mul, (factors[k] for k in monomial), numbers))
            )
    return ExactSums(Exact.sum(points * count, parts), tuple(terms))


def _times(first: Series, second: Series, mean: bool = False) -> Series:
    """The product, or only its mean."""
    product: Any = defaultdict(lambda: defaultdict(lambda: ZERO))
    for k in first:
        opposite = tuple(-n for n in k)
        for other in [opposite] * (opposite in second) if mean else second:
            terms = product[tuple(a + b for a, b in zip(k, other, strict=True))]
            pairs = itertools.product(first[k].items(), second[other].items())
            for ((left, p), a), ((right, q), b) in pairs:
                terms[tuple(sorted(left + right)), p ^ q] += -a * b if p & q else a * b
    return product


def _jet(space: FourierProblem, jet: Jet) -> Series:
    """A derivative by the angles. The coefficients are the mean's, then a cosine's and a sine's
    for each wave that comes after 0 in lexical order."""
    waves = list(itertools.product(*(range(-n, n + 1) for n in space.reach)))
    series: Series = {}
    for offset, wave in enumerate(waves, start=-(len(waves) // 2)):
        sine = space.start(jet) + 2 * abs(offset)
        parts = [(sine - 1, 0, ONE / 2), (sine, 3 if offset > 0 else 1, ONE / 2)]
        factor = math.prod(k**order for k, order in zip(wave, jet.orders, strict=True))
        series[wave] = {
            ((place,), (turns + jet.order) % 2): factor * share * (-1) ** ((turns + jet.order) // 2)
            for place, turns, share in (parts if offset else [(sine, 0, ONE)])
        }
    return series


def _data(node: sympy.Expr, torus: Torus) -> Series:
    if not node.has(*torus.coordinates):
        return {(0,) * torus.dimension: {((), 0): balls.constant(node)}}
    if node.is_Add:
        total: Any = defaultdict(lambda: defaultdict(lambda: ZERO))
        for part in node.args:
            for wave, terms in _data(part, torus).items():
                for key, number in terms.items():
                    total[wave][key] += number
        return total
    if node.is_Mul or (node.is_Pow and node.exp.is_Integer and 0 < node.exp <= 100):
        product = _data(sympy.S.One, torus)
        for factor in node.args if node.is_Mul else [node.base] * int(node.exp):
            product = _times(product, _data(factor, torus))
        return product
    if isinstance(node, sympy.sin | sympy.cos):
        angle = node.args[0].expand()
        axes = zip(torus.coordinates, torus.periods, strict=True)
        turns = [(angle.diff(x) * period / (2 * sympy.pi)).expand() for x, period in axes]
        if all(turn.is_Integer for turn in turns) and any(turns) and angle.is_polynomial():
            phase = angle.xreplace(dict.fromkeys(torus.coordinates, sympy.S.Zero))
            phase -= sympy.pi / 2 if isinstance(node, sympy.sin) else 0
            real, imaginary = (balls.constant(f(phase) / 2) for f in (sympy.cos, sympy.sin))
            return {
                tuple(sign * int(turn) for turn in turns): {
                    ((), 0): real,
                    ((), 1): sign * imaginary,
                }
                for sign in (1, -1)
            }
    raise Unprovable(
        f"{brief(node)} is not a trigonometric polynomial, so its integrals are known only by "
        "quadrature"
    )
