"""Limits on the fields that lose nothing of the infimum: declared, or proved by truncation.

Let there be one field, first derivatives only, no mass, and no term that is linear in the gradient.
Then min(u, b) has no more energy than u if every other term, on cells and on the boundary, does not
decrease from b on, or is least at b. It is admissible if b is at least every boundary value and
every lower limit.
"""

import bisect
import math

import numpy as np
import sympy

from minorant.core.errors import NotApplicable
from minorant.model.ranges.gradients import enclosure
from minorant.model.ranges.walk import of_number
from minorant.numerics.intervals import WHOLE, Interval, exactly, whole_power
from minorant.proof.cellwise.bernstein import degree_for, fit
from minorant.reductions.corrected.energy import Energy, Term
from minorant.reductions.corrected.energy_bound import energy_limits
from minorant.reductions.corrected.polynomials import Factor, is_limited

_STEPS, _OCTAVES = 256, 100  # a limit is sought among numbers of 9 bits from 2^-100 to 2^100


class NoLimits(NotApplicable):
    """Limits are needed, and none are declared or proved."""


def proved_ranges(energy: Energy, level: float | None) -> tuple[dict[Factor, Interval], bool]:
    """The range of each lower jet, and whether it holds only where the energy is at most `level`.

    The infimum over fields within these ranges is the declared one, unless that is above `level`.
    """
    ranges, obstacles = _declared(energy)
    if not (needed := energy.nonlinear_factors()):
        return ranges, False
    if _can_truncate(energy):
        (factor,) = energy.lower_factors(0)
        ranges[factor] = _truncated(energy, ranges[factor], obstacles)
    unlimited = [factor for factor in ranges if not is_limited(factor, ranges)]
    found = None
    if unlimited and level is not None and energy.exact.dimension == 1:
        found = energy_limits(energy, ranges, level)
    for factor, size in (found or {}).items():
        ranges[factor] = ranges[factor].clipped(-size, size)
    if missing := [factor for factor in sorted(needed) if not is_limited(factor, ranges)]:
        name = energy.jet(missing[0])
        raise NoLimits(
            f"no limits on {name} are declared, and none could be proved",
            f'Declare some, as in "subject to -3 <= {name} <= 3".',
        )
    return ranges, found is not None


def _declared(energy: Energy) -> tuple[dict[Factor, Interval], Interval]:
    """The ranges; and the least upper limit with the greatest lower one, as a pair of ends."""
    ranges = {factor: WHOLE for field in energy.fields for factor in energy.lower_factors(field)}
    inputs, least, most = energy.exact.cells.inputs, math.inf, -math.inf
    for limit in energy.limits:
        factor, ends = (
            energy.factor(limit.jet),
            fit(limit.end, inputs, degree_for(limit.end, inputs, 4, 2)).range(),
        )
        low, high = ends.low.min(), ends.high.max()
        if limit.sign > 0:
            ranges[factor], most = ranges[factor].clipped(low), max(most, high)
        else:
            ranges[factor], least = ranges[factor].clipped(-np.inf, high), min(least, low)
    return ranges, Interval(least, most)


def _can_truncate(energy: Energy) -> bool:
    if len(energy.fields) > 1 or energy.order > 1 or energy.masses:
        return False
    terms = (term for part in energy.parts for term in part.terms)
    return all(sum(factor.order for factor in term.monomial) != 1 for term in terms)


def _truncated(energy: Energy, declared: Interval, obstacles: Interval) -> Interval:
    values = [trace.values.range() for trace in energy.traces]
    least = min([obstacles.low, *(own.low.min() for own in values)])
    most = max([obstacles.high, *(own.high.max() for own in values)])
    low, high = min(least, _turning_point(energy, -1)), max(most, _turning_point(energy, 1))
    if (top := _common_well(energy, most if math.isfinite(most) else 0.0, 1)) is not None:
        bottom = _common_well(energy, min(least, float(top.low)), -1)
        low, high = -math.inf if bottom is None else bottom.low, top.high
    found = declared.clipped(low, high)
    if found.high - found.low > max(1e-9 * found.magnitude, 1e-20) or np.isinf(found.magnitude):
        return found
    # A wider range is as valid, and one of no width is of no use.
    return declared.clipped(min(low, high) - 1, max(low, high) + 1)


def _common_well(energy: Energy, start: float, side: int) -> Interval | None:
    """The next value beyond `start` at which every term is least, if all are sines or cosines."""
    field, waves = energy.jet(energy.lower_factors(0)[0]), []
    for part in energy.parts:
        ranges = part.ranges()
        for term in part.terms:
            if term.polynomial and (not term.monomial or term.monomial[0].order):
                continue
            weight = of_number(term.number) * ranges[term.coefficient]
            wave = isinstance(term.written, sympy.sin | sympy.cos) and not term.monomial
            if not wave or not (weight.low >= 0 or weight.high <= 0):
                return None
            waves.append((term.written, 1 if weight.low >= 0 else -1))
    line = waves[0][0].args[0].as_poly(field) if waves else None
    if line is None or line.degree() != 1 or not math.isfinite(start):
        return None
    origin, step = -line.nth(0) / line.nth(1), abs(sympy.pi / (2 * line.nth(1)))
    nearest = round((start - float(origin)) / float(step))
    for value in (origin + (nearest + side * k) * step for k in range(6)):
        beyond = (side * (of_number(value) - start)).low >= 0
        if beyond and all(wave.xreplace({field: value}) == -sign for wave, sign in waves):
            return of_number(value)
    return None


def _turning_point(energy: Energy, side: int) -> float:
    """A value beyond which, on this side, no term falls as the field moves on, or infinity."""
    parts = []
    for part in energy.parts:
        ranges = part.ranges()
        lower = (t for t in part.terms if not any(factor.order for factor in t.monomial))
        parts.append([(term, of_number(term.number) * ranges[term.coefficient]) for term in lower])

    def rises(step: int) -> bool:
        return all(_rises(energy, terms, side, _ladder(step)) for terms in parts)

    steps = range(-2 * _OCTAVES * _STEPS, 2 * _OCTAVES * _STEPS)
    first = bisect.bisect_left(steps, True, key=rises)
    return side * (
        _ladder(steps[first]) if first < len(steps) and rises(steps[first]) else math.inf
    )


def _ladder(step: int) -> float:
    octave, rest = divmod(abs(step), _STEPS)
    return math.copysign(math.ldexp(1 + rest / _STEPS, octave - _OCTAVES), step)


def _rises(energy: Energy, terms: list[tuple[Term, Interval]], side: int, start: float) -> bool:
    """Whether the sum grows with t = side * u from `start` on.

    It does if the derivative's Taylor coefficients there are nonnegative. A term that is not
    polynomial adds the range of its derivative on the whole half-line to the first of them.
    """
    slopes = [exactly(0)] * max(1, *(len(term.monomial) for term, _ in terms), 1)
    field = energy.jet(energy.lower_factors(0)[0])
    beyond = Interval(np.float64(start), np.float64(np.inf))
    for term, weight in terms:
        if not term.polynomial:
            _, slope = enclosure(term.written, {field: side * beyond}, [field])
            slopes[0] += weight * side * slope[0, 0]
            continue
        power = len(term.monomial)
        for k in range(power):
            times = side**power * power * math.comb(power - 1, k)
            slopes[k] += weight * float(times) * whole_power(exactly(start), power - 1 - k)
    return all(slope.low >= 0 for slope in slopes)
