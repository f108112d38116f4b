"""A polynomial below each integrand, on the ranges of the fields.

A function of position is replaced by its interpolant on each simplex, and a function of the fields
by a Chebyshev series. The errors are subtracted. The series is kept in two parts, because the
correction squares the derivative of the leading part, and only bounds that of the tail.
"""

import functools
import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from flint import arb, fmpq_poly

from minorant.core.arrays import Floats, Integers
from minorant.core.errors import NotApplicable, brief
from minorant.model.expansion import expand
from minorant.model.jets import jets_in
from minorant.model.ranges.walk import of_number
from minorant.numerics.intervals import Interval, exactly
from minorant.proof import balls
from minorant.proof.cellwise.bernstein import Net, fit, interval
from minorant.reductions.corrected.energy import ARGUMENT, Energy, Part, Term
from minorant.reductions.corrected.polynomials import (
    Polynomial,
    Ranges,
    is_limited,
    monomial_range,
)

_NODES = 48  # at which a function is sampled for its series
_PIECES = 256  # on which the error of the series is bounded


@dataclass(frozen=True, eq=False)
class Product:
    """A polynomial in position, with its `range` on each simplex, times one in the jets.

    That one is `leading` + `tail`.
    """

    coefficient: Polynomial
    range: Interval
    leading: Polynomial
    tail: Polynomial


@dataclass(frozen=True)
class Guidance:
    """What makes a minorant close. Any values give a valid one.

    A series has at most this `degree`, and within that all series together lose about `accuracy` of
    the energy. `sizes` are typical of each field near the minimizer.
    """

    degree: int
    accuracy: float
    sizes: Floats


def minorant(
    energy: Energy, part: Part, chosen: Integers, ranges: Ranges, guidance: Guidance
) -> list[Product]:
    """On the `chosen` simplices of a part."""
    leading: dict[sympy.Expr, Polynomial] = defaultdict(Polynomial)
    tails: dict[sympy.Expr, Polynomial] = defaultdict(Polynomial)
    errors: dict[sympy.Expr, Interval] = defaultdict(lambda: exactly(0))
    sizes, measure = part.ranges(), float(part.simplices.measures.sum())
    count = sum(not term.polynomial for own in energy.parts for term in own.terms)
    for term in part.terms:
        monomial = Polynomial.of(*term.monomial, times=arb(balls.constant(term.number)))
        if term.polynomial:
            leading[term.coefficient] += monomial
            continue
        size = of_number(term.number) * monomial_range(term.monomial, ranges)
        weight = count * measure * float((size * sizes[term.coefficient]).magnitude)
        accuracy = guidance.accuracy / max(weight, 1e-300)
        head, tail, error = _series(energy, term, ranges, guidance.degree, accuracy)
        leading[term.coefficient] += monomial * head
        tails[term.coefficient] += monomial * tail
        errors[term.coefficient] += abs(size) * error
    products = []
    for coefficient, own in leading.items():
        found, tail = part.fits[coefficient], tails[coefficient]
        net, reach = found.net[chosen], found.range()[chosen]
        products.append(Product(Polynomial.from_net(net, part.simplices.local), reach, own, tail))
        products += _paid((abs(reach) * errors[coefficient]).high, Polynomial.of())
        if np.any(error := interval(found.error[chosen]).high):
            products += _paid(error, _majorant(energy, own + tail, ranges, guidance.sizes))
    return products


def _paid(amounts: Any, polynomial: Polynomial) -> list[Product]:
    if not np.any(amounts):
        return []
    coefficient = Polynomial.of(times=balls.balls(-amounts))
    return [Product(coefficient, exactly(-amounts), polynomial, Polynomial())]


def _majorant(energy: Energy, polynomial: Polynomial, ranges: Ranges, sizes: Floats) -> Polynomial:
    """A quadratic that is at least as large in size. Terms without limits have degree 2 or less."""
    limited, found = Polynomial(), Polynomial()
    length = float(np.ptp(energy.exact.mesh.points, axis=0).min())
    for monomial, number in polynomial.terms.items():
        if all(is_limited(factor, ranges) for factor in monomial):
            limited += Polynomial([(monomial, number)])
            continue
        # |a b| <= (a^2 t / s + b^2 s / t) / 2, which is close if a is about s and b about t.
        halves = monomial[:1], monomial[1:]
        s, t = (arb(math.prod(sizes[f.field] / length**f.order for f in own)) for own in halves)
        for own, ratio in zip(halves, (t / s, s / t), strict=True):
            found += Polynomial.of(*own, *own, times=abs(number) * ratio / 2)
    return found + Polynomial.of(times=arb(float(limited.range(ranges).magnitude)))


