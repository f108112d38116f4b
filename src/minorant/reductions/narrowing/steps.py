"""One step of narrowing, as it is stored and repeated."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from minorant.core.arrays import Floats
from minorant.core.stored_arrays import indices, numbers
from minorant.reductions.narrowing.envelopes import Envelopes, Multipliers
from minorant.reductions.narrowing.system import Box, System

_INFINITE = 1e130  # stands for infinity, which JSON lacks


@dataclass(frozen=True, eq=False)
class Step:
    """Multipliers for the envelopes of a box. The first may also bound the objective."""

    box: Box
    anchor: Floats
    multipliers: tuple[Multipliers, ...] = ()

    def repeated(self, system: System, level: float) -> tuple[Box | None, float]:
        """What is left of the box up to `level`, and a bound on the objective in all of it."""
        if not self.multipliers:
            return self.box, -math.inf
        envelopes = Envelopes(system, self.box, self.anchor)
        if any(rows.max(initial=0) >= envelopes.count for rows, _ in self.multipliers):
            raise ValueError("a multiplier belongs to no constraint")
        return envelopes.narrowed(self.multipliers, level), envelopes.bound(self.multipliers[0])

    def stored(self) -> dict[str, Any]:
        stored: dict[str, Any] = {"box": finite(np.array(self.box))}
        if self.multipliers:
            stored |= {"anchor": self.anchor, "multipliers": [list(m) for m in self.multipliers]}
        return stored

    @classmethod
    def read(cls, stored: Mapping[str, Any], size: int) -> "Step":
        """Raises ValueError."""
        multipliers = tuple(
            (indices(rows, 0, 10**9, -1), numbers(values, len(rows)))
            for rows, values in stored.get("multipliers", ())
        )
        anchor = numbers(stored["anchor"], size) if multipliers else np.zeros(size)
        return cls(read_box(stored["box"], size), anchor, multipliers)


def finite(values: Any) -> Any:
    """Numbers that may be infinite, as they are stored."""
    return np.clip(values, -_INFINITE, _INFINITE)


def read_extended(stored: Any, *shape: int) -> Floats:
    """The inverse of `finite`. Raises ValueError."""
    values = numbers(stored, *shape)
    return np.where(np.abs(values) >= _INFINITE, np.copysign(np.inf, values), values)


def read_box(stored: Any, size: int) -> Box:
    lower, upper = read_extended(stored, 2, size)
    if (lower == np.inf).any() or (upper == -np.inf).any():
        raise ValueError("a limit is infinite on the wrong side")
    return lower, upper
