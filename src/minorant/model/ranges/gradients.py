"""The range of an expression, and of its gradient, over many boxes at once.

A range holds the values at all points of the box where the expression is defined, and is never
NaN. Where the expression may jump, the gradient's range is the whole line, so the mean value
theorem holds between any two points at which it is defined.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import sympy

from minorant.model.ranges.rules import Variations
from minorant.model.ranges.variation import FLAT, Variation
from minorant.model.ranges.walk import Walk
from minorant.numerics.intervals import ONE, WHOLE, Interval


class _Lenient(Variations):
    """What has no rule may take any value."""

    def __init__(self, along: Sequence[sympy.Basic]) -> None:
        super().__init__()
        self._along = along

    def unknown(self, node: sympy.Basic) -> Variation:
        return Variation(WHOLE, {k: (WHOLE,) for k, x in enumerate(self._along) if node.has(x)})


def enclosure(
    expression: sympy.Basic,
    boxes: Mapping[sympy.Basic, Interval],
    along: Sequence[sympy.Basic] = (),
) -> tuple[Interval, Interval]:
    """The range over arrays of boxes, and the gradient's with a leading axis for `along`."""
    shape = np.broadcast_shapes((1,), *(np.shape(box.low) for box in boxes.values()))
    known = {key: Variation(box) for key, box in boxes.items()}
    known |= {x: Variation(boxes[x], {k: (ONE,)}) for k, x in enumerate(along)}
    found = Walk(known, arithmetic=_Lenient(along))(expression)
    gradient = Interval(*np.empty((2, len(along), *shape)))
    for k in range(len(along)):
        slope = found.along.get(k, FLAT)[0]
        gradient.low[k], gradient.high[k] = slope.low, slope.high
    return found.value.or_whole().spread(shape), gradient.or_whole()
