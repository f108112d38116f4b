"""A pair potential on a torus, enclosed rigorously at points and on boxes.

Positions are whole `numerators` over whole `denominators`, in periods, as rows (count,
dimension). The potential that counts is the even part of the declared one, unless it
is not `symmetrized`, as between two species. On the seam, where a coordinate
is T/2 and also -T/2, it is the mean over the ways to write the displacement.

`periodize(f)` is the whole infinite sum. The images m with max |m_a| <= `Images.reach` are added
one by one, and `Images.tail` encloses the sum of all the others (see `ranges.decay.tail`).
"""

import functools
import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from minorant.core.arrays import Floats, Integers, unique_rows
from minorant.core.errors import InputError, brief
from minorant.model.domains import Torus
from minorant.model.interaction import Periodized
from minorant.model.interpolation import Interpolant
from minorant.model.numeric import evaluate
from minorant.model.ranges import decay
from minorant.model.ranges.variation import Variation
from minorant.model.ranges.walk import Walk, of_number
from minorant.numerics.intervals import WHOLE, ZERO, Interval, around, exactly

_CHUNK = 30_000  # array entries at a time, so that the temporaries stay in the cache
_REACHES = sorted({1, *(base << shift for base in (2, 3) for shift in range(14))})
_HALF = exactly(0.5)


@dataclass(frozen=True)
class Images:
    reach: int
    tail: Interval

    def steps(self, dimension: int) -> Integers:
        """The images m that are added one by one, as rows."""
        return np.indices((2 * self.reach + 1,) * dimension).reshape(dimension, -1).T - self.reach


