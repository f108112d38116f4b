"""Interval constraint propagation, compiled.

`low` and `high` hold the range of each column: the constant 1, the unknowns, and then products.
Column k is column left[k] to the power -right[k] if that is positive, else the product of columns
left[k] and right[k]. An end that is exactly zero stays zero.

`numerics.intervals` works on whole arrays, but here each step uses the one before.
"""

import numpy as np

from minorant.core.arrays import EPSILON, Booleans, Floats, Integers
from minorant.core.jit import kernel

_TINY, _HUGE = 1e-300, 1e300


@kernel
def _up(x: float) -> float:
    """At least the exact result of the operation that gave x, if that did not underflow."""
    return -_HUGE if x < -_HUGE else x + EPSILON * abs(x)


@kernel
def _times_up(a: float, b: float) -> float:
    if a == 0 or b == 0:
        return 0.0
    if abs(a * b) < _TINY:
        return _TINY if (a > 0) == (b > 0) else 0.0
    return _up(a * b)


@kernel
def _over_up(a: float, b: float) -> float:
    """At least a / b, for b >= 0. They are not both infinite."""
    if a == 0 or b == 0:
        return a * np.inf if a else 0.0
    if abs(a / b) < _TINY:
        return _TINY if a > 0 else 0.0
    return _up(a / b)


@kernel
def _greatest(a: float, b: float, c: float, d: float) -> float:
    """At least every product of a number in [a, b] and one in [c, d]."""
    return max(_times_up(a, c), _times_up(a, d), _times_up(b, c), _times_up(b, d))


@kernel
def _power(x: float, exponent: int, side: float) -> float:
    """The power of x, rounded up for side 1 and down for side -1."""
    sign = -1.0 if x < 0 and exponent % 2 else 1.0
    way, result = side * sign, abs(x)
    for _ in range(exponent - 1):
        result = way * _times_up(way * result, abs(x))
    return sign * result


@kernel
def _root(x: float, exponent: int, side: float) -> float:
    """The real root, rounded likewise. Raising it to the power again confirms it."""
    root, step = np.sign(x) * abs(x) ** (1 / exponent), EPSILON
    while side * _power(root, exponent, -side) < side * x and step < 1:
        root, step = root + side * step * abs(root), 2 * step
    return root if step < 1 else side * np.inf


@kernel
def forward(left: Integers, right: Integers, first: int, low: Floats, high: Floats) -> None:
    """Narrow the products, from column `first` on, by their factors."""
    for k in range(first, len(low)):
        a, b = low[left[k]], high[left[k]]
        if right[k] >= 0:
            c, d = low[right[k]], high[right[k]]
            least, most = -_greatest(-b, -a, c, d), _greatest(a, b, c, d)
        else:
            if right[k] % 2 == 0:
                a, b = max(a, -b, 0.0), max(-a, b)
            least, most = _power(a, -right[k], -1.0), _power(b, -right[k], 1.0)
        low[k], high[k] = max(low[k], least), min(high[k], most)


@kernel
def _divide(product: int, known: int, factor: int, low: Floats, high: Floats) -> None:
    a, b, c, d = low[product], high[product], low[known], high[known]
    if d <= 0:
        a, b, c, d = -b, -a, -d, -c
    if c > 0 or (c == 0 and d > 0 and (a > 0 or b < 0)):
        low[factor] = max(low[factor], -_over_up(-a, d if a >= 0 else c))
        high[factor] = min(high[factor], _over_up(b, d if b <= 0 else c))


@kernel
def _backward(left: Integers, right: Integers, first: int, low: Floats, high: Floats) -> bool:
    """Narrow the factors by their products. False if no point is left."""
    for k in range(len(low) - 1, 0, -1):
        if low[k] > high[k]:
            return False
        base = left[k]
        if k >= first and right[k] >= 0:
            _divide(k, right[k], base, low, high)
            _divide(k, base, right[k], low, high)
        elif k >= first:
            least, most = _root(low[k], -right[k], -1.0), _root(high[k], -right[k], 1.0)
            if right[k] % 2 == 0:  # these limit the size, and the sign may be known
                positive, negative = low[base] > -least, high[base] < least
                least, most = least if positive else -most, -least if negative else most
            low[base], high[base] = max(low[base], least), min(high[base], most)
    return True


@kernel
def narrow_by_row(
    columns: Integers, values: Floats, radii: Floats, sign: float, low: Floats, high: Floats
) -> float:
    """Narrow by sign * row >= 0. Returns at least the greatest value of that left side."""
    count = len(columns)
    terms, later = np.empty(count), np.zeros(count + 1)
    for k in range(count - 1, -1, -1):
        a, b = -_up(radii[k] - sign * values[k]), _up(radii[k] + sign * values[k])
        terms[k] = _greatest(a, b, low[columns[k]], high[columns[k]])
        later[k] = _up(later[k + 1] + terms[k])
    earlier = 0.0
    for k in range(count if later[0] >= 0 else 0):
        others, column = _up(earlier + later[k + 1]), columns[k]
        least, most = -_up(radii[k] - abs(values[k])), _up(radii[k] + abs(values[k]))
        if least > 0 and column and others < np.inf:
            end = _over_up(others, least if others > 0 else most)
            if sign * values[k] > 0:
                low[column] = max(low[column], -end)
            else:
                high[column] = min(high[column], end)
        earlier = _up(earlier + terms[k])
    return later[0]


@kernel
def propagate(
    starts: Integers,
    columns: Integers,
    values: Floats,
    radii: Floats,
    equal: Booleans,
    level: float,
    left: Integers,
    right: Integers,
    first: int,
    low: Floats,
    high: Floats,
    sweeps: int,
    progress: float,
) -> bool:
    """Sweep until no range shrinks by the share `progress`. False if no point is left.

    The rows are in compressed form. Row 0 is minus the objective, and its last entry is kept free
    for the level.
    """
    values[starts[1] - 1] = level
    for _ in range(sweeps):
        old_low, old_high = low[:first].copy(), high[:first].copy()
        forward(left, right, first, low, high)
        for row in range(int(level == np.inf), len(equal)):
            own = slice(starts[row], starts[row + 1])
            for turn in range(1 + equal[row]):
                sign = 1.0 - 2 * turn
                if narrow_by_row(columns[own], values[own], radii[own], sign, low, high) < 0:
                    return False
        if not _backward(left, right, first, low, high):
            return False
        moved = False
        for k in range(1, first):
            width = old_high[k] - old_low[k]
            # On an unlimited range only a new limit counts, or an end could run away for ever.
            least = progress * min(width, _HUGE)
            moved = moved or low[k] - old_low[k] > least or old_high[k] - high[k] > least
        if not moved:
            break
    return True
