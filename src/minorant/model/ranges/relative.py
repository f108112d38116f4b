"""Former names, until their last users have moved to `numerics.intervals`."""

from typing import Any

from minorant.numerics.intervals import Interval, outward


class Range(Interval):
    @classmethod
    def at(cls, points: Any) -> Any:
        return cls(points, points)

    @classmethod
    def rounded(cls, low: Any, high: Any, units: float = 1) -> Any:
        return outward(low, high, units).or_whole()
