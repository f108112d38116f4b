"""The choices of a substitution, kept so that another arithmetic can check them in order."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from minorant.core.arrays import Floats
from minorant.numerics.intervals import Interval


class Tape:
    """The choices of a walk, in order. One that is given is played back."""

    def __init__(self, entries: Sequence[Any] | None = None) -> None:
        self.entries, self._playing, self._next = list(entries or ()), entries is not None, 0

    def choose(self, make: Callable[[], Any]) -> Any:
        if not self._playing:
            self.entries.append(make())
        self._next += 1
        return self.entries[self._next - 1]

    def limits(self, known: Interval, margin: Any = 1e-12) -> Interval:
        """Limits that hold a range, with a margin for the rounding of another arithmetic."""

        def widened() -> list[Floats]:
            return [
                known.low - margin * np.abs(known.low),
                known.high + margin * np.abs(known.high),
            ]

        ends = np.array(self.choose(widened), dtype=float).reshape(2, len(known.low))
        chosen = Interval(*ends).or_whole()  # a stored file has null for an infinite end
        if not ((chosen.low <= known.low) & (known.high <= chosen.high)).all():
            raise ValueError("a stored range does not hold the true one")
        return chosen
