"""Arrays of intervals, with the operations that need no rounding.

Two arithmetics build on this. `intervals` moves every computed end outward, even at zero, so it
covers underflow. `relative` moves an end in proportion to its size, so zero stays exact.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np


@dataclass(frozen=True, slots=True, eq=False)
class Ends(ABC):
    """All numbers from `low` to `high`, which are arrays that broadcast together."""

    low: Any
    high: Any

    @abstractmethod
    def __add__(self, other: Self) -> Self: ...

    def __neg__(self) -> Self:
        return type(self)(-self.high, -self.low)

    def __sub__(self, other: Self) -> Self:
        return self + -other

    def __abs__(self) -> Self:
        return type(self)(np.maximum(np.maximum(self.low, -self.high), 0.0), self.magnitude)

    def __getitem__(self, index: Any) -> Self:
        return type(self)(self.low[index], self.high[index])

    @property
    def magnitude(self) -> Any:
        return np.maximum(-self.low, self.high)

    def hull(self, other: Self) -> Self:
        return type(self)(np.minimum(self.low, other.low), np.maximum(self.high, other.high))

    def where(self, condition: Any, other: Self) -> Self:
        """This interval where the condition holds, and the other elsewhere."""
        return type(self)(
            np.where(condition, self.low, other.low), np.where(condition, self.high, other.high)
        )
