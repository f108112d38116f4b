"""The range of a function that is interpolated in a table.

The table holds the floats nearest to the declared entries, so each is taken to be off by a
rounding. Segment s lies between knots s - 1 and s; the first and the last are the constant ends.
"""

import functools
from collections.abc import Iterator

import numpy as np

from minorant.core.arrays import EPSILON, Integers
from minorant.model.interpolation import Samples
from minorant.model.ranges.variation import Variation
from minorant.numerics.intervals import ZERO, Interval, around, reciprocal


class _Runs:
    """The hull of any run of a list of intervals, from those of the runs of length 2^k."""

    def __init__(self, entries: Interval) -> None:
        levels, indices = [entries], np.arange(len(entries.low))
        while 2 ** len(levels) <= len(indices):
            ahead = np.minimum(indices + 2 ** (len(levels) - 1), indices[-1])
            levels.append(levels[-1].hull(levels[-1][ahead]))
        self._levels = Interval(
            np.array([level.low for level in levels]), np.array([level.high for level in levels])
        )

    def hull(self, start: Integers, stop: Integers, empty: Interval) -> Interval:
        filled = stop > start
        start, stop = np.where(filled, start, 0), np.where(filled, stop, 1)
        level = np.frexp(stop - start)[1] - 1
        found = self._levels[level, start].hull(self._levels[level, stop - 2**level])
        return found.where(filled, empty)


@functools.lru_cache(maxsize=8)
def _runs(samples: Samples) -> tuple[_Runs, _Runs, _Runs]:
    """Of the values at the knots, the slopes of the segments, and the kinks at the knots."""
    knots, values = around(samples.knots), around(samples.values)
    inner = (values[1:] - values[:-1]) * reciprocal(knots[1:] - knots[:-1])
    slopes = Interval(np.pad(inner.low, 1), np.pad(inner.high, 1))
    return _Runs(values), _Runs(slopes), _Runs(slopes[1:] - slopes[:-1])


def interpolated(t: Variation, samples: Samples) -> Variation:
    knots = samples.knots
    values, slopes, kinks = _runs(samples)
    blur = 4 * EPSILON * np.abs(knots).max()
    reach = t.value + Interval(-blur, blur)
    first, last = np.searchsorted(knots, reach.low), np.searchsorted(knots, reach.high, "right")
    ends = [np.interp(end, knots, samples.values) for end in (reach.low, reach.high)]
    span = Interval(np.minimum(*ends), np.maximum(*ends))
    nearby = values.hull(np.maximum(first - 1, 0), np.minimum(last + 1, len(knots)), ZERO)
    rounding = 8 * EPSILON * nearby.magnitude
    value = span.hull(values.hull(first, last, span))

    def derivatives() -> Iterator[Interval]:
        yield slopes.hull(first, last + 1, ZERO)
        kink = kinks.hull(first, last, ZERO)
        yield Interval(np.where(kink.low < 0, -np.inf, 0.0), np.where(kink.high > 0, np.inf, 0.0))

    return t.through(Interval(value.low - rounding, value.high + rounding), derivatives())
