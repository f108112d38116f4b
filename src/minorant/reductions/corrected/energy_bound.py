"""Limits on an interval or a circle, for all fields whose energy is at most a given level.

Let N be the L2 norm of a field's highest derivative, U that of the field and V that of its slope.
Young's inequality splits the integrand into a N^2 for each field and polynomials in the size of
single jets. For a trial b > 0 these are at least b U^2 less a constant, so the level bounds
R^2 = a N^2 + b U^2. Agmon's inequality then bounds the field at each point. Every trial gives valid
limits, and the least are kept. For first derivatives, the inequality of Modica and Mortola then
narrows them.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb, arb_poly, fmpq_poly

from minorant.core.errors import NotApplicable
from minorant.model.ranges.gradients import enclosure
from minorant.model.ranges.walk import of_number
from minorant.numerics.intervals import Interval, exactly, sqrt, whole_power
from minorant.proof import balls
from minorant.proof.cellwise.bernstein import interval
from minorant.reductions.corrected.coercivity import coercivity
from minorant.reductions.corrected.energy import Energy, Part
from minorant.reductions.corrected.polynomials import Factor, Monomial, Ranges

#: Coefficients by power, of a polynomial in the size of one jet.
Powers = dict[int, arb]
_ANCHOR_SHARES = (0, 1 / 64, 1 / 2, 15 / 16)
_TRIALS = range(-6, 40)
_STEPS = 2048  # in which a climb is summed


def energy_limits(energy: Energy, ranges: Ranges, level: float) -> dict[Factor, float] | None:
    """A limit on the size of each lower jet, or None if the energy is not shown to bound them."""
    try:
        split = _Split(energy, ranges)
    except NotApplicable:
        return None
    fields = [_Field(energy, ranges, split, field) for field in energy.fields]
    trials = [list(field.trials()) for field in fields]
    if not all(trials):
        return None
    floors = [max(float(interval(trial.floor).low) for trial in own) for own in trials]
    limits: dict[Factor, float] = {}
    for field, own in enumerate(trials):
        spare = level - split.constant - sum(map(arb, floors[:field] + floors[field + 1 :]))
        for trial in own:
            radius = ((spare - trial.floor).max(arb(0)).upper() / trial.kept).upper().sqrt()
            for factor, offset, rate in trial.sizes:
                size = float(interval(offset + rate * radius).high)
                limits[factor] = min(limits.get(factor, math.inf), _rounded_up(size))
    if energy.order == 1 and np.isfinite(list(limits.values())).all():
        spare = level - split.constant - sum(field.floor(limits) for field in fields)
        limits = {field.factors[0]: field.highest_climb(limits, spare) for field in fields}
    return limits


def _rounded_up(size: float) -> float:
    """To seven bits, so that the last digits of the level do not matter."""
    mantissa, exponent = math.frexp(max(size, 1e-100))
    return math.ldexp(math.ceil(128 * mantissa) / 128, exponent) if math.isfinite(size) else size


class _Split:
    """The energy is at least `constant`, plus stiffness * N^2 for each field, plus the integral of
    each polynomial of `inside`, plus each polynomial of `at_points` at one point.
    """

    def __init__(self, energy: Energy, ranges: Ranges) -> None:
        self.energy, self.ranges = energy, ranges
        self.length = arb(energy.exact.cells.measures.sum())
        each = [self._coefficients(part) for part in energy.parts if part.simplices.whole]
        zero, inside = exactly(0), {}
        for monomial in {monomial for own in each for monomial in own}:
            inside[monomial] = each[0].get(monomial, zero)
            for own in each[1:]:
                inside[monomial] = inside[monomial].hull(own.get(monomial, zero))
        least = coercivity(
            energy, lambda j, k: inside.get(tuple(sorted((j, k))), zero) * (1 if j == k else 0.5)
        )
        self.stiffness = [arb(float(own)) for own in least]
        self.inside: dict[Factor, Powers] = defaultdict(lambda: defaultdict(arb))
        self.at_points: list[tuple[Factor, Powers]] = []
        self.constant = arb(balls.constant(energy.constant))
        self.constant += self.length * self._add(self._without_top(inside), self.inside)
        for part in (part for part in energy.parts if not part.simplices.whole):
            powers: dict[Factor, Powers] = defaultdict(lambda: defaultdict(arb))
            self.constant += len(part.simplices) * self._add(self._coefficients(part), powers)
            self.at_points += list(powers.items()) * len(part.simplices)

    def _coefficients(self, part: Part) -> dict[Monomial, Interval]:
        """A function that is not polynomial counts as a coefficient, by its range."""
        found: dict[Monomial, Interval] = defaultdict(lambda: exactly(0))
        ranges = part.ranges()
        boxes = {self.energy.jet(factor): box for factor, box in self.ranges.items()}
        for term in part.terms:
            weight = of_number(term.number) * ranges[term.coefficient]
            if not term.polynomial:
                weight *= enclosure(term.written, boxes)[0][0]
            found[term.monomial] += weight
        return dict(found)

    def _without_top(self, inside: dict[Monomial, Interval]) -> dict[Monomial, Interval]:
        """Terms c z p give up half of the stiffness: c z p >= -e p^2 - c^2 z^2 / (4 e)."""
        found: dict[Monomial, Interval] = defaultdict(lambda: exactly(0))
        order = self.energy.order
        tops = {m: [factor for factor in m if factor.order == order] for m in inside}
        mixed = Counter(own[0].field for own in tops.values() if len(own) == 1)
        for monomial, weight in sorted(inside.items(), key=lambda pair: pair[0]):
            if not tops[monomial]:
                found[monomial] += weight
            elif len(tops[monomial]) == 1:
                field = tops[monomial][0].field
                share = interval(self.stiffness[field] / (2 * mixed[field]))
                rest = tuple(factor for factor in monomial if factor.order < order)
                found[rest + rest] -= abs(weight) * abs(weight) / (4 * share)
        for field in mixed:
            self.stiffness[field] /= 2
        return found

    def _add(self, terms: dict[Monomial, Interval], powers: dict[Factor, Powers]) -> arb:
        """A product of several jets is at most a mean of their powers. Returns the constant."""
        constant = arb(0)
        for monomial, weight in terms.items():
            counts = Counter(monomial)
            even = not any(count % 2 for count in counts.values())
            least = float(weight.low if even else -weight.magnitude)
            if not math.isfinite(least):
                raise NotApplicable("a term is not bounded below")
            if not monomial:
                constant += least
            for factor, count in counts.items() if len(counts) == 1 or least < 0 else ():
                powers[factor][len(monomial)] += arb(least) * count / len(monomial)
        return constant


@dataclass(frozen=True)
class _Trial:
    """The field's share of the energy is at least `floor` + `kept` R^2.

    Each of `sizes` is a jet, and its limit as an offset and a multiple of R.
    """

    floor: arb
    kept: arb
    sizes: list[tuple[Factor, arb, arb]]


class _Field:
    def __init__(self, energy: Energy, ranges: Ranges, split: _Split, field: int) -> None:
        self.energy, self.split, self.length = energy, split, split.length
        self.factors, self.stiffness = energy.lower_factors(field), split.stiffness[field]
        self.reach = {factor: float(ranges[factor].magnitude) for factor in self.factors}
        #: The size of each prescribed value, by the order of the derivative and the end.
        self.ends = {
            (trace.factor.order, trace.facets.opposite): arb(
                float(trace.values.range().magnitude[0])
            )
            for trace in energy.traces
            if trace.sure and trace.factor.field == field
        }
        masses = [m for m in energy.masses if energy.factor(m.jet).field == field and not m.sign]
        self.mean = abs(balls.constant(masses[0].total)) / self.length if masses else None

    def _anchor(self) -> tuple[arb, arb, arb] | None:
        """(s, p, q) such that U <= s sqrt(length) + p N, and |u| <= s + q N, if there are any."""
        length, ends, first = self.length, self.ends, self.energy.order == 1
        poincare, values = length / arb.pi(), [size for (k, _), size in ends.items() if k == 0]
        if len(values) == 2:
            size, reach = values[0].max(values[1]), length.sqrt() / 2
        elif self.mean is not None and (first or self.energy.exact.mesh.periods is not None):
            size, reach = self.mean, (length / 3).sqrt()
        elif end := [e for (k, e) in ends if k == 0 and (first or (1, e) in ends)]:
            size = ends[0, end[0]] + (0 if first else length * ends[1, end[0]])
            poincare, reach = 2 * poincare, length.sqrt()
        else:
            return None
        return (size, poincare, reach) if first else (size, poincare * poincare, poincare * reach)

    def trials(self) -> Iterator[_Trial]:
        anchor, unit = self._anchor(), self.stiffness / self.length ** (2 * self.energy.order)
        for share in _ANCHOR_SHARES if anchor else (0,):
            powers, floor = defaultdict(arb, self.split.inside[self.factors[0]]), arb(0)
            weights = [unit * 2.0**k for k in _TRIALS]
            if anchor and share:
                # U^2 <= 9 s^2 length + (9/8) p^2 N^2 turns a share of N^2 into U^2.
                gained = share * self.stiffness * 8 / (9 * anchor[1] * anchor[1])
                powers[2] += gained
                floor -= 9 * gained * anchor[0] * anchor[0] * self.length
                weights += [gained * 0.99, gained / 2, gained / 16]
            for weight in weights:
                inside = _least(powers | {2: powers[2] - weight}, self.reach[self.factors[0]])
                if inside is not None:
                    stiffness = self.stiffness * (1 - share)
                    yield from self._trial(stiffness, weight, floor + self.length * inside, anchor)

    def _trial(
        self, stiffness: arb, weight: arb, floor: arb, anchor: tuple[arb, arb, arb] | None
    ) -> Iterator[_Trial]:
        """`squares` are multiples of R^2 that bound the square of each jet, at every point."""
        length, factors, others = self.length, self.factors, []
        slopes = 1 / stiffness if len(factors) == 1 else self._slope_norm(stiffness, weight)
        squares = {factors[0]: 1 / (weight * length) + len(factors) * (slopes / weight).sqrt()}
        if len(factors) == 2:
            squares[factors[1]] = slopes / length + 2 * (slopes / stiffness).sqrt()
            others.append((factors[1], self.split.inside[factors[1]], slopes, length))
        others += [(f, own, squares[f], arb(1)) for f, own in self.split.at_points if f in squares]
        kept = arb(1)
        for factor, powers, square, measure in others:
            if (least := _least(powers, self.reach[factor])) is None:
                paid = (-powers.get(2, arb(0))).max(arb(0)) + 1 / (4 * len(others) * square)
                least = _least({**powers, 2: powers.get(2, arb(0)) + paid}, self.reach[factor])
                kept -= paid * square
            if least is None or not kept > 0:
                return
            floor += measure * least
        sizes = [(factor, arb(0), square.sqrt()) for factor, square in squares.items()]
        if anchor:
            sizes.append((factors[0], anchor[0], anchor[2] / stiffness.sqrt()))
        yield _Trial(floor, kept, sizes)

    def floor(self, limits: dict[Factor, float]) -> arb:
        """The least that the polynomials in this field add, within the limits."""
        (factor,) = self.factors
        points = (own for other, own in self.split.at_points if other == factor)
        total = self.length * _least_up_to(self.split.inside[factor], limits[factor])
        return sum((_least_up_to(own, limits[factor]) for own in points), start=total)

    def highest_climb(self, limits: dict[Factor, float], spare: arb) -> float:
        """With g the polynomial less its least value, a u'^2 + g(|u|) >= 2 sqrt(a g(|u|)) |u'|.

        So the `spare` energy pays for the climb of |u| from a value that it is known to take.
        """
        (factor,) = self.factors
        powers, cuts = self.split.inside[factor], np.linspace(0, limits[factor], _STEPS + 1)
        steps, most = Interval(cuts[:-1], cuts[1:]), float(interval(spare).high)
        terms = (interval(own).low * whole_power(steps, k) for k, own in powers.items())
        excess = sum(terms, start=0 * steps) - interval(_least_up_to(powers, limits[factor]))
        # Somewhere g is at most its mean, and an anchor is a value that u takes.
        cheap = np.flatnonzero((excess * interval(self.length)).low <= most)
        start = cuts[cheap[-1] + 1] if len(cheap) else 0.0
        if anchor := self._anchor():
            start = min(start, float(interval(anchor[0]).high))
        rates = 2 * sqrt(excess.clipped(0) * interval(self.stiffness))
        costs = np.nan_to_num((rates * (exactly(cuts[1:]) - cuts[:-1])).low).clip(min=0)
        paid = np.cumsum(costs * (cuts[:-1] >= start)) * (1 - 1e-9)
        beyond = cuts[1:][(paid > most) & (cuts[1:] > start)]
        return min(limits[factor], _rounded_up(beyond[0])) if len(beyond) else limits[factor]

    def _slope_norm(self, stiffness: arb, weight: arb) -> arb:
        """A multiple of R^2 that is at least V^2.

        If u u' vanishes at both ends, V^2 <= U N. In any case, on pieces of length d,
        V <= sqrt(12) U / d + 2 d N / pi.
        """
        zero = {end for (_, end), size in self.ends.items() if size == 0}
        if len(zero) == 2 or self.energy.exact.mesh.periods is not None:
            return 1 / (2 * (stiffness * weight).sqrt())
        best = float((30 * stiffness / weight).root(4))
        piece = self.length / max(1, round(float(self.length) / best))
        return 12 / (piece * piece * weight) + 4 * piece * piece / (arb.pi() ** 2 * stiffness)


def _least_up_to(powers: Powers, limit: float) -> arb:
    """Up to a finite limit, there is always a least value."""
    least = _least(powers, limit)
    assert least is not None
    return least


def _least(powers: Powers, reach: float) -> arb | None:
    """At most the least value for t from 0 to `reach`, or None if there is none."""
    lows = [float(interval(powers.get(k, arb(0))).low) for k in range(max(powers, default=0) + 1)]
    exact = fmpq_poly(balls.rationals(lows).tolist())
    if exact.degree() < 1:
        return arb(lows[0])
    if math.isinf(reach) and exact[exact.degree()] < 0:
        return None
    points = [arb(0), *([arb(reach)] if math.isfinite(reach) else [])]
    found: Any = exact.derivative().complex_roots()
    roots = (root for root, _ in found if root.imag.contains(0))
    points += [root.real for root in roots if not (root.real < 0 or root.real > reach)]
    return arb(min(float(interval(arb_poly(lows)(point)).low) for point in points))
