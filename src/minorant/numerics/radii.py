"""Sums and products of numbers that are known to within a radius.

These are running error bounds around the floating-point result, which is kept as it is. Unlike
intervals, they leave an exact result with no radius at all, so that a zero stays a zero.
"""

from typing import Any

import numpy as np

from minorant.core.arrays import EPSILON, Floats, Integers

#: The most that one operation rounds by, relative to its result.
UNIT_ROUNDOFF = EPSILON / 2


def without_noise(values: Floats, radii: Floats) -> tuple[Floats, Floats]:
    """Set to zero what lies within its radius of zero. The radius grows by as much."""
    noise = (np.abs(values) <= radii) & np.isfinite(radii)
    return np.where(noise, 0.0, values), np.where(noise, radii + np.abs(values), radii)


def product_with_radii(a: Any, a_radii: Any, b: Any, b_radii: Any) -> tuple[Floats, Floats]:
    """The products of numbers that are known to within radii, and the radii of those."""
    values = a * b
    exact = (np.abs(np.frexp(a)[0]) == 0.5) | (np.abs(np.frexp(b)[0]) == 0.5)
    exact |= _short(a, 26) & _short(b, 26)
    radii = np.abs(a) * b_radii + a_radii * (np.abs(b) + b_radii)
    return values, radii + UNIT_ROUNDOFF * np.abs(values) * ~exact


def _short(values: Any, bits: int) -> Any:
    """Whether a number has at most so many significant bits."""
    digits = np.frexp(values)[0] * 2.0**bits
    return digits == np.rint(digits)


def summation_error(slots: Integers, values: Floats) -> Floats:
    """A bound on the rounding in `bincount(slots, values)`.

    See Higham, Accuracy and Stability of Numerical Algorithms (2002), section 4.2,
    doi:10.1137/1.9780898718027. Moderate multiples of 2^-20, such as halves, add up exactly.
    """
    sizes, scaled = np.bincount(slots, np.abs(values)), values * 2.0**20
    inexact = (np.bincount(slots, scaled != np.rint(scaled)) > 0) | (sizes >= 2.0**32)
    additions = np.maximum(np.bincount(slots, values != 0) - 1, 0)
    return UNIT_ROUNDOFF * additions * sizes * inexact


def summed_with_radii(
    slots: Integers, values: Floats, radii: Floats, count: int
) -> tuple[Floats, Floats]:
    """The sum of the values in each of `count` slots, none of them empty, and its radius."""
    radii = np.bincount(slots, radii, count) + summation_error(slots, values)
    return without_noise(np.bincount(slots, values, count), radii)