def _series(
    energy: Energy, term: Term, ranges: Ranges, degree: int, accuracy: float
) -> tuple[Polynomial, Polynomial, float]:
    """The leading part and the tail of a term's function, and the error of their sum."""
    jets = jets_in(term.argument)
    argument = Polynomial(
        (tuple(sorted(energy.factor(jets[k]) for k in indices)), arb(balls.constant(number)))
        for indices, number in expand(term.argument, jets).items()
    )
    whole = ranges[argument.factors[0]] if term.argument.is_Symbol else argument.range(ranges)
    low, high = float(whole.low), float(whole.high)
    most = max(1, (degree - len(term.monomial)) // argument.degree)
    coefficients = _chebyshev_coefficients(term.function, low, high)
    if coefficients is None:
        raise NotApplicable(f"{brief(term.written)} is not shown to be finite within the limits")
    left = np.cumsum(np.abs(coefficients[::-1]))[::-1]
    used = next((n for n in range(2, most, 2) if 2 * left[n + 1] <= accuracy), most)
    total = len(term.monomial) + used * argument.degree
    head = min(used, max(0, (total // 2 + 1 - len(term.monomial)) // argument.degree))
    kept = tuple(coefficients[: used + 1].tolist())
    if not math.isfinite(error := _error(term.function, low, high, kept)):
        raise NotApplicable(f"{brief(term.written)} is not shown to be finite within the limits")
    parts = []
    for own in (kept[: head + 1], (0.0,) * (head + 1) + kept[head + 1 :]):
        found = Polynomial()
        for number in reversed(_in_powers(own, low, high).coeffs()):
            found = found * argument + (
                Polynomial.of(times=arb(number)) if number else Polynomial()
            )
        parts.append(found)
    return parts[0], parts[1], error


@functools.lru_cache(maxsize=64)
def _chebyshev_coefficients(function: sympy.Expr, low: float, high: float) -> Any:
    """Doubles, from samples in ball arithmetic, so that every machine finds the same."""
    angles = [arb.pi() * (2 * k + 1) / (2 * _NODES) for k in range(_NODES)]
    nodes = np.array([low + (arb(high) - low) * (1 + angle.cos()) / 2 for angle in angles])
    values = balls.evaluate(function, {ARGUMENT: nodes})
    sums = [values @ np.array([(n * angle).cos() for angle in angles]) for n in range(_NODES)]
    found = np.array([float(own * (2 - (n == 0)) / _NODES) for n, own in enumerate(sums)])
    if not (np.isfinite(found).all() and low < high):
        return None
    return np.where(np.abs(found) > 1e-15 * np.abs(found).max(), found, 0.0)


def _in_powers(coefficients: tuple[float, ...], low: float, high: float) -> fmpq_poly:
    first, last = balls.rationals([low, high])
    scaled = fmpq_poly([-first - last, 2]) / (last - first)
    total, current, following = fmpq_poly([]), fmpq_poly([1]), scaled
    for number in balls.rationals(coefficients):
        total += number * current
        current, following = following, 2 * scaled * following - current
    return total


@functools.lru_cache(maxsize=64)
def _error(function: sympy.Expr, low: float, high: float, coefficients: tuple[float, ...]) -> float:
    """At least the greatest difference between a function and a Chebyshev series."""
    cuts = balls.balls(np.linspace(low, high, _PIECES + 1))
    inputs = {ARGUMENT: Net(2, 1, np.column_stack([cuts[:-1], cuts[1:]]))}
    powers = enumerate(_in_powers(coefficients, low, high).coeffs())
    series = sympy.Add(*(sympy.Rational(int(c.p), int(c.q)) * ARGUMENT**k for k, c in powers))
    ours, theirs = (fit(own, inputs, 6).ordinates() for own in (series, function))
    return float(interval(ours - theirs).magnitude.max())