@dataclass(frozen=True, eq=False)
class Potential:
    """Make one with `Potential.of`."""

    expression: sympy.Expr
    torus: Torus
    images: Mapping[Periodized, Images]
    symmetrized: bool = True

    @classmethod
    def of(
        cls,
        expression: sympy.Expr,
        torus: Torus,
        tolerance: float,
        most: float,
        symmetrized: bool = True,
    ) -> "Potential":
        """Each periodized sum takes images until its tail is known to `tolerance` of its size.

        It stops short at about `most` images, if by then the tail has any bound.
        """
        sums = expression.atoms(Periodized)
        images = {node: _images(node, torus, tolerance, most) for node in sums}
        return cls(expression, torus, images, symmetrized)

    def with_fresh_tails(self) -> "Potential":
        """The same images, with their tails bounded again in the arithmetic now in force."""
        images = {}
        for node, each in self.images.items():
            tail = decay.tail(node.summand, self.torus, each.reach)
            images[node] = Images(each.reach, WHOLE if tail is None else tail)
        return Potential(self.expression, self.torus, images, self.symmetrized)

    @functools.cached_property
    def mirrored(self) -> tuple[bool, ...]:
        """For each axis, whether the expression is seen to be even along it."""
        return tuple(self._unchanged_by([x]) for x in self.torus.coordinates)

    @functools.cached_property
    def even(self) -> bool:
        """Whether the expression is seen to be even. It may be even without that."""
        return all(self.mirrored) or self._unchanged_by(self.torus.coordinates)

    @property
    def terms(self) -> int:
        """How many images an evaluation at one point adds up."""
        counts = ((2 * each.reach + 1) ** self.torus.dimension for each in self.images.values())
        return max(1, sum(counts))

    def _unchanged_by(self, coordinates: Any) -> bool:
        return self.expression.xreplace({x: -x for x in coordinates}) == self.expression

    def at(self, numerators: Integers, denominators: Any) -> Interval:
        """The even part at points of the torus."""
        forward = self.as_declared(numerators, denominators)
        if self.even or not self.symmetrized:
            return forward
        with np.errstate(all="ignore"):
            return _HALF * (forward + self.as_declared(-numerators, denominators))

    def as_declared(self, numerators: Integers, denominators: Any) -> Interval:
        """The expression at points of the torus. A jump at such a point is decided exactly."""
        denominators = np.broadcast_to(denominators, numerators.shape)
        numerators = (numerators + denominators // 2) % denominators - denominators // 2
        numerators = np.where(self.mirrored, np.abs(numerators), numerators)
        seam = (2 * numerators == -denominators) & ~np.array(self.mirrored)
        found = self.unwrapped(numerators, denominators)
        if (rows := np.flatnonzero(seam.any(axis=1))).size:
            signs = np.array(list(itertools.product((1, -1), repeat=self.torus.dimension)))
            ways = numerators[rows, None] * np.where(seam[rows, None], signs, 1)
            each = self.unwrapped(
                ways.reshape(-1, signs.shape[1]), np.repeat(denominators[rows], len(signs), axis=0)
            )
            with np.errstate(all="ignore"):
                each = each[np.arange(len(each.low)).reshape(len(rows), -1)]
                mean = each.total(len(signs))[:, 0] * exactly(1 / len(signs))
            found.low[rows], found.high[rows] = mean.low, mean.high
        return found

    def unwrapped(self, numerators: Integers, denominators: Any) -> Interval:
        """The expression at points from -T/2 to T, which are taken as they stand."""
        denominators = np.broadcast_to(denominators, numerators.shape)
        distinct, ranks = unique_rows(np.hstack([numerators + denominators, denominators]))
        shifted, below = np.hsplit(distinct, 2)
        return self._enclose(shifted - below, None, below, exact=True).value[ranks]

    def on(self, low: Integers, high: Integers | None, denominators: Any) -> Variation:
        """The even part on boxes within [-T/2, T/2] or [T/2, T], or without `high` at corners.

        Derivatives are with respect to position in periods. They treat each tail as an unknown
        constant, which is sound for any bound that is to hold for every value of that constant.
        """
        denominators = np.broadcast_to(denominators, low.shape)
        forward = self._enclose(low, high, denominators)
        if self.even or not self.symmetrized:
            return forward
        if high is None:
            backward = self._enclose(-low, None, denominators)
        else:
            backward = self._enclose(-high, -low, denominators)
        turned = {axis: (-slope, second) for axis, (slope, second) in backward.along.items()}
        with np.errstate(all="ignore"):
            return Variation(_HALF) * (forward + Variation(backward.value, turned))

    def near_origin(self, sides: Integers, denominators: Integers) -> decay.PowerLaw:
        """Encloses the potential around zero displacement, where it may have a pole."""
        box = _Boxes(
            self.torus, -sides[None, None], sides[None, None], denominators[None, None], False
        )
        others = {node: sympy.Dummy(real=True) for node in self.images}
        with np.errstate(all="ignore"):
            known = {
                others[node]: box.summed(node, each, central=False).value
                for node, each in self.images.items()
            }
        expression = self.expression.xreplace(
            {node: node.summand + rest for node, rest in others.items()}
        )
        axes = zip(self.torus.coordinates, self.torus.periods, sides / denominators, strict=True)
        radii = {x: around(share) * of_number(period) for x, period, share in axes}
        return decay.power_law(expression, radii, inward=True, known=known)

    def approximately(self, points: Floats) -> Floats:
        """In floating point, at points (..., dimension) in the domain's own units."""
        if self.even or not self.symmetrized:
            return self._approximately(points)
        with np.errstate(all="ignore"):
            return (self._approximately(points) + self._approximately(-points)) / 2

    def _approximately(self, points: Floats) -> Floats:
        coordinates, periods = self.torus.coordinates, np.array(self.torus.periods, dtype=float)
        known: dict[sympy.Basic, Any] = {x: points[..., x.axis] for x in coordinates}
        for node, images in self.images.items():
            shifted = points[..., None, :] + images.steps(len(periods)) * periods
            terms = evaluate(node.summand, {x: shifted[..., x.axis] for x in coordinates})
            known[node] = terms.sum(axis=-1) + images.tail.middle
        return evaluate(self.expression, known)

    def _enclose(
        self, low: Integers, high: Integers | None, denominators: Integers, exact: bool = False
    ) -> Variation:
        axes = range(0 if high is None else self.torus.dimension)
        ends = np.zeros((1 + 2 * len(axes), 2, len(low)))  # the value, then slope and curvature
        step = max(1, _CHUNK // self.terms)
        for start in range(0, len(low), step):
            rows = slice(start, start + step)
            boxes = _Boxes(
                self.torus,
                low[rows, None],
                None if high is None else high[rows, None],
                denominators[rows, None],
                exact,
            )
            with np.errstate(all="ignore"):
                sums = {node: boxes.summed(node, each) for node, each in self.images.items()}
                found = boxes.walk(sums)(self.expression)
            parts = [found.value, *(d for a in axes for d in found.along.get(a, (ZERO, ZERO)))]
            for target, part in zip(ends, parts, strict=True):
                target[0, rows], target[1, rows] = np.ravel(part.low), np.ravel(part.high)
        value, *others = (Interval(*pair) for pair in ends)
        return Variation(value, {axis: (others[2 * axis], others[2 * axis + 1]) for axis in axes})


@dataclass(frozen=True)
class _Boxes:
    """Arrays have the shape (boxes, images, dimension). Without `high` the boxes are points."""

    torus: Torus
    low: Integers
    high: Integers | None
    denominators: Integers
    exact: bool

    def walk(self, known: Mapping[sympy.Basic, Variation]) -> Walk:
        known = dict(known)
        for axis, x in enumerate(self.torus.coordinates):
            period = of_number(self.torus.periods[axis])
            ends = [
                around(end[..., axis] / self.denominators[..., axis])
                for end in ([self.low] if self.high is None else [self.low, self.high])
            ]
            position = Interval(ends[0].low, ends[-1].high) * period
            known[x] = Variation(position, {} if self.high is None else {axis: (period, ZERO)})
        return Walk(known, self._decide if self.exact else None)

    def summed(self, node: Periodized, images: Images, central: bool = True) -> Variation:
        steps = images.steps(self.torus.dimension)
        steps = steps if central else steps[steps.any(axis=1)]
        # The tail is bounded only within [-T/2, T/2], so a box beyond that goes back one period.
        beyond = 2 * (self.low if self.high is None else self.high) > self.denominators
        shifts = (steps - beyond) * self.denominators
        high = None if self.high is None else self.high + shifts
        shifted = _Boxes(self.torus, self.low + shifts, high, self.denominators, self.exact)
        near = shifted.walk({})(node.summand).mapped(lambda part: part.total(len(steps)))
        return near + Variation(images.tail)

    def _decide(self, node: sympy.Basic, undecided: Any) -> Floats:
        answers = np.full(self.low.shape[:-1], np.nan)
        if node.has(Periodized, Interpolant):  # SymPy has no exact values for these
            return answers
        where = np.broadcast_to(undecided, answers.shape)
        used = [x for x in self.torus.coordinates if node.has(x)]
        axes = [x.axis for x in used]
        below = np.broadcast_to(self.denominators, self.low.shape)
        fractions = np.stack([self.low[where][:, axes], below[where][:, axes]], axis=-1)
        distinct, ranks = np.unique(fractions, axis=0, return_inverse=True)
        found = []
        for row in distinct.tolist():
            place = {
                x: self.torus.periods[x.axis] * sympy.Rational(*fraction)
                for x, fraction in zip(used, row, strict=True)
            }
            found.append(_exact_value(node, place))
        answers[where] = np.array(found)[ranks.ravel()]
        return answers


def _exact_value(node: sympy.Basic, place: Mapping[sympy.Basic, sympy.Expr]) -> float:
    try:
        value = node.xreplace(place)
    except (TypeError, ValueError):  # a comparison of something that is not real
        return np.nan
    if value is sympy.true or value is sympy.false:
        return float(bool(value))
    return float(value) if value.is_Integer and abs(value) < 2**53 else np.nan


def _images(node: Periodized, torus: Torus, tolerance: float, most: float) -> Images:
    probes = np.indices((9,) * torus.dimension).reshape(torus.dimension, -1).T - 4
    sizes = Potential(node.summand, torus, {})._enclose(probes, None, np.full_like(probes, 8))
    size = sizes.value.magnitude[np.isfinite(sizes.value.magnitude)].max(initial=1e-250)
    found = None
    for reach in _REACHES:
        count = (2 * reach + 1) ** torus.dimension
        if count > (most if found else max(most, 50_000)):
            break
        if (tail := decay.tail(node.summand, torus, reach)) is not None:
            found = Images(reach, tail)
            if tail.high - tail.low <= tolerance * size:
                break
    if found:
        return found
    if decay.tail(node.summand, torus, 10**9) is not None:
        raise InputError(
            f"{brief(node.summand)} reaches over too many periods to be periodized",
            "Use a larger torus.",
            about=node,
        )
    raise InputError(
        f"{brief(node.summand)} does not decay, as far as can be shown, so it cannot be periodized",
        f"It must fall faster than 1/r^{torus.dimension} in every direction. Cut it off with "
        "piecewise, or leave periodize out to use the nearest image alone.",
        about=node,
    )
